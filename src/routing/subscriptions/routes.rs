//! Which routers announce each prefix, and the routes that follow from that.

use std::collections::{BTreeMap, BTreeSet};

use smallvec::SmallVec;

use crate::routing::distances::Distances;
use crate::table::NextHop;
use crate::wire::{Name, NameBuf};

const MAX_NEXT_HOPS: usize = 2;

type NextHops = SmallVec<[NextHop; MAX_NEXT_HOPS]>;

/// A prefix's next hops, the cheapest first, before and after a change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteChange {
    pub prefix: NameBuf,
    pub old: NextHops,
    pub new: NextHops,
}

#[derive(Default)]
struct Entry {
    /// Each router that announces it, with its cost there.
    exits: BTreeMap<NameBuf, u64>,
    installed: NextHops,
}

#[derive(Default)]
pub struct Routes {
    entries: BTreeMap<NameBuf, Entry>,
    stale: BTreeSet<NameBuf>,
}

impl Routes {
    pub fn add(&mut self, prefix: Name<'_>, router: Name<'_>, cost: u64) {
        self.entries.entry(prefix.to_buf()).or_default().exits.insert(router.to_buf(), cost);
        self.mark_stale(prefix);
    }

    pub fn remove(&mut self, prefix: Name<'_>, router: Name<'_>) {
        if let Some(entry) = self.entries.get_mut(prefix.as_bytes()) {
            entry.exits.remove(router.as_bytes());
            self.mark_stale(prefix);
        }
    }

    pub fn mark_stale(&mut self, prefix: Name<'_>) {
        self.stale.insert(prefix.to_buf());
    }

    pub fn take_changes(&mut self, distances: &Distances) -> Vec<RouteChange> {
        let mut changes = Vec::new();
        for prefix in std::mem::take(&mut self.stale) {
            let Some(entry) = self.entries.get_mut(&prefix) else { continue };
            let new = entry.next_hops(distances);
            let old = std::mem::replace(&mut entry.installed, new.clone());
            if entry.exits.is_empty() {
                self.entries.remove(&prefix);
            }
            if old != new {
                changes.push(RouteChange { prefix, old, new });
            }
        }
        changes
    }
}

impl Entry {
    /// The cheapest faces towards any of its routers.
    fn next_hops(&self, distances: &Distances) -> NextHops {
        let mut candidates = SmallVec::<[NextHop; 8]>::new();
        for (router, cost) in &self.exits {
            let paths = distances.paths(router.as_name()).iter().take(MAX_NEXT_HOPS);
            candidates.extend(paths.map(|path| NextHop { face: path.face, cost: cost + u64::from(path.distance) }));
        }
        candidates.sort_unstable_by_key(|hop| (hop.cost, hop.face));
        let mut hops = NextHops::new();
        for candidate in candidates {
            if hops.len() < MAX_NEXT_HOPS && hops.iter().all(|hop| hop.face != candidate.face) {
                hops.push(candidate);
            }
        }
        hops
    }
}
