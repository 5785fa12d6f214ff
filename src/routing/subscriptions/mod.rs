//! The prefixes of the other routers, kept up to date by fetching their updates.

mod routes;
mod subscription;

use std::collections::BTreeMap;
use std::time::Duration;

pub use routes::RouteChange;

use super::distances::Distances;
use super::messages::{ABSENT, Position, Update};
use super::names::Names;
use super::objects::Progress;
use super::output::{Counter, Event, Output};
use super::{MAX_LINKS, MAX_PREFIX_BYTES, MAX_PREFIXES, MAX_PREFIXES_PER_ROUTER, MAX_ROUTERS};
use crate::table::{FaceId, Time};
use crate::wire::{Data, Name, NameBuf};
use routes::Routes;
use subscription::Subscription;

/// A router that is back within this time need not be fetched again.
const REMEMBER_UNREACHABLE: Duration = Duration::from_secs(60);
const MAX_OBJECT_BYTES: usize = MAX_PREFIXES_PER_ROUTER * (MAX_PREFIX_BYTES + 32);
/// For all the objects that are partly fetched.
const MAX_BUFFERED_BYTES: usize = 32 << 20;

/// It holds every reachable router, and others while there are fewer than [`MAX_ROUTERS`] in all.
#[derive(Default)]
pub struct Subscriptions {
    routers: BTreeMap<NameBuf, Subscription>,
    routes: Routes,
    prefix_count: usize,
    /// No fetch is due before this.
    due: Time,
}

impl Subscriptions {
    pub fn due(&self) -> Time {
        self.due
    }

    pub fn prefix_count(&self) -> usize {
        self.prefix_count
    }

    pub fn get(&self, router: Name<'_>) -> Option<&Subscription> {
        self.routers.get(router.as_bytes())
    }

    /// The applied positions of the reachable routers, in canonical order.
    pub fn positions(&self) -> impl Iterator<Item = (Name<'_>, Position)> {
        let known = self.routers.iter().filter(|(_, it)| it.is_reachable() && it.applied.sequence > 0);
        known.map(|(router, subscription)| (router.as_name(), subscription.applied))
    }

    pub fn take_route_changes(&mut self, distances: &Distances) -> Vec<RouteChange> {
        self.routes.take_changes(distances)
    }

    /// The paths to `router` have changed. Returns whether it has just become reachable.
    pub fn handle_paths(&mut self, router: NameBuf, is_reachable: bool, names: &Names, out: &mut Output) -> bool {
        let now = out.now.time;
        let subscription = self.routers.entry(router.clone()).or_insert_with(|| Subscription::unreachable(now));
        let is_new = is_reachable && !subscription.is_reachable();
        for prefix in subscription.prefixes.keys() {
            self.routes.mark_stale(prefix.as_name());
        }
        let publications = names.publications(router.as_name());
        if is_reachable {
            subscription.unreachable_since = None;
            self.routes.add(publications.as_name(), router.as_name(), 0);
            self.due = self.due.min(subscription.advance(router.as_name(), names, out));
        } else {
            subscription.unreachable_since = Some(now);
            subscription.fetching = None;
            self.routes.remove(publications.as_name(), router.as_name());
            if self.routers.len() > MAX_ROUTERS {
                self.forget(router.as_name());
            }
        }
        is_new
    }

    /// Takes one entry of a neighbour's state vector. Returns whether it shows all that is known of a reachable router.
    pub fn handle_claim(
        &mut self,
        router: Name<'_>,
        position: Position,
        face: FaceId,
        names: &Names,
        out: &mut Output,
    ) -> bool {
        let is_full = self.routers.len() >= MAX_ROUTERS;
        let subscription = match self.routers.get_mut(router.as_bytes()) {
            Some(subscription) => subscription,
            None if !names.is_router(router) => return false,
            None if is_full => {
                out.count(Counter::RoutersRefused);
                return false;
            }
            // Its distance may be yet to come.
            None => self.routers.entry(router.to_buf()).or_insert(Subscription::unreachable(out.now.time)),
        };
        if position > subscription.applied && position.sequence > 0 {
            subscription.claim(face, position);
            self.due = self.due.min(subscription.advance(router, names, out));
        }
        subscription.is_reachable() && subscription.applied.sequence > 0 && position >= subscription.applied
    }

    pub fn awaits(&self, router: Name<'_>, name: Name<'_>) -> bool {
        self.get(router).and_then(|it| it.fetching.as_ref()).is_some_and(|fetching| fetching.fetch.awaits(name))
    }

    /// The Interest that was pending for `router` has been refused, or its answer has.
    pub fn handle_failure(&mut self, router: Name<'_>, names: &Names, out: &mut Output) {
        if let Some(subscription) = self.routers.get_mut(router.as_bytes()) {
            subscription.fail(out);
            self.due = self.due.min(subscription.advance(router, names, out));
        }
    }

    /// Takes trusted Data that it [`awaits`](Self::awaits). Returns whether an update was applied.
    pub fn handle_data(&mut self, router: Name<'_>, data: &Data<'_>, names: &Names, out: &mut Output) -> bool {
        let Some(subscription) = self.routers.get_mut(router.as_bytes()) else { return false };
        let Some(fetching) = &mut subscription.fetching else { return false };
        let progress = fetching.fetch.handle_data(data, MAX_OBJECT_BYTES, out);
        let position = fetching.position();
        let is_newer = position > subscription.applied && position.sequence > 0;
        match progress {
            Progress::Continuing if self.buffered_bytes() <= MAX_BUFFERED_BYTES => return false,
            Progress::Done(content) if is_newer => {
                if let Some(update) = Update::parse(&content).ok().filter(|update| update.router == router) {
                    self.apply(&update, position, names, out);
                    return true;
                }
                out.refuse(Counter::Malformed, format!("{} is not an update of {router}", data.name()));
                out.events.push(Event::BadData(data.name().to_buf()));
            }
            _ => {}
        }
        self.handle_failure(router, names, out);
        false
    }

    fn buffered_bytes(&self) -> usize {
        self.routers.values().filter_map(|it| it.fetching.as_ref()).map(|it| it.fetch.buffered_bytes()).sum()
    }

    fn apply(&mut self, update: &Update<'_>, position: Position, names: &Names, out: &mut Output) {
        let router = update.router;
        let Some(subscription) = self.routers.get_mut(router.as_bytes()) else { return };
        let prefixes = &mut subscription.prefixes;
        let of_others = self.prefix_count - prefixes.len();
        if update.is_reset || position.boot != subscription.applied.boot {
            subscription.links = None;
            for prefix in std::mem::take(prefixes).keys() {
                self.routes.remove(prefix.as_name(), router);
            }
        }
        let absent = update.added.iter().filter(|(_, cost)| *cost >= ABSENT).map(|(prefix, _)| prefix);
        for prefix in update.removed.iter().chain(absent) {
            if prefixes.remove(prefix.as_bytes()).is_some() {
                self.routes.remove(*prefix, router);
            }
        }
        let limit = MAX_PREFIXES_PER_ROUTER.min(MAX_PREFIXES - of_others);
        let mut refused = None;
        for &(prefix, cost) in update.added.iter().filter(|(_, cost)| *cost < ABSENT) {
            if names.is_routable(prefix) && (prefixes.len() < limit || prefixes.contains_key(prefix.as_bytes())) {
                prefixes.insert(prefix.to_buf(), cost);
                self.routes.add(prefix, router, cost);
            } else {
                refused = Some(prefix);
            }
        }
        if let Some(prefix) = refused.map(|prefix| prefix.prefix(8)) {
            let why = format!("it is too long or reserved, or that router has room for only {limit}");
            out.refuse(Counter::PrefixesRefused, format!("ignored {prefix} from {router}: {why}"));
        }
        self.prefix_count = of_others + prefixes.len();
        if let Some(links) = &update.links {
            let routers = links.iter().filter(|link| names.is_router(**link)).take(MAX_LINKS);
            subscription.links = Some(routers.map(|link| link.to_buf()).collect());
        }
        out.count(Counter::UpdatesFetched);
        subscription.fetching = None;
        subscription.succeed(position);
        self.due = self.due.min(subscription.advance(router, names, out));
    }

    pub fn handle_timers(&mut self, names: &Names, out: &mut Output) {
        if self.due <= out.now.time {
            let due = self.routers.iter_mut().map(|(router, it)| it.advance(router.as_name(), names, out));
            self.due = due.min().unwrap_or(Time::MAX);
        }
    }

    pub fn forget_long_unreachable(&mut self, now: Time) {
        let is_gone = |it: &Subscription| it.unreachable_since.is_some_and(|since| since + REMEMBER_UNREACHABLE <= now);
        let gone: Vec<_> = self.routers.iter().filter(|(_, it)| is_gone(it)).map(|(name, _)| name.clone()).collect();
        for router in gone {
            self.forget(router.as_name());
        }
    }

    fn forget(&mut self, router: Name<'_>) {
        let Some(subscription) = self.routers.remove(router.as_bytes()) else { return };
        self.prefix_count -= subscription.prefixes.len();
        for prefix in subscription.prefixes.keys() {
            self.routes.remove(prefix.as_name(), router);
        }
    }
}
