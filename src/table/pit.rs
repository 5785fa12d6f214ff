//! The Pending Interest Table of one shard, with its timers and dead nonces.
//!
//! Entries are named by slot, which is valid only while the lock is held. Slots and their buffers are reused,
//! newest first, so steady traffic allocates nothing and stays in the processor's cache. Every entry has a
//! running timer.

use std::sync::Arc;

use super::dead_nonces::DeadNonces;
use super::index::Index;
use super::pending_prefixes::PendingPrefixWriter;
use super::wheel::Wheel;
use super::{InRecord, LimitEvents, PendingPrefixes, PitEntry, Random, Time};
use crate::sys::memory::{prefetch, prefetch_whole, same_bytes};
use crate::wire::{Interest, Name};

/// An entry's memory beyond its Interest.
const ENTRY_OVERHEAD: usize = 200;
/// A further record's, with room for a long token and a list that has just doubled.
const RECORD_OVERHEAD: usize = 2 * size_of::<InRecord>() + 48;
/// A free slot keeps a buffer up to this size.
const KEPT_BUFFER: usize = 256;

pub struct Pit {
    index: Index<4>,
    entries: Vec<PitEntry>,
    free: Vec<u32>,
    wheel: Wheel,
    /// No timer fires before this.
    earliest_timer: Time,
    bytes: usize,
    awaiting_hops: Vec<u32>,
    prefixes: PendingPrefixWriter,
    dead_nonces: DeadNonces,
}

impl std::ops::Index<u32> for Pit {
    type Output = PitEntry;

    #[inline]
    fn index(&self, slot: u32) -> &PitEntry {
        &self.entries[slot as usize]
    }
}

impl std::ops::IndexMut<u32> for Pit {
    #[inline]
    fn index_mut(&mut self, slot: u32) -> &mut PitEntry {
        &mut self.entries[slot as usize]
    }
}

impl Pit {
    pub const DEAD_NONCE_MS: u64 = DeadNonces::LIFETIME_MS;

    /// It enters its `CanBePrefix` Interests in `prefixes`.
    pub fn new(prefixes: Arc<PendingPrefixes>) -> Self {
        Self {
            index: Index::default(),
            entries: Vec::new(),
            free: Vec::new(),
            wheel: Wheel::default(),
            earliest_timer: Time::MAX,
            bytes: 0,
            awaiting_hops: Vec::new(),
            prefixes: PendingPrefixWriter::new(prefixes),
            dead_nonces: DeadNonces::default(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn find(&self, hash: u64, interest: &Interest<'_>) -> Option<u32> {
        if self.index.may_hold(hash) { self.search(hash, interest) } else { None }
    }

    #[inline(never)]
    fn search(&self, hash: u64, interest: &Interest<'_>) -> Option<u32> {
        self.index.find(hash, |slot| self[slot].is_for(interest))
    }

    /// `false` means that no entry has this hash.
    #[inline]
    pub fn may_hold(&self, hash: u64) -> bool {
        self.index.may_hold(hash)
    }

    /// The entry for exactly this name, if its bucket shows that the name has no other.
    #[inline(always)]
    pub fn only_named(&self, hash: u64, name: Name<'_>) -> Option<u32> {
        let slot = self.index.only(hash)?;
        let entry = &self[slot];
        (same_bytes(entry.name().as_bytes(), name.as_bytes()) && entry.digest().is_none()).then_some(slot)
    }

    /// Visits the entries for this name, whatever their selectors and implicit digests.
    #[inline(always)]
    pub fn each_named(&self, hash: u64, name: Name<'_>, mut visit: impl FnMut(u32, &PitEntry)) {
        self.index.each(hash, |slot| {
            if same_bytes(self[slot].name_without_digest().as_bytes(), name.as_bytes()) {
                visit(slot, &self[slot]);
            }
        });
    }

    pub fn with_hash(&self, hash: u64) -> smallvec::SmallVec<[u32; 4]> {
        let mut slots = smallvec::SmallVec::new();
        self.index.each(hash, |slot| {
            if self[slot].hash == hash {
                slots.push(slot);
            }
        });
        slots
    }

    /// Adds an entry without records, and returns its slot.
    #[inline(always)]
    pub fn insert(&mut self, hash: u64, interest: &Interest<'_>, expiry: Time) -> u32 {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.entries.push(PitEntry::default());
            self.entries.len() as u32 - 1
        });
        self.index.insert(hash, slot, |slot| self.entries[slot as usize].hash);
        let entry = &mut self.entries[slot as usize];
        entry.fill(hash, interest, expiry);
        entry.charge = (ENTRY_OVERHEAD + entry.wire.capacity()) as u32;
        self.bytes += entry.charge as usize;
        if entry.is_for_prefix() {
            self.prefixes.add(interest.name(), hash);
        }
        self.set_timer(slot, expiry);
        slot
    }

    #[inline]
    fn set_timer(&mut self, slot: u32, deadline: Time) {
        self.earliest_timer = self.earliest_timer.min(self.wheel.set(slot, deadline));
    }

    /// Counts an entry's memory again, after it gained records.
    pub fn recharge(&mut self, slot: u32) {
        let entry = &mut self.entries[slot as usize];
        let further = (entry.ins.len() + entry.outs.len()).saturating_sub(2);
        let charge = (ENTRY_OVERHEAD + entry.wire.capacity() + further * RECORD_OVERHEAD).max(entry.charge as usize);
        self.bytes += charge - entry.charge as usize;
        entry.charge = charge as u32;
    }

    /// Moves the entry's timer to its deadline.
    pub fn reschedule(&mut self, slot: u32) {
        self.wheel.clear(slot);
        self.set_timer(slot, self[slot].deadline());
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32) {
        let entry = &mut self.entries[slot as usize];
        self.index.remove(entry.hash, slot);
        self.wheel.clear(slot);
        self.bytes -= entry.charge as usize;
        if entry.is_for_prefix() {
            self.prefixes.remove(entry.name(), entry.hash);
        }
        entry.wire.clear();
        entry.ins.clear();
        entry.outs.clear();
        if entry.charge as usize > ENTRY_OVERHEAD + KEPT_BUFFER {
            std::hint::cold_path();
            entry.wire.shrink_to_fit();
            entry.ins.shrink_to_fit();
            entry.outs.shrink_to_fit();
        }
        self.free.push(slot);
    }

    /// All slots are below this.
    pub fn slot_count(&self) -> usize {
        self.entries.len()
    }

    pub fn entries_in(&self, slots: std::ops::Range<usize>) -> impl Iterator<Item = &PitEntry> {
        self.entries.iter().take(slots.end).skip(slots.start).filter(|entry| !entry.wire.is_empty())
    }

    /// An entry drawn at random, with its memory.
    pub fn sample(&self, random: &mut Random) -> Option<(u32, usize)> {
        let is_live = |slot: &usize| !self.entries[*slot].wire.is_empty();
        let count = self.entries.len();
        let drawn = (0..64.min(count)).map(|_| random.below(count)).find(is_live);
        let slot = drawn.or_else(|| (0..count).find(is_live))?;
        Some((slot as u32, self.entries[slot].charge as usize))
    }

    pub fn await_hops(&mut self, slot: u32) {
        if !self[slot].has(PitEntry::LISTED) {
            self.awaiting_hops.push(slot);
        }
        self[slot].set(PitEntry::LISTED | PitEntry::AWAITS_HOPS, true);
    }

    /// Lists the entries whose strategy wants to hear of new next hops.
    pub fn awaiting_hops(&mut self, slots: &mut Vec<u32>) {
        self.awaiting_hops.retain(|slot| {
            let entry = &mut self.entries[*slot as usize];
            let waits = !entry.wire.is_empty() && entry.has(PitEntry::AWAITS_HOPS);
            entry.set(PitEntry::LISTED, waits);
            waits
        });
        slots.extend(&self.awaiting_hops);
    }

    /// Lists the entries whose timer is due. The caller must remove or reschedule each, and then call
    /// [`find_earliest_timer`](Self::find_earliest_timer).
    pub fn due(&mut self, now: Time, slots: &mut Vec<u32>) {
        self.wheel.due(now, slots);
    }

    pub fn find_earliest_timer(&mut self) {
        self.earliest_timer = self.wheel.next_deadline();
    }

    /// Tidies up after a run of packets. Returns a time before which no timer fires.
    #[inline]
    pub fn finish_run(&mut self, now: Time) -> Time {
        self.prefixes.review_marks(now);
        if self.len() == 0 {
            self.earliest_timer = Time::MAX;
        }
        self.earliest_timer
    }

    #[inline]
    pub fn is_dead_nonce(&mut self, now: Time, hash: u64, nonce: u32) -> bool {
        self.dead_nonces.contains(now, hash, nonce)
    }

    /// Remembers the nonces that the entry sent upstream, among at most `limit`.
    pub fn insert_dead_nonces(&mut self, now: Time, slot: u32, limit: usize, events: &LimitEvents) {
        let entry = &self.entries[slot as usize];
        for record in &entry.outs {
            self.dead_nonces.insert(now, entry.hash, record.nonce, limit, events);
        }
    }
}

/// Prefetching. Each step reads only what the one before has asked for.
impl Pit {
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.index.prefetch(hash);
    }

    #[inline]
    pub fn prefetch_dead_nonce(&self, hash: u64, interest: &Interest<'_>) {
        if !self.dead_nonces.is_empty()
            && let Some(nonce) = interest.nonce()
        {
            self.dead_nonces.prefetch(hash, nonce);
        }
    }

    /// Starts loading the entry that probably has this hash, and returns its slot.
    #[inline]
    pub fn prefetch_entry(&self, hash: u64) -> Option<u32> {
        let slot = self.index.only(hash)?;
        prefetch_whole(self.entries.as_ptr().wrapping_add(slot as usize));
        self.wheel.prefetch(slot);
        Some(slot)
    }

    /// Starts loading the start of an entry's Interest.
    #[inline]
    pub fn prefetch_name(&self, slot: u32) {
        prefetch(self[slot].wire.as_ptr());
        prefetch(self[slot].wire.as_ptr().wrapping_add(48));
    }
}
