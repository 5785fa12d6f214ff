//! The RIB: every route that was asked for, from which the FIB follows.
//!
//! All changes to the FIB go through here, under one lock. Workers never wait for it: they read FIB snapshots.

mod table;

#[cfg(test)]
mod tests;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::pipeline::{Control, FaceId, NextHop};
use crate::table::LimitEvent;
use crate::wire::control::{Announcement, MAX_PREFIX_LENGTH, origin};
use crate::wire::{Name, NameBuf};
use table::{NextHops, Prefix, Table};

/// The most FIB entries changed in one snapshot. A new face waits for the snapshot under way.
const ENTRIES_PER_SNAPSHOT: usize = 16_384;

/// The most routes that neighbours can teach by announcements, and the most that one of them can.
const MAX_LEARNED: usize = 65_536;
const MAX_LEARNED_PER_FACE: usize = MAX_LEARNED / 4;

/// A prefix has at most one route for each face and origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub face: FaceId,
    pub origin: u16,
    pub cost: u64,
    /// Longer prefixes that have routes of their own get this one too.
    pub child_inherit: bool,
    /// Neither this prefix nor a longer one inherits from a shorter one.
    pub capture: bool,
    pub expires: Option<Instant>,
}

impl Route {
    /// A route of the operator's.
    pub fn fixed(face: FaceId, cost: u64) -> Self {
        Self { face, origin: origin::STATIC, cost, child_inherit: true, capture: false, expires: None }
    }

    /// The route that a prefix announcement earns.
    pub fn announced(face: FaceId, expires: Option<Instant>) -> Self {
        Self { origin: origin::ANNOUNCEMENT, expires, ..Self::fixed(face, 2048) }
    }

    fn is(&self, face: FaceId, origin: u16) -> bool {
        (self.face, self.origin) == (face, origin)
    }

    /// Whether it affects the next hops of longer prefixes.
    fn affects_descendants(&self) -> bool {
        self.child_inherit || self.capture
    }
}

/// Why a route was not added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RibError {
    #[error("a route's prefix may have at most {MAX_PREFIX_LENGTH} components")]
    TooLong,
    #[error("there is no such face")]
    NoSuchFace,
    #[error("the router is at its limit of {0} routes")]
    Full(usize),
}

/// A handle on the RIB.
#[derive(Clone)]
pub struct Rib {
    control: Control,
    state: Arc<Mutex<State>>,
    changed: Arc<Notify>,
    installed: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    routes: Table,
    /// Next hops from `fib/add-nexthop`. They are neither listed nor inherited.
    direct: Table,
    /// Management's own next hops, which no command removes or outbids.
    pinned: Vec<(Prefix, NextHop)>,
    limit: usize,
    /// Routes refused or evicted at the limit.
    refused: u64,
}

/// The kept announcements, as a worker may read them.
pub struct Announcements(Arc<Mutex<State>>);

impl Announcements {
    /// It never waits, and so finds nothing while the RIB is busy.
    pub fn get(&self, prefix: Name<'_>) -> Option<Vec<u8>> {
        self.0.try_lock()?.routes.announcement(prefix).map(|wire| wire.to_vec())
    }
}

/// Changes that reach the FIB together.
pub struct Batch<'a> {
    state: &'a mut State,
    control: &'a Control,
    /// The face last seen to exist.
    known_face: Option<FaceId>,
}

impl Rib {
    pub fn new(control: Control) -> Self {
        let state = State { limit: usize::MAX, ..State::default() };
        Self {
            control,
            state: Arc::new(Mutex::new(state)),
            changed: Arc::default(),
            installed: watch::Sender::default(),
        }
    }

    /// Changes routes. The FIB has followed when it returns.
    pub fn update<T>(&self, change: impl FnOnce(&mut Batch<'_>) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut Batch { state: &mut state, control: &self.control, known_face: None });
        self.install(&mut state);
        self.changed.notify_one();
        result
    }

    /// Changes routes, and leaves the FIB to follow at the next [`settle`](Self::settle) or other change.
    pub(super) fn stage<T>(&self, change: impl FnOnce(&mut Batch<'_>) -> T) -> T {
        change(&mut Batch { state: &mut self.state.lock(), control: &self.control, known_face: None })
    }

    /// Whether the FIB has yet to follow a change.
    pub(super) fn has_staged(&self) -> bool {
        self.state.lock().routes.has_changed()
    }

    pub(super) fn settle(&self) {
        self.install(&mut self.state.lock());
    }

    fn install(&self, state: &mut State) {
        let mut additions = Vec::new();
        let mut removals = Vec::new();
        for prefix in state.direct.take_changed().into_iter().chain(state.routes.take_changed()) {
            let hops = state.next_hops(&prefix);
            if hops.is_empty() {
                removals.push((prefix, hops));
            } else {
                additions.push((prefix, hops));
            }
        }
        // Removals come last, so that no name is without a route while a large change is under way.
        additions.append(&mut removals);
        for entries in additions.chunks(ENTRIES_PER_SNAPSHOT) {
            self.control.update(|tables| {
                for (prefix, hops) in entries {
                    tables.set_route(Name::trusted(prefix), hops);
                }
            });
        }
        if !additions.is_empty() {
            self.installed.send_replace(());
        }
    }

    /// Signals after routes have been added, renewed or removed, whoever did it. It does not say which.
    pub fn watch(&self) -> watch::Receiver<()> {
        self.installed.subscribe()
    }

    /// Visits `prefix` and the prefixes below it, until `visit` breaks. It must not use the RIB.
    pub fn for_each_under<T>(
        &self,
        prefix: Name<'_>,
        mut visit: impl FnMut(Name<'_>, &[Route]) -> ControlFlow<T>,
    ) -> Option<T> {
        let state = self.state.lock();
        state.routes.under(prefix).try_for_each(|(prefix, routes)| visit(prefix, routes)).break_value()
    }

    /// The number of routes.
    pub fn len(&self) -> usize {
        self.state.lock().routes.len()
    }

    pub fn limit(&self) -> usize {
        self.state.lock().limit
    }

    /// How many routes were refused or evicted at the limit.
    pub fn refused(&self) -> u64 {
        self.state.lock().refused
    }

    /// Visits the prefixes in canonical order. `visit` must not use the RIB.
    pub fn for_each(&self, mut visit: impl FnMut(Name<'_>, &[Route])) {
        for (prefix, routes) in self.state.lock().routes.iter() {
            visit(prefix, routes);
        }
    }

    pub(super) fn announcements(&self) -> Announcements {
        Announcements(self.state.clone())
    }

    /// Routes over a lower limit stay.
    pub(super) fn set_limit(&self, routes: usize) {
        self.state.lock().limit = routes;
    }

    /// Resolves after the next change, or at once if there was one since the last call.
    pub(super) async fn changed(&self) {
        self.changed.notified().await;
    }

    /// Sets or removes management's own next hop for `prefix`.
    pub(super) fn pin(&self, prefix: Name<'_>, hop: Option<NextHop>) {
        let mut state = self.state.lock();
        state.pinned.retain(|(pinned, _)| **pinned != *prefix.as_bytes());
        state.pinned.extend(hop.map(|hop| (prefix.as_bytes().into(), hop)));
        self.control.update(|tables| tables.set_route(prefix, &state.next_hops(prefix.as_bytes())));
    }

    /// Adds a next hop to the FIB alone. A route that is later registered for the same face replaces it.
    pub(super) fn add_next_hop(&self, prefix: Name<'_>, hop: NextHop) -> Result<(), RibError> {
        let route = Route { child_inherit: false, ..Route::fixed(hop.face, hop.cost) };
        self.update(|batch| {
            let is_new = !batch.state.direct.has(prefix, &route);
            batch.admit(prefix, &route, is_new)?;
            batch.state.direct.insert(prefix, route);
            Ok(())
        })
    }

    /// Removes a next hop from the FIB alone. One that follows from a route is back when the prefix next changes.
    pub(super) fn remove_next_hop(&self, prefix: Name<'_>, face: FaceId) {
        let mut state = self.state.lock();
        if state.pinned.iter().any(|(pinned, hop)| **pinned == *prefix.as_bytes() && hop.face == face) {
            return;
        }
        state.direct.remove(prefix, face, origin::STATIC);
        state.direct.take_changed();
        self.control.update(|tables| {
            let others: NextHops = tables.next_hops(prefix).iter().filter(|hop| hop.face != face).copied().collect();
            tables.set_route(prefix, &others)
        });
    }

    pub(super) fn remove_face(&self, face: FaceId) {
        self.update(|batch| batch.state.remove_face(face));
    }

    /// Removes the routes of every face that no longer exists.
    pub(super) fn remove_lost_faces(&self) {
        self.update(|Batch { state, control, .. }| {
            let tables = control.tables();
            let faces = state.routes.faces().chain(state.direct.faces());
            let lost: Vec<_> = faces.filter(|face| tables.face(*face).is_none()).collect();
            for face in lost {
                state.remove_face(face);
            }
        });
    }

    /// Removes the routes whose time has come, and says when the next one's will.
    pub(super) fn expire(&self, now: Instant) -> Option<Instant> {
        let mut state = self.state.lock();
        state.routes.expire(now);
        self.install(&mut state);
        state.routes.next_expiry()
    }

    /// The prefixes whose routes of origin `client` have changed since the last call.
    pub(super) fn take_client_changes(&self) -> Vec<NameBuf> {
        self.state.lock().routes.client_changes.drain(..).map(|prefix| Name::trusted(&prefix).to_buf()).collect()
    }

    /// The lowest cost among the routes of origin `client` for exactly `prefix`.
    pub(super) fn client_cost(&self, prefix: Name<'_>) -> Option<u64> {
        let state = self.state.lock();
        state.routes.get(prefix).iter().filter(|route| route.origin == origin::CLIENT).map(|route| route.cost).min()
    }
}

impl State {
    fn next_hops(&self, prefix: &[u8]) -> NextHops {
        let mut hops: NextHops = self.pinned.iter().filter(|pin| *pin.0 == *prefix).map(|pin| pin.1).collect();
        self.direct.add_next_hops(Name::trusted(prefix), &mut hops);
        self.routes.add_next_hops(Name::trusted(prefix), &mut hops);
        hops
    }

    fn remove_face(&mut self, face: FaceId) {
        self.routes.remove_face(face);
        self.direct.remove_face(face);
    }
}

impl Batch<'_> {
    /// Adds a route, or replaces the one with the same face and origin. One that has expired already removes that.
    pub fn register(&mut self, prefix: Name<'_>, route: Route) -> Result<(), RibError> {
        let has_expired = route.expires.is_some_and(|expires| expires <= Instant::now());
        // The search is spared while there is room either way.
        let needs_room = !has_expired && self.is_full(prefix) && !self.state.routes.has(prefix, &route);
        self.admit(prefix, &route, needs_room)?;
        if has_expired {
            self.unregister(prefix, route.face, route.origin);
        } else {
            self.state.direct.remove(prefix, route.face, origin::STATIC);
            self.state.routes.insert(prefix, route);
        }
        Ok(())
    }

    /// Adds the route of an announcement, and keeps the announcement to pass on.
    pub(super) fn announce(&mut self, announcement: &Announcement<'_>, route: Route) -> Result<(), RibError> {
        self.register(announcement.prefix, route)?;
        if !self.state.routes.keep_announcement(announcement.prefix, announcement.data.wire()) {
            self.control.limit_events().count(LimitEvent::AnnouncementNotKept);
        }
        Ok(())
    }

    /// As [`announce`](Self::announce), within the lower limits on what the network can add unasked.
    pub(super) fn learn(&mut self, announcement: &Announcement<'_>, route: Route) -> Result<(), RibError> {
        let routes = &self.state.routes;
        let limits =
            [(routes.announced_units(), MAX_LEARNED), (routes.learned_units(route.face), MAX_LEARNED_PER_FACE)];
        match limits.into_iter().find(|(used, limit)| used >= limit) {
            Some((_, limit)) if !routes.has(announcement.prefix, &route) => {
                self.state.refused += 1;
                Err(RibError::Full(limit))
            }
            _ => self.announce(announcement, route),
        }
    }

    /// Removes a route, if it is there.
    pub fn unregister(&mut self, prefix: Name<'_>, face: FaceId, origin: u16) {
        self.state.routes.remove(prefix, face, origin);
    }

    fn is_full(&self, prefix: Name<'_>) -> bool {
        self.state.routes.units() + self.state.direct.units() + table::units(prefix) > self.state.limit
    }

    fn admit(&mut self, prefix: Name<'_>, route: &Route, needs_room: bool) -> Result<(), RibError> {
        if prefix.len() > MAX_PREFIX_LENGTH {
            return Err(RibError::TooLong);
        }
        if self.known_face != Some(route.face) {
            self.control.tables().face(route.face).ok_or(RibError::NoSuchFace)?;
            self.known_face = Some(route.face);
        }
        // One route in costs at most its own size in routes out, even if the limit has just been lowered.
        for _ in 0..table::units(prefix) {
            if needs_room && self.is_full(prefix) {
                self.state.refused += 1;
                if !self.state.routes.make_room(prefix, route) {
                    return Err(RibError::Full(self.state.limit));
                }
            }
        }
        Ok(())
    }
}
