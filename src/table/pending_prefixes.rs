//! Says, without a lock, for which prefixes of a Data's name a `CanBePrefix` Interest may be pending.
//!
//! Such an Interest waits in the shard of its own name, which its Data does not hash to. All shards therefore share a
//! filter, which only `CanBePrefix` Interests write to. It marks the lengths of their names, so that Data need hash
//! only prefixes of those lengths, and it counts their hashes.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Time, hash_name, set_bits};
use crate::wire::{Name, tlv};

const CELLS_PER_SHARD: usize = 2048;
/// Lengths in bytes that differ by a multiple of this share a mark.
const MARKS: usize = u64::BITS as usize;
/// With several shards, a length stays marked for at least this long after its last use. Every Data reads the marks,
/// so changing them for each Interest would move their cache line between all processors.
const LINGER_MS: u64 = 100;
/// A longer name is counted under a hash of its length and of this many of its last bytes. Hashing each prefix of a
/// name with thousands of components would otherwise take a millisecond.
const MAX_HASHED_LEN: usize = 128;

#[repr(align(128))]
pub struct PendingPrefixes {
    seed: u64,
    shards: usize,
    /// A bit for each length that a pending name may have.
    marks: AtomicU64,
    /// How many pending names have each hash. There is a power of two of them.
    cells: Box<[AtomicU32]>,
    /// For each mark, how many shards need it.
    mark_users: Mutex<[u8; MARKS]>,
}

impl PendingPrefixes {
    pub fn new(seed: u64, shards: usize) -> Self {
        let cells = (0..CELLS_PER_SHARD * shards.next_power_of_two()).map(|_| AtomicU32::new(0)).collect();
        Self { seed, shards, marks: AtomicU64::new(0), cells, mark_users: Mutex::new([0; _]) }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.marks.load(Acquire) == 0
    }

    /// Visits the prefixes of `name`, short of the name itself, that may be pending, each with its hash.
    #[inline]
    pub fn each_candidate<'a>(&self, name: Name<'a>, mut visit: impl FnMut(Name<'a>, u64)) {
        let (marks, bytes) = (self.marks.load(Acquire), name.as_bytes());
        let mut end = tlv::element_size(bytes).unwrap_or(0);
        while let Some(next_size) = tlv::element_size(&bytes[end..]) {
            if marks >> (end % MARKS) & 1 != 0 {
                let prefix = Name::trusted(&bytes[..end]);
                let key = self.key(prefix, || hash_name(prefix, self.seed));
                if self.cell(key).load(Acquire) != 0 {
                    visit(prefix, if end <= MAX_HASHED_LEN { key } else { hash_name(prefix, self.seed) });
                }
            }
            end += next_size;
        }
    }

    /// What a name is counted under.
    #[inline]
    fn key(&self, name: Name<'_>, hash: impl FnOnce() -> u64) -> u64 {
        match name.as_bytes() {
            bytes if bytes.len() <= MAX_HASHED_LEN => hash(),
            bytes => xxh3_64_with_seed(&bytes[bytes.len() - MAX_HASHED_LEN..], self.seed ^ bytes.len() as u64),
        }
    }

    #[inline]
    fn cell(&self, key: u64) -> &AtomicU32 {
        &self.cells[key as usize & (self.cells.len() - 1)]
    }

    fn change_users(&self, changed_marks: u64, change: i8) {
        let mut users = self.mark_users.lock();
        let mut marks = self.marks.load(Relaxed);
        for mark in set_bits(changed_marks) {
            users[mark] = users[mark].wrapping_add_signed(change);
            marks = marks & !(1 << mark) | u64::from(users[mark] != 0) << mark;
        }
        self.marks.store(marks, Release);
    }
}

/// One shard's part in the filter. Its sets of marks have a bit for each.
pub struct PendingPrefixWriter {
    filter: Arc<PendingPrefixes>,
    pending_by_mark: [u32; MARKS],
    /// The marks that this shard holds.
    held: u64,
    /// Those that some pending name needs now.
    needed: u64,
    /// Those that have been needed since `next_review` was set.
    recently_needed: u64,
    next_review: Time,
}

impl PendingPrefixWriter {
    pub fn new(filter: Arc<PendingPrefixes>) -> Self {
        Self { filter, pending_by_mark: [0; _], held: 0, needed: 0, recently_needed: 0, next_review: Time::ZERO }
    }

    #[inline(never)]
    pub fn add(&mut self, name: Name<'_>, hash: u64) {
        let mark = name.as_bytes().len() % MARKS;
        self.filter.cell(self.filter.key(name, || hash)).fetch_add(1, Release);
        self.pending_by_mark[mark] += 1;
        self.needed |= 1 << mark;
        self.recently_needed |= 1 << mark;
        if self.held & 1 << mark == 0 {
            self.held |= 1 << mark;
            self.filter.change_users(1 << mark, 1);
        }
    }

    #[inline(never)]
    pub fn remove(&mut self, name: Name<'_>, hash: u64) {
        let mark = name.as_bytes().len() % MARKS;
        self.filter.cell(self.filter.key(name, || hash)).fetch_sub(1, Release);
        self.pending_by_mark[mark] -= 1;
        if self.pending_by_mark[mark] == 0 {
            self.needed &= !(1 << mark);
        }
    }

    /// Gives up the marks that are no longer needed, which spares Data the hashing.
    #[inline]
    pub fn review_marks(&mut self, now: Time) {
        let mut unneeded = self.held & !self.needed;
        if unneeded == 0 || now < self.next_review {
            return;
        }
        if self.filter.shards > 1 {
            unneeded &= !std::mem::take(&mut self.recently_needed);
            self.next_review = now.plus_ms(LINGER_MS);
        }
        if unneeded != 0 {
            self.held &= !unneeded;
            self.filter.change_users(unneeded, -1);
        }
    }
}
