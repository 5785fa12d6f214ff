//! Says, without a lock, whether a `CanBePrefix` Interest may be pending for a prefix of some name.
//!
//! Such Interests live in one PIT that all workers share, and this filter keeps other Data away from its lock.
//! It is written only under that lock.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::hash_name;
use crate::wire::Name;

const CELLS: usize = 1024;
/// Names with this many components or more share one bit.
const DEEPEST: usize = 63;

pub struct PrefixFilter {
    /// A bit for each length of name that is pending.
    depths: AtomicU64,
    by_depth: [AtomicU32; DEEPEST + 1],
    by_hash: [AtomicU32; CELLS],
}

impl PrefixFilter {
    pub fn new() -> Self {
        let (by_depth, by_hash) = ([const { AtomicU32::new(0) }; _], [const { AtomicU32::new(0) }; _]);
        Self { depths: AtomicU64::new(0), by_depth, by_hash }
    }

    pub fn add(&self, name: Name<'_>, hash: u64) {
        let depth = name.len().min(DEEPEST);
        self.by_hash[hash as usize % CELLS].fetch_add(1, Release);
        if self.by_depth[depth].fetch_add(1, Release) == 0 {
            self.depths.fetch_or(1 << depth, Release);
        }
    }

    pub fn remove(&self, name: Name<'_>, hash: u64) {
        let depth = name.len().min(DEEPEST);
        self.by_hash[hash as usize % CELLS].fetch_sub(1, Release);
        if self.by_depth[depth].fetch_sub(1, Release) == 1 {
            self.depths.fetch_and(!(1 << depth), Release);
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.depths.load(Acquire) == 0
    }

    #[inline(never)]
    pub fn may_hold_prefix_of(&self, name: Name<'_>, seed: u64) -> bool {
        self.candidates(name, seed).next().is_some()
    }

    /// The prefixes of `name` that may be pending, with their hashes.
    pub fn candidates<'a>(&self, name: Name<'a>, seed: u64) -> impl Iterator<Item = (Name<'a>, u64)> {
        let depths = self.depths.load(Acquire);
        let from = move |depth: usize| depths >> depth.min(DEEPEST);
        (name.prefixes().enumerate())
            .take_while(move |(depth, _)| from(*depth) != 0)
            .filter(move |(depth, _)| from(*depth) & 1 != 0)
            .map(move |(_, prefix)| (prefix, hash_name(prefix, seed)))
            .filter(|(_, hash)| self.by_hash[*hash as usize % CELLS].load(Acquire) != 0)
    }
}
