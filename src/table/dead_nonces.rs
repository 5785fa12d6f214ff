//! The Dead Nonce List: Interests whose PIT entry is gone, so that a long loop is still noticed.

use std::collections::VecDeque;

use super::index::Index;
use super::{LimitEvent, LimitEvents, Time};

/// How far ahead of the oldest nonce its successors' buckets are prefetched.
const PREFETCH_DISTANCE: usize = 4;
/// An emptied list keeps its memory if it had room for no more than this many.
const KEPT_CAPACITY: usize = 1024;

#[derive(Default)]
pub struct DeadNonces {
    /// Oldest first, each with the time at which it is forgotten.
    queue: VecDeque<(u64, Time)>,
    /// From keys to serial numbers, which wrap.
    index: Index<4>,
    oldest_serial: u32,
}

#[inline]
fn key(name_hash: u64, nonce: u32) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(&nonce.to_le_bytes(), name_hash)
}

impl DeadNonces {
    pub const LIFETIME_MS: u64 = 6000;

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    #[inline]
    pub fn prefetch(&self, name_hash: u64, nonce: u32) {
        self.index.prefetch(key(name_hash, nonce));
    }

    #[inline]
    pub fn contains(&mut self, now: Time, name_hash: u64, nonce: u32) -> bool {
        !self.is_empty() && self.search(now, key(name_hash, nonce))
    }

    #[inline(never)]
    fn search(&mut self, now: Time, key: u64) -> bool {
        while self.queue.front().is_some_and(|(_, until)| *until <= now) {
            self.forget_oldest();
        }
        self.index.find(key, |serial| self.queue[serial.wrapping_sub(self.oldest_serial) as usize].0 == key).is_some()
    }

    /// With `limit` entries held, the oldest is forgotten early.
    pub fn insert(&mut self, now: Time, name_hash: u64, nonce: u32, limit: usize, events: &LimitEvents) {
        let key = key(name_hash, nonce);
        if self.search(now, key) {
            return;
        }
        while self.queue.len() >= limit.max(1) {
            self.forget_oldest();
            events.count(LimitEvent::DeadNonceEvicted);
        }
        let serial = self.oldest_serial.wrapping_add(self.queue.len() as u32);
        self.queue.push_back((key, now.plus_ms(Self::LIFETIME_MS)));
        self.index.insert(key, serial, |serial| self.queue[serial.wrapping_sub(self.oldest_serial) as usize].0);
    }

    fn forget_oldest(&mut self) {
        let Some((key, _)) = self.queue.pop_front() else { return };
        self.index.remove(key, self.oldest_serial);
        self.oldest_serial = self.oldest_serial.wrapping_add(1);
        if let Some((later_key, _)) = self.queue.get(PREFETCH_DISTANCE) {
            self.index.prefetch(*later_key);
        } else if self.queue.is_empty() && self.queue.capacity() > KEPT_CAPACITY {
            *self = Self::default();
        }
    }
}
