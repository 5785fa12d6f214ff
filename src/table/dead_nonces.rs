//! The Dead Nonce List: Interests whose PIT entry is gone, so that a long loop is still noticed.

use std::collections::VecDeque;

use hashbrown::HashTable;

use super::{LimitEvent, LimitEvents, Time};

#[derive(Default)]
pub struct DeadNonces {
    /// Oldest first, each with the time at which it is forgotten.
    queue: VecDeque<(u64, Time)>,
    keys: HashTable<u64>,
}

fn key(name_hash: u64, nonce: u32) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(&nonce.to_le_bytes(), name_hash)
}

impl DeadNonces {
    pub const LIFETIME_MS: u64 = 6000;

    #[inline(always)]
    pub fn contains(&mut self, now: Time, name_hash: u64, nonce: u32) -> bool {
        !self.queue.is_empty() && self.search(now, key(name_hash, nonce))
    }

    #[inline(never)]
    fn search(&mut self, now: Time, key: u64) -> bool {
        while self.queue.front().is_some_and(|(_, until)| *until <= now) {
            self.forget_oldest();
        }
        self.keys.find(key, |held| *held == key).is_some()
    }

    /// With `limit` entries held, the oldest is forgotten early.
    pub fn insert(&mut self, now: Time, name_hash: u64, nonce: u32, limit: usize, events: &LimitEvents) {
        let key = key(name_hash, nonce);
        if !self.search(now, key) {
            self.keys.insert_unique(key, key, |held| *held);
            self.queue.push_back((key, now.plus_ms(Self::LIFETIME_MS)));
            while self.queue.len() > limit {
                self.forget_oldest();
                events.count(LimitEvent::DeadNonceEvicted);
            }
        }
    }

    fn forget_oldest(&mut self) {
        if let Some((key, _)) = self.queue.pop_front()
            && let Ok(entry) = self.keys.find_entry(key, |held| *held == key)
        {
            entry.remove();
        }
    }
}
