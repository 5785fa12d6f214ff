//! Routes by prefix, and the next hops that follow from them.
//!
//! A change marks only its own prefix, and the prefixes below it only if what they inherit has changed. Two indexes
//! keep the loss of a face and the expiry of a route from touching any other route.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;

use super::Route;
use crate::pipeline::{FaceId, NextHop};
use crate::wire::Name;
use crate::wire::control::origin;

/// The bytes of a name. In their order, all the prefixes below one come directly after it.
pub(super) type Prefix = Arc<[u8]>;
pub(super) type NextHops = SmallVec<[NextHop; 2]>;

/// Against the limit, a route counts once for each started run of this many bytes in its prefix.
const BYTES_PER_UNIT: usize = 256;
/// Past this an announcement still earns its route, but is not kept.
const MAX_ANNOUNCEMENTS: usize = 4096;

/// A prefix with more next hops than this has the others looked up by hash. Tests have few, and must take both ways.
const SCANNED_HOPS: usize = if cfg!(test) { 1 } else { 8 };

/// The routes of one face.
#[derive(Default)]
struct FaceRoutes {
    /// The operator's, which are never evicted.
    fixed: BTreeSet<Prefix>,
    /// The others, with their origins.
    learned: BTreeSet<(Prefix, u16)>,
    learned_units: usize,
}

#[derive(Default)]
pub(super) struct Table {
    entries: BTreeMap<Prefix, SmallVec<[Route; 1]>>,
    /// The number of entries of each length, which spares most searches for an ancestor.
    by_length: Vec<usize>,
    by_face: HashMap<FaceId, FaceRoutes>,
    by_expiry: BTreeSet<(Instant, Prefix, FaceId, u16)>,
    routes: usize,
    units: usize,
    announced_units: usize,
    /// Prefixes whose next hops may have changed, and whether those below them may have too.
    changed: Vec<(Prefix, bool)>,
    /// Prefixes that have gained or lost a route of origin `client`.
    pub client_changes: Vec<Prefix>,
    /// The latest announcement of each prefix that has an announced route.
    announcements: HashMap<Prefix, Arc<[u8]>>,
}

pub(super) fn units(prefix: Name<'_>) -> usize {
    1 + prefix.as_bytes().len() / BYTES_PER_UNIT
}

impl Table {
    pub fn len(&self) -> usize {
        self.routes
    }

    /// What the routes count for against the limit.
    pub fn units(&self) -> usize {
        self.units
    }

    /// What those from announcements count for.
    pub fn announced_units(&self) -> usize {
        self.announced_units
    }

    /// What those of `face` count for, less the operator's.
    pub fn learned_units(&self, face: FaceId) -> usize {
        self.by_face.get(&face).map_or(0, |held| held.learned_units)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Name<'_>, &[Route])> {
        self.entries.iter().map(|(prefix, routes)| (Name::trusted(prefix), &routes[..]))
    }

    /// The entries for `prefix` and those below it.
    pub fn under(&self, prefix: Name<'_>) -> impl Iterator<Item = (Name<'_>, &[Route])> {
        let from = self.entries.range::<[u8], _>((Bound::Included(prefix.as_bytes()), Bound::Unbounded));
        from.map(|(below, routes)| (Name::trusted(below), &routes[..]))
            .take_while(move |(below, _)| below.starts_with(prefix))
    }

    pub fn get(&self, prefix: Name<'_>) -> &[Route] {
        self.entries.get(prefix.as_bytes()).map_or(&[], |routes| routes)
    }

    /// Whether `route` would replace one.
    pub fn has(&self, prefix: Name<'_>, route: &Route) -> bool {
        self.get(prefix).iter().any(|old| old.is(route.face, route.origin))
    }

    pub fn announcement(&self, prefix: Name<'_>) -> Option<&Arc<[u8]>> {
        self.announcements.get(prefix.as_bytes())
    }

    /// Returns `false` if it was left out for lack of room.
    pub fn keep_announcement(&mut self, prefix: Name<'_>, wire: &[u8]) -> bool {
        let has_room = self.announcements.len() < MAX_ANNOUNCEMENTS || self.announcement(prefix).is_some();
        let is_wanted = self.get(prefix).iter().any(|route| route.origin == origin::ANNOUNCEMENT);
        if has_room && is_wanted {
            self.announcements.insert(prefix.as_bytes().into(), wire.into());
        }
        has_room || !is_wanted
    }

    /// Adds a route, or replaces the one of the same face and origin.
    pub fn insert(&mut self, name: Name<'_>, route: Route) {
        let entry = self.entries.entry(name.as_bytes().into());
        let prefix = entry.key().clone();
        let routes = entry.or_default();
        self.by_length.resize(self.by_length.len().max(name.len() + 1), 0);
        self.by_length[name.len()] += usize::from(routes.is_empty());
        let old = match routes.iter_mut().find(|old| old.is(route.face, route.origin)) {
            Some(old) => Some(std::mem::replace(old, route)),
            None => {
                routes.push(route);
                None
            }
        };
        let differs = old.is_none_or(|old| Route { expires: route.expires, ..old } != route);
        // Even an unchanged route marks its own prefix, since `fib/remove-nexthop` may have taken its next hop.
        if !differs {
            self.changed.push((prefix.clone(), false));
        } else {
            self.changed.push((
                prefix.clone(),
                route.affects_descendants() || old.is_some_and(|old| old.affects_descendants()),
            ));
            if route.origin == origin::CLIENT {
                self.client_changes.push(prefix.clone());
            }
        }
        if let Some(old) = old {
            self.unindex(&prefix, &old);
        }
        self.index(prefix, &route);
    }

    pub fn remove(&mut self, name: Name<'_>, face: FaceId, origin: u16) -> Option<Route> {
        let (prefix, routes) = self.entries.get_key_value(name.as_bytes())?;
        let prefix = prefix.clone();
        let at = routes.iter().position(|route| route.is(face, origin))?;
        let routes = self.entries.get_mut(&prefix)?;
        let route = routes.remove(at);
        if origin == origin::ANNOUNCEMENT && routes.iter().all(|other| other.origin != origin) {
            self.announcements.remove(&prefix);
        }
        if origin == origin::CLIENT {
            self.client_changes.push(prefix.clone());
        }
        if routes.is_empty() {
            self.entries.remove(&prefix);
            self.by_length[name.len()] -= 1;
        }
        self.unindex(&prefix, &route);
        self.changed.push((prefix, route.affects_descendants()));
        Some(route)
    }

    fn index(&mut self, prefix: Prefix, route: &Route) {
        let held = self.by_face.entry(route.face).or_default();
        let units = units(Name::trusted(&prefix));
        if let Some(expires) = route.expires {
            self.by_expiry.insert((expires, prefix.clone(), route.face, route.origin));
        }
        if route.origin == origin::STATIC {
            held.fixed.insert(prefix);
        } else {
            held.learned.insert((prefix, route.origin));
            held.learned_units += units;
        }
        self.routes += 1;
        self.units += units;
        self.announced_units += if route.origin == origin::ANNOUNCEMENT { units } else { 0 };
    }

    fn unindex(&mut self, prefix: &Prefix, route: &Route) {
        let units = units(Name::trusted(prefix));
        if let Some(expires) = route.expires {
            self.by_expiry.remove(&(expires, prefix.clone(), route.face, route.origin));
        }
        if let Some(held) = self.by_face.get_mut(&route.face) {
            if route.origin == origin::STATIC {
                held.fixed.remove(prefix);
            } else {
                held.learned.remove(&(prefix.clone(), route.origin));
                held.learned_units -= units;
            }
            if held.fixed.is_empty() && held.learned.is_empty() {
                self.by_face.remove(&route.face);
            }
        }
        self.routes -= 1;
        self.units -= units;
        self.announced_units -= if route.origin == origin::ANNOUNCEMENT { units } else { 0 };
    }

    /// The faces that have routes.
    pub fn faces(&self) -> impl Iterator<Item = FaceId> {
        self.by_face.keys().copied()
    }

    pub fn remove_face(&mut self, face: FaceId) {
        let Some(held) = self.by_face.remove(&face) else { return };
        for (prefix, origin) in held.fixed.into_iter().map(|prefix| (prefix, origin::STATIC)).chain(held.learned) {
            self.remove(Name::trusted(&prefix), face, origin);
        }
    }

    /// Removes a route of the face that has learned most, if that is more than `newcomer` would have with `route`.
    pub fn make_room(&mut self, prefix: Name<'_>, newcomer: &Route) -> bool {
        let would_hold = match newcomer.origin {
            origin::STATIC => 0,
            _ => self.learned_units(newcomer.face) + units(prefix),
        };
        let fullest = self.by_face.iter().max_by_key(|(face, held)| (held.learned_units, **face));
        let victim = fullest.filter(|(_, held)| held.learned_units > would_hold);
        let victim = victim.and_then(|(face, held)| Some((*face, held.learned.last()?.clone())));
        victim.is_some_and(|(face, (prefix, origin))| self.remove(Name::trusted(&prefix), face, origin).is_some())
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.by_expiry.first().map(|first| first.0)
    }

    pub fn expire(&mut self, now: Instant) {
        while self.next_expiry().is_some_and(|expires| expires <= now)
            && let Some((_, prefix, face, origin)) = self.by_expiry.pop_first()
        {
            self.remove(Name::trusted(&prefix), face, origin);
        }
    }

    pub fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    /// The prefixes, each once and in order, whose next hops may have changed since the last call.
    pub fn take_changed(&mut self) -> Vec<Prefix> {
        let mut marks = std::mem::take(&mut self.changed);
        marks.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        let mut prefixes = Vec::with_capacity(marks.len());
        let mut covered = None::<Prefix>;
        for (prefix, affects_descendants) in marks {
            if affects_descendants && !covered.as_ref().is_some_and(|above| prefix.starts_with(above)) {
                let after = self.entries.range::<[u8], _>((Bound::Excluded(&*prefix), Bound::Unbounded));
                prefixes.extend(after.map(|(below, _)| below).take_while(|below| below.starts_with(&prefix)).cloned());
                covered = Some(prefix.clone());
            }
            prefixes.push(prefix);
        }
        prefixes.sort();
        prefixes.dedup();
        prefixes
    }

    /// The entries for `name` and its prefixes, longest first.
    pub fn covering<'a>(&'a self, name: Name<'a>) -> impl Iterator<Item = (Name<'a>, &'a [Route])> {
        let in_use = name.prefixes().zip(&self.by_length).filter(|(_, entries)| **entries != 0);
        let prefixes: SmallVec<[Name<'_>; 8]> = in_use.map(|(prefix, _)| prefix).collect();
        prefixes.into_iter().rev().map(|prefix| (prefix, self.get(prefix))).filter(|(_, routes)| !routes.is_empty())
    }

    /// Adds the next hops of `prefix` for the faces that `hops` lacks: its own routes, then what it inherits.
    pub fn add_next_hops(&self, prefix: Name<'_>, hops: &mut NextHops) {
        let mut entries = self.covering(prefix).peekable();
        if entries.peek().is_none_or(|(longest, _)| *longest != prefix) {
            return;
        }
        // The positions of the next hops beyond the first few, which are quicker to scan.
        let mut positions: HashMap<FaceId, usize> =
            hops.iter().map(|hop| hop.face).zip(0..).skip(SCANNED_HOPS).collect();
        for (holder, routes) in entries {
            let nearer = hops.len();
            for route in routes.iter().filter(|route| route.child_inherit || holder == prefix) {
                let scanned = hops.iter().take(SCANNED_HOPS).position(|hop| hop.face == route.face);
                match scanned.or_else(|| positions.get(&route.face).copied()) {
                    None => {
                        if hops.len() >= SCANNED_HOPS {
                            positions.insert(route.face, hops.len());
                        }
                        hops.push(NextHop { face: route.face, cost: route.cost });
                    }
                    Some(at) if at >= nearer => hops[at].cost = hops[at].cost.min(route.cost),
                    Some(_) => {}
                }
            }
            if routes.iter().any(|route| route.capture) {
                break;
            }
        }
    }
}
