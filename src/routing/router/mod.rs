//! One router's side of the protocol, and all that its caller sees of it.

mod adjacency;
mod dispatch;
mod review;
mod sync;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::distances::Distances;
use super::messages::Position;
use super::names::Names;
use super::objects::Store;
use super::output::{Event, Now, Output};
use super::publisher::Publisher;
use super::subscriptions::{RouteChange, Subscriptions};
use super::trickle::Trickle;
use super::trust::{Credentials, Trust};
use crate::table::{FaceId, LimitEvents, RateLimiter, Time};
use crate::wire::NameBuf;
use adjacency::Peer;

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);
const SYNC_INTERVAL: Duration = Duration::from_secs(30);
/// A neighbour on a slow link may still be fetching an earlier one.
const KEPT_ADVERTISEMENTS: usize = 32;

/// What the config makes of a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaceRole {
    /// It leads to a neighbour.
    Configured,
    /// A connection from the host of a configured face. Its far end may be that neighbour's own configured face, so it
    /// is sent heartbeats if it sends them. Beyond that it is a stranger.
    Reverse,
    /// It may lead to a neighbour if heartbeats are signed.
    Stranger,
    /// A multicast face on which routers are discovered.
    Discovery,
    /// It takes no part, or is down.
    Excluded,
}

/// After any `handle_*` or `set_*` call, install [`take_route_changes`](Self::take_route_changes), then send
/// [`take_frames`](Self::take_frames), and call [`handle_timers`](Self::handle_timers) at [`due`](Self::due).
pub struct Router {
    names: Names,
    trust: Trust,
    out: Output,
    /// The faces that are sent heartbeats and vectors.
    peers: BTreeMap<FaceId, Peer>,
    distances: Distances,
    heartbeats: Trickle,
    advertisements: Store,
    advertised: Position,
    /// The content of the newest advertisement.
    advertisement: Vec<u8>,
    publisher: Publisher,
    subscriptions: Subscriptions,
    vectors: Trickle,
    /// When the router last took a later boot time.
    rebooted_at: Option<Time>,
    stranger_checks: RateLimiter,
    review: review::Review,
}

impl Router {
    /// `boot` is in Unix seconds, and later than that of this router's last run.
    pub fn new(
        names: Names,
        credentials: Option<Credentials>,
        boot: u64,
        now: Now,
        seed: u64,
        limit_events: Arc<LimitEvents>,
    ) -> Self {
        let mut router = Self {
            names,
            trust: Trust::new(credentials, limit_events),
            out: Output::new(now, seed),
            peers: BTreeMap::new(),
            distances: Distances::default(),
            heartbeats: Trickle::new(HEARTBEAT_INTERVAL),
            advertisements: Store::new(KEPT_ADVERTISEMENTS),
            advertised: Position { boot, sequence: 0 },
            advertisement: Vec::new(),
            publisher: Publisher::new(boot),
            subscriptions: Subscriptions::default(),
            vectors: Trickle::new(SYNC_INTERVAL),
            rebooted_at: None,
            stranger_checks: RateLimiter::default(),
            review: review::Review::default(),
        };
        router.set_prefixes(now, BTreeMap::new());
        router
    }

    #[cfg(any(test, fuzzing))]
    pub(super) fn names(&self) -> &Names {
        &self.names
    }

    /// Takes a new key without losing a route. Returns `false` if the anchors differ, which needs a new router.
    pub fn set_credentials(&mut self, now: Now, credentials: Option<&Credentials>) -> bool {
        if credentials == self.trust.credentials() {
            return true;
        }
        if !credentials.is_some_and(|credentials| self.trust.renew(credentials)) {
            return false;
        }
        // The old key's certificate is no longer served, so all that it signed is published again.
        self.publisher.restart((self.boot() + 1).max(now.unix_ms / 1000));
        self.advertisement.clear();
        self.heartbeats.reset(now.time);
        self.vectors.reset(now.time);
        true
    }

    /// The boot time of its updates.
    pub fn boot(&self) -> u64 {
        self.publisher.position().boot
    }

    /// Replaces the prefixes that it announces. Each has a cost.
    pub fn set_prefixes(&mut self, now: Now, prefixes: BTreeMap<NameBuf, u64>) {
        self.out.now = now;
        self.publisher.set_prefixes(prefixes, &self.names, &mut self.out);
        if self.publisher.has_news() {
            self.vectors.reset(now.time);
        }
    }

    pub fn handle_timers(&mut self, now: Now) {
        self.out.now = now;
        self.handle_peer_timers();
        self.subscriptions.handle_timers(&self.names, &mut self.out);
        self.trust.handle_timers(now);
        self.resume_parked(&|_| FaceRole::Excluded);
        self.review();
        if self.heartbeats.fire(now.time, &mut self.out.random) {
            self.send_heartbeats();
        }
        if self.vectors.fire(now.time, &mut self.out.random) {
            self.subscriptions.forget_long_unreachable(now.time);
            self.publisher.publish(&self.names, &self.trust, &mut self.out);
            self.send_vectors();
        }
    }

    pub fn due(&self) -> Time {
        let trust = self.trust.due(self.out.now);
        let timers = [self.heartbeats.due(), self.vectors.due(), self.subscriptions.due(), self.review.due(), trust];
        self.peers.values().map(Peer::due).chain(timers).min().unwrap_or(Time::MAX)
    }

    pub fn take_route_changes(&mut self) -> Vec<RouteChange> {
        self.subscriptions.take_route_changes(&self.distances)
    }

    /// Link frames for the router's face.
    pub fn take_frames(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.out.frames)
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.out.events)
    }

    /// Follows a change in the paths to these routers.
    fn handle_paths(&mut self, routers: Vec<NameBuf>) {
        let now = self.out.now.time;
        if !routers.is_empty() {
            self.heartbeats.reset(now);
            self.review.postpone(now);
        }
        for router in routers {
            let is_reachable = !self.distances.paths(router.as_name()).is_empty();
            // ndnd sends no vector when a router appears, but does answer one that lacks it.
            if self.subscriptions.handle_paths(router, is_reachable, &self.names, &mut self.out) {
                self.vectors.reset(now);
            }
        }
    }
}
