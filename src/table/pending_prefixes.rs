//! Says, without a lock, for which prefixes of a Data's name a `CanBePrefix` Interest may be pending.
//!
//! Such an Interest waits in the shard of its own name, which its Data does not hash to. All shards therefore share
//! one counting filter. Only `CanBePrefix` Interests write to it.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use parking_lot::Mutex;

use super::prefix_hash::PrefixHashes;
use super::{Time, set_bits};
use crate::wire::Name;

const CELLS_PER_SHARD: usize = 2048;
/// Names with this many components or more count as equally deep.
const MAX_DEPTH: usize = 63;
/// With several shards, a depth stays marked this long after its last use. Every Data reads the marks, so changing
/// them for each Interest would move their cache line between all processors.
const LINGER_MS: u64 = 100;

#[repr(align(128))]
pub struct PendingPrefixes {
    seed: u64,
    shards: usize,
    /// A bit for each number of components that a pending name may have.
    depths: AtomicU64,
    /// How many pending names have each hash. There is a power of two of them.
    cells: Box<[AtomicU32]>,
    /// For each depth, how many shards have marked it.
    markers: Mutex<[u8; MAX_DEPTH + 1]>,
}

impl PendingPrefixes {
    pub fn new(seed: u64, shards: usize) -> Self {
        let cells = (0..CELLS_PER_SHARD * shards.next_power_of_two()).map(|_| AtomicU32::new(0)).collect();
        Self { seed, shards, depths: AtomicU64::new(0), cells, markers: Mutex::new([0; _]) }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.depths.load(Acquire) == 0
    }

    /// Visits the prefixes of `name`, short of the name itself, that may be pending.
    #[inline]
    pub fn each_candidate<'a>(&self, name: Name<'a>, mut visit: impl FnMut(Name<'a>)) {
        let depths = self.depths.load(Acquire);
        let mut prefixes = PrefixHashes::new(name, self.seed);
        let mut depth = 1;
        while depths >> depth != 0
            && let Some(prefix) = prefixes.next()
        {
            let is_marked = depths >> depth & 1 != 0;
            if is_marked && self.cell(prefix.hash).load(Acquire) != 0 && prefix.end < name.as_bytes().len() {
                visit(Name::trusted(&name.as_bytes()[..prefix.end]));
            }
            depth = MAX_DEPTH.min(depth + 1);
        }
    }

    #[inline]
    fn cell(&self, hash: u64) -> &AtomicU32 {
        &self.cells[hash as usize & (self.cells.len() - 1)]
    }

    /// A name's depth and its cell.
    fn locate(&self, name: Name<'_>) -> (usize, &AtomicU32) {
        let prefixes = PrefixHashes::new(name, self.seed);
        let (depth, hash) = prefixes.fold((0, 0), |(depth, _), prefix| (depth + 1, prefix.hash));
        (MAX_DEPTH.min(depth), self.cell(hash))
    }

    #[cold]
    fn change_marks(&self, depths: u64, change: i8) {
        let mut markers = self.markers.lock();
        for depth in set_bits(depths) {
            markers[depth] = markers[depth].wrapping_add_signed(change);
        }
        let marked = markers.iter().rev().fold(0, |marked, count| marked << 1 | u64::from(*count != 0));
        self.depths.store(marked, Release);
    }
}

/// One shard's part in the filter.
pub struct PendingPrefixWriter {
    filter: Arc<PendingPrefixes>,
    pending_by_depth: [u32; MAX_DEPTH + 1],
    /// A bit for each depth that this shard has marked.
    marked: u64,
    /// A bit for each depth that has been used since `next_review` was set.
    recently_used: u64,
    next_review: Time,
}

impl PendingPrefixWriter {
    pub fn new(filter: Arc<PendingPrefixes>) -> Self {
        Self { filter, pending_by_depth: [0; _], marked: 0, recently_used: 0, next_review: Time::ZERO }
    }

    #[inline(never)]
    pub fn add(&mut self, name: Name<'_>) {
        let (depth, cell) = self.filter.locate(name);
        cell.fetch_add(1, Release);
        self.pending_by_depth[depth] += 1;
        self.recently_used |= 1 << depth;
        if self.marked & 1 << depth == 0 {
            self.marked |= 1 << depth;
            self.filter.change_marks(1 << depth, 1);
        }
    }

    #[inline(never)]
    pub fn remove(&mut self, name: Name<'_>) {
        let (depth, cell) = self.filter.locate(name);
        cell.fetch_sub(1, Release);
        self.pending_by_depth[depth] -= 1;
    }

    /// Withdraws the marks of depths that are no longer in use, which spares Data the hashing.
    #[inline]
    pub fn review_marks(&mut self, now: Time) {
        if self.marked == 0 || now < self.next_review {
            return;
        }
        let idle_depths = set_bits(self.marked).filter(|depth| self.pending_by_depth[*depth] == 0);
        let mut idle = idle_depths.fold(0u64, |idle, depth| idle | 1 << depth);
        if self.filter.shards > 1 {
            idle &= !std::mem::take(&mut self.recently_used);
            self.next_review = now.plus_ms(LINGER_MS);
        }
        if idle != 0 {
            self.marked &= !idle;
            self.filter.change_marks(idle, -1);
        }
    }
}
