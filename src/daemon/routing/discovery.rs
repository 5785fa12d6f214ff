//! Finding the routers on a LAN. Each sends the address of its UDP listener to the multicast group, and makes a unicast
//! face to each address that it hears. Routing itself never runs on the multicast face, where every router on the LAN
//! would take up each Interest.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use super::ConfiguredFaces;
use crate::face::{CreateError, FaceOptions, FaceRequest, FaceStatus, FaceUri, Faces, Persistency};
use crate::pipeline::{FaceId, LinkType, Time};
use crate::sys::interface;
use crate::wire::NameBuf;

const MIN_HELLO_GAP: Duration = Duration::from_millis(100);
const FIRST_REPEAT: Duration = Duration::from_millis(500);
const HELLO_INTERVAL: Duration = Duration::from_secs(5);
const HOLD_TIME: Duration = Duration::from_secs(30);
const MAX_DISCOVERED: usize = 128;

struct Discovered {
    router: NameBuf,
    /// The index of the interface that it was heard on.
    interface: u32,
    expires: Time,
    /// Whether the face was made for it, and so goes with it.
    owns_face: bool,
}

pub struct Discovery {
    faces: Faces,
    discovered: BTreeMap<FaceId, Discovered>,
    /// `Time::MAX` while discovery is off.
    due: Time,
    last_hello: Time,
    interval: Duration,
}

impl Discovery {
    pub fn new(faces: Faces) -> Self {
        Self { faces, discovered: BTreeMap::new(), due: Time::MAX, last_hello: Time::ZERO, interval: FIRST_REPEAT }
    }

    pub fn set_enabled(&mut self, is_enabled: bool, configured: &ConfiguredFaces) {
        self.due = if is_enabled { Time::ZERO } else { Time::MAX };
        if !is_enabled {
            self.expire(Time::MAX, configured);
        }
    }

    pub fn faces(&self) -> impl Iterator<Item = FaceId> {
        self.discovered.keys().copied()
    }

    pub fn has(&self, face: FaceId) -> bool {
        self.discovered.contains_key(&face)
    }

    pub fn due(&self) -> Time {
        self.due
    }

    /// Someone may not have heard of this router yet.
    pub fn hasten(&mut self) {
        if self.due != Time::MAX {
            self.due = self.due.min(self.last_hello + MIN_HELLO_GAP);
            self.interval = FIRST_REPEAT;
        }
    }

    /// Closes the faces of silent routers. Returns each multicast face, with the address to send on it.
    pub fn handle_timer(&mut self, now: Time, configured: &ConfiguredFaces) -> Vec<(FaceId, FaceUri)> {
        self.expire(now, configured);
        self.last_hello = now;
        self.due = now + self.interval;
        self.interval = (2 * self.interval).min(HELLO_INTERVAL);
        let listeners: Vec<_> = self.faces.channels().iter().filter_map(udp_address).collect();
        let own_address = |face: &FaceStatus| {
            let ip = udp_address(&face.local)?.ip();
            let serves = |it: &&SocketAddr| it.ip() == ip || it.ip().is_unspecified() && it.is_ipv4() == ip.is_ipv4();
            Some((face.id, FaceUri::Udp(SocketAddr::new(ip, listeners.iter().find(serves)?.port()))))
        };
        let faces = self.faces.list();
        faces
            .iter()
            .filter(|face| face.up && face.link_type != LinkType::PointToPoint)
            .filter_map(own_address)
            .collect()
    }

    fn expire(&mut self, now: Time, configured: &ConfiguredFaces) {
        let is_gone = |id: &FaceId, it: &mut Discovered| it.expires <= now || self.faces.get(*id).is_none();
        for (id, gone) in self.discovered.extract_if(.., is_gone) {
            if gone.owns_face && !configured.contains_key(&id) {
                self.faces.destroy(id);
            }
        }
    }

    /// Takes a router's address, heard on a multicast face. Returns whether it has a new face.
    pub async fn handle_hello(
        &mut self,
        now: Time,
        group: FaceId,
        router: &NameBuf,
        uri: &str,
    ) -> Result<bool, String> {
        let address = uri.parse().ok().as_ref().and_then(udp_address).ok_or("that is not a UDP address")?;
        let own = self.faces.get(group).and_then(|face| udp_address(&face.local)).ok_or("it was not heard over UDP")?;
        let expires = now + HOLD_TIME;
        let is_there = |id: FaceId| {
            let known = self.faces.get(id).and_then(|face| udp_address(&face.remote));
            known.is_some_and(|known| (known.ip(), known.port()) == (address.ip(), address.port()))
        };
        if let Some((_, known)) = self.discovered.iter_mut().find(|(id, it)| it.router == *router && is_there(**id)) {
            known.expires = expires;
            return Ok(false);
        }
        if self.discovered.len() >= MAX_DISCOVERED {
            return Err(format!("the limit is {MAX_DISCOVERED} routers"));
        }
        let (interface, address) = on_link(own, address).ok_or("that address is not on the LAN where it was heard")?;
        // It may be heard over IPv4 and IPv6. If it has moved, its old face is down.
        let is_same = |it: &Discovered| it.router == *router && it.interface == interface;
        if self.discovered.iter().any(|(id, it)| is_same(it) && self.faces.get(*id).is_some_and(|face| face.up)) {
            return Ok(false);
        }
        let (face, is_new) = self.open(address).await?;
        let owns_face = is_new || self.discovered.get(&face).is_some_and(|it| it.owns_face);
        self.discovered.insert(face, Discovered { router: router.clone(), interface, expires, owns_face });
        self.hasten();
        Ok(true)
    }

    /// The face to `address`, and whether nobody else has asked for it.
    async fn open(&self, address: SocketAddr) -> Result<(FaceId, bool), String> {
        let persistency = Some(Persistency::Permanent);
        let options = FaceOptions { persistency, liveness: Some(true), ..FaceOptions::default() };
        let request = FaceRequest { remote: FaceUri::Udp(address), local: None, options, wait: false };
        let id = match self.faces.create(request).await {
            Ok(made) => made.id,
            Err(CreateError::Exists(existing)) if existing.persistency == Persistency::OnDemand => {
                self.faces.update(existing.id, &options).map_err(|error| error.to_string())?.id
            }
            Err(CreateError::Exists(existing)) => return Ok((existing.id, false)),
            Err(error) => return Err(error.to_string()),
        };
        self.faces.set_info(id, |info| info.router = true);
        Ok((id, true))
    }
}

fn udp_address(uri: &FaceUri) -> Option<SocketAddr> {
    match uri {
        FaceUri::Udp(address) => Some(*address),
        _ => None,
    }
}

/// The index of the interface that has the address `own`, and `peer` with its scope, if that is another host on the
/// same link. So a hello cannot aim this router at any other network.
fn on_link(own: SocketAddr, mut peer: SocketAddr) -> Option<(u32, SocketAddr)> {
    let scope = if let SocketAddr::V6(own) = own { own.scope_id() } else { 0 };
    let interfaces = interface::list().ok()?;
    let interface = interfaces.iter().find(|it| it.addresses.contains(&own.ip()) && [0, it.index].contains(&scope))?;
    if let SocketAddr::V6(peer) = &mut peer {
        peer.set_scope_id(if peer.ip().is_unicast_link_local() { interface.index } else { 0 });
    }
    (interface.is_on_link(peer.ip()) && !interface.addresses.contains(&peer.ip())).then_some((interface.index, peer))
}
