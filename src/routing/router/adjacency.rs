//! Neighbours: heartbeats, which name the newest advertisement, and the advertisements themselves.

use std::time::Duration;

use super::dispatch::Received;
use super::{FaceRole, Router};
use crate::routing::messages::{Advertised, Position, encode_vector, parse_vector};
use crate::routing::names::{ACTIVE, HELLO, PASSIVE, SYNC, advertisement, advertisements};
use crate::routing::objects::{Fetch, Progress, backoff};
use crate::routing::output::{Counter, Event, Now, Output};
use crate::routing::{MAX_NEIGHBOURS, MAX_ROUTER_NAME_BYTES, MAX_ROUTERS};
use crate::table::{FaceId, Time};
use crate::wire::{Data, Name, NameBuf, tlv, types};

/// The silence that ends a neighbour whose face does not go down sooner.
const HOLD_TIME: Duration = Duration::from_secs(30);
const MAX_ADVERTISEMENT_BYTES: usize = (MAX_ROUTERS + 1) * 2 * (MAX_ROUTER_NAME_BYTES + 16);
/// How old a signed heartbeat may be on a face that is not configured, since anyone who saw it can send it again.
const MAX_HEARTBEAT_AGE_MS: u64 = 120_000;
const MAX_URI_BYTES: usize = 100;
/// An advertisement's number is the time in milliseconds, and this many random bits.
const RANDOM_BITS: u32 = 20;

/// A face that is sent heartbeats.
pub(super) struct Peer {
    pub is_configured: bool,
    /// When its silence will have lasted too long.
    expires: Time,
    pub neighbour: Option<Neighbour>,
}

pub(super) struct Neighbour {
    pub name: NameBuf,
    /// The newest advertisement that it has named, and the newest that has come.
    announced: Position,
    fetched: Position,
    fetch: Option<(Position, Fetch)>,
    failures: u32,
    retry_at: Time,
}

impl Peer {
    pub fn due(&self) -> Time {
        self.expires.min(self.neighbour.as_ref().map_or(Time::MAX, Neighbour::due))
    }
}

impl Neighbour {
    fn new(name: Name<'_>, announced: Position) -> Self {
        Self {
            name: name.to_buf(),
            announced,
            fetched: Position::default(),
            fetch: None,
            failures: 0,
            retry_at: Time::ZERO,
        }
    }

    fn due(&self) -> Time {
        match &self.fetch {
            Some((_, fetch)) => fetch.due(),
            None if self.announced > self.fetched => self.retry_at,
            None => Time::MAX,
        }
    }

    /// A fetch that is under way is finished first, or on a slow link none might ever be.
    fn advance(&mut self, face: FaceId, out: &mut Output) {
        if self.fetch.as_mut().is_some_and(|(_, fetch)| !fetch.handle_timer(out)) {
            self.fail(out);
        }
        if self.fetch.is_none() && self.due() <= out.now.time {
            let name = advertisement(self.name.as_name(), self.announced.boot, self.announced.sequence);
            self.fetch = Some((self.announced, Fetch::start(name, Some(face), out)));
        }
    }

    fn fail(&mut self, out: &mut Output) {
        out.count(Counter::FetchesFailed);
        self.fetch = None;
        self.retry_at = out.now.time + backoff(self.failures);
        self.failures = self.failures.saturating_add(1);
    }
}

impl Router {
    /// Makes these the configured faces, which must all be up, and drops any other peer that `is_excluded`.
    pub fn set_faces(&mut self, now: Now, configured: &[FaceId], is_excluded: impl Fn(FaceId) -> bool) {
        self.out.now = now;
        let is_gone = |face, peer: &Peer| !configured.contains(&face) && (peer.is_configured || is_excluded(face));
        let gone: Vec<_> = self.peers.iter().filter(|(face, it)| is_gone(**face, it)).map(|(face, _)| *face).collect();
        for face in gone {
            self.remove_face(now, face);
        }
        for face in configured {
            self.add_peer(*face, true);
        }
    }

    /// The face has gone down, closed, or left the config.
    pub fn remove_face(&mut self, now: Now, face: FaceId) {
        self.out.now = now;
        self.drop_neighbour(face, "its face is down or gone");
        self.peers.remove(&face);
    }

    fn add_peer(&mut self, face: FaceId, is_configured: bool) -> Option<&mut Peer> {
        if !self.peers.contains_key(&face) {
            if !is_configured && self.peers.len() >= MAX_NEIGHBOURS {
                let warning = format!("ignored face {face}: the limit is {MAX_NEIGHBOURS} neighbours");
                self.out.refuse(Counter::NeighboursRefused, warning);
                return None;
            }
            self.heartbeats.reset(self.out.now.time);
        }
        let peer = self.peers.entry(face).or_insert(Peer { is_configured, expires: Time::MAX, neighbour: None });
        peer.is_configured |= is_configured;
        Some(peer)
    }

    fn drop_neighbour(&mut self, face: FaceId, why: &'static str) {
        let Some(neighbour) = self.peers.get_mut(&face).and_then(|peer| peer.neighbour.take()) else { return };
        if self.distances.neighbour(face).is_some() {
            self.out.count(Counter::NeighboursLost);
            self.out.events.push(Event::NeighbourDown(face, neighbour.name, why));
            let changed = self.distances.remove(face);
            self.handle_paths(changed);
        }
    }

    /// Whether what comes from this face counts.
    pub(super) fn is_neighbour_face(&self, face: FaceId) -> bool {
        self.peers.get(&face).is_some_and(|peer| peer.is_configured || peer.neighbour.is_some())
    }

    pub(super) fn handle_peer_timers(&mut self) {
        let now = self.out.now.time;
        let mut expired = Vec::new();
        for (face, peer) in &mut self.peers {
            if peer.expires <= now {
                peer.expires = Time::MAX;
                expired.push(*face);
            } else if let Some(neighbour) = &mut peer.neighbour {
                neighbour.advance(*face, &mut self.out);
            }
        }
        for face in expired {
            self.drop_neighbour(face, "it has not been heard, or has not answered, for 30 s");
            self.peers.retain(|id, peer| *id != face || peer.is_configured);
        }
    }

    pub(super) fn send_heartbeats(&mut self) {
        self.publish_advertisement();
        let name = advertisements(self.names.router()).with_suffix(SYNC);
        let vector = encode_vector(&[(self.names.router(), self.advertised)]);
        let peers: Vec<_> = self.peers.iter().map(|(face, peer)| (*face, peer.is_configured)).collect();
        for (face, is_configured) in peers {
            self.send_one_hop(if is_configured { ACTIVE } else { PASSIVE }, name.as_name(), &vector, face);
        }
    }

    fn publish_advertisement(&mut self) {
        let content = self.distances.advertisement(self.names.router());
        if content == self.advertisement {
            return;
        }
        // Nobody can guess the number and put false Data in a cache beforehand. It also rises across a restart, without
        // which ndnd would ignore a router that restarts within a second.
        let unix_ms = self.out.now.unix_ms;
        let least = (unix_ms << RANDOM_BITS).max(self.advertised.sequence + 1);
        self.advertised.sequence = least + self.out.random.below(1 << RANDOM_BITS) as u64;
        let name = advertisement(self.names.router(), self.advertised.boot, self.advertised.sequence);
        self.advertisements.publish(name, &content, &self.trust, unix_ms);
        self.advertisement = content;
        self.out.count(Counter::AdvertisementsPublished);
    }

    pub(super) fn handle_heartbeat(&mut self, data: &Data<'_>, sender: Name<'_>, rx: Received<'_>, role: FaceRole) {
        let face = rx.face;
        let position = match parse_vector(data.content()).as_deref() {
            Ok(&[(router, position)]) if router == sender => position,
            _ => return self.out.count(Counter::Malformed),
        };
        if matches!(role, FaceRole::Excluded | FaceRole::Discovery) {
            return self.out.count(Counter::NotFromNeighbour);
        }
        if role == FaceRole::Stranger && !self.trust.is_signed() {
            let warning =
                format!("ignored {sender} on face {face}: with trust = \"none\", a neighbour needs a [[face]]");
            return self.out.refuse(Counter::NotFromNeighbour, warning);
        }
        if self.check(data, sender, rx) != Some(true) {
            return;
        }
        if sender == self.names.router() {
            let warning = format!("the router on face {face} is also named {sender}; each needs a name of its own");
            return self.out.refuse(Counter::NeighboursRefused, warning);
        }
        let is_configured = role == FaceRole::Configured;
        if !is_configured && self.trust.is_signed() && !self.is_recent(data) {
            let warning = format!("ignored {sender} on face {face}: it is a replay, or the clocks differ by 2 minutes");
            return self.out.refuse(Counter::Untrusted, warning);
        }
        // Anyone may have copied a heartbeat, so it gains a known neighbour no other face, unless that has restarted.
        let mut neighbours = self.peers.values().filter_map(|peer| peer.neighbour.as_ref());
        let is_known = neighbours.any(|known| known.name.as_name() == sender && known.announced.boot >= position.boot);
        if is_configured || self.is_neighbour_face(face) || self.trust.is_signed() && !is_known {
            self.hear_neighbour(face, sender, position, is_configured);
        } else if role == FaceRole::Reverse {
            let expires = self.out.now.time + HOLD_TIME;
            if let Some(peer) = self.add_peer(face, false) {
                peer.expires = expires;
            }
        } else {
            self.out.count(Counter::NeighboursRefused);
        }
    }

    fn is_recent(&self, data: &Data<'_>) -> bool {
        let signed_at = tlv::find(data.signature_info(), types::SIGNATURE_TIME).and_then(|time| time.nni().ok());
        signed_at.is_some_and(|signed_at| signed_at.abs_diff(self.out.now.unix_ms) <= MAX_HEARTBEAT_AGE_MS)
    }

    fn hear_neighbour(&mut self, face: FaceId, name: Name<'_>, position: Position, is_configured: bool) {
        let now = self.out.now.time;
        let Some(peer) = self.add_peer(face, is_configured) else { return };
        if peer.neighbour.as_ref().is_some_and(|known| known.name.as_name() != name) {
            self.drop_neighbour(face, "another router has taken its face");
        }
        let Some(peer) = self.peers.get_mut(&face) else { return };
        // One that has just started knows nothing of this router.
        if peer.neighbour.as_ref().is_none_or(|known| known.announced.boot < position.boot) {
            peer.neighbour = Some(Neighbour::new(name, position));
            self.heartbeats.reset(now);
        }
        let Some(neighbour) = peer.neighbour.as_mut().filter(|known| known.announced <= position) else { return };
        // A link that works one way only must not keep an old advertisement in force.
        if neighbour.failures == 0 {
            peer.expires = now + HOLD_TIME;
        }
        if neighbour.announced < position {
            neighbour.announced = position;
            neighbour.retry_at = now;
        }
        neighbour.advance(face, &mut self.out);
    }

    /// The faces whose neighbour's advertisement is being asked for under this name. Parallel links share one Data.
    pub(super) fn faces_awaiting(&self, name: Name<'_>) -> Vec<FaceId> {
        let awaits = |peer: &Peer| {
            let fetch = peer.neighbour.as_ref().and_then(|neighbour| neighbour.fetch.as_ref());
            fetch.is_some_and(|(_, fetch)| fetch.awaits(name))
        };
        self.peers.iter().filter(|(_, peer)| awaits(peer)).map(|(face, _)| *face).collect()
    }

    pub(super) fn fail_advertisement(&mut self, name: Name<'_>) {
        for face in self.faces_awaiting(name) {
            if let Some(neighbour) = self.peers.get_mut(&face).and_then(|peer| peer.neighbour.as_mut()) {
                neighbour.fail(&mut self.out);
            }
        }
    }

    pub(super) fn handle_advertisement(&mut self, data: &Data<'_>) {
        for face in self.faces_awaiting(data.name()) {
            self.continue_advertisement(face, data);
        }
    }

    fn continue_advertisement(&mut self, face: FaceId, data: &Data<'_>) {
        let Some(neighbour) = self.peers.get_mut(&face).and_then(|peer| peer.neighbour.as_mut()) else { return };
        let Some((position, fetch)) = &mut neighbour.fetch else { return };
        let content = match fetch.handle_data(data, MAX_ADVERTISEMENT_BYTES, &mut self.out) {
            Progress::Continuing => return,
            Progress::Done(content) => Some(content),
            Progress::Failed => None,
        };
        let Some(advertised) = content.as_deref().and_then(|content| Advertised::parse_all(content).ok()) else {
            let warning = format!("the advertisement of {} is malformed or too long", neighbour.name);
            self.out.refuse(Counter::Malformed, warning);
            return neighbour.fail(&mut self.out);
        };
        self.out.count(Counter::AdvertisementsFetched);
        if neighbour.fetched == Position::default() {
            self.vectors.reset(self.out.now.time);
        }
        neighbour.fetched = *position;
        neighbour.fetch = None;
        neighbour.failures = 0;
        neighbour.advance(face, &mut self.out);
        if self.distances.neighbour(face).is_none() {
            self.out.events.push(Event::NeighbourUp(face, neighbour.name.clone()));
        }
        let changed = self.distances.replace(face, neighbour.name.as_name(), &advertised, &self.names, &mut self.out);
        self.handle_paths(changed);
    }

    /// Tells the routers on the LAN of a multicast face that this one can be reached at `uri`.
    pub fn send_hello(&mut self, now: Now, face: FaceId, uri: &str) {
        self.out.now = now;
        let name = advertisements(self.names.router()).with_suffix(HELLO);
        self.send_one_hop(HELLO, name.as_name(), uri.as_bytes(), face);
    }

    pub(super) fn handle_hello(&mut self, data: &Data<'_>, sender: Name<'_>, rx: Received<'_>, role: FaceRole) {
        if role != FaceRole::Discovery || sender == self.names.router() {
            return self.out.count(Counter::NotFromNeighbour);
        }
        let Some(uri) = str::from_utf8(data.content()).ok().filter(|uri| uri.len() <= MAX_URI_BYTES) else {
            return self.out.count(Counter::Malformed);
        };
        if self.check(data, sender, rx) == Some(true) && (!self.trust.is_signed() || self.is_recent(data)) {
            self.out.events.push(Event::Hello { face: rx.face, router: sender.to_buf(), uri: uri.into() });
        }
    }
}
