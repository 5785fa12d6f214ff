//! A bounded map that all workers share, whose entries lapse when they go unused.
//!
//! It evicts by second chance, the form of LRU in which a use takes no common lock. What is evicted follows from
//! the order of calls alone, never from the map's own order.

use std::collections::VecDeque;
use std::hash::{BuildHasherDefault, Hasher};

use dashmap::DashMap;
use parking_lot::Mutex;

use super::Time;

const STRIPES: usize = 8;
/// Entries that one insertion may clear away, beyond the one that makes room.
const SWEEP: usize = 3;

/// Keys are seeded hashes already.
#[derive(Default)]
struct Unchanged(u64);

impl Hasher for Unchanged {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = xxhash_rust::xxh3::xxh3_64(bytes);
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// How much a map may hold, and for how long. It is given with each call, since it can change at any time.
#[derive(Clone, Copy, Debug)]
pub struct Bound {
    pub entries: usize,
    pub idle_ms: u64,
}

struct Held<V> {
    value: V,
    used: Time,
}

#[derive(Default)]
struct Ring {
    /// Every key once, with the time at which it last went to the back.
    keys: VecDeque<(u64, Time)>,
    evictions: u64,
}

/// A closure that is lent a value runs under a lock, and must not use the same map.
pub struct Lapsing<V> {
    map: DashMap<u64, Held<V>, BuildHasherDefault<Unchanged>>,
    /// Taken before any of the map's locks.
    ring: Mutex<Ring>,
}

impl<V> Default for Lapsing<V> {
    fn default() -> Self {
        Self { map: DashMap::with_hasher_and_shard_amount(Default::default(), STRIPES), ring: Mutex::default() }
    }
}

impl<V: Default> Lapsing<V> {
    /// The entries held, with lapsed ones that are not yet cleared away.
    pub fn len(&self) -> usize {
        self.ring.lock().keys.len()
    }

    /// How many entries had to go before their time.
    pub fn evictions(&self) -> u64 {
        self.ring.lock().evictions
    }

    /// Uses the key's value, if it has one.
    pub fn with<T>(&self, key: u64, now: Time, bound: Bound, work: impl FnOnce(&mut V) -> T) -> Option<T> {
        let mut held = self.map.get_mut(&key).filter(|held| held.used.plus_ms(bound.idle_ms) > now)?;
        held.used = held.used.max(now);
        Some(work(&mut held.value))
    }

    /// Uses the key's value, which starts as the default.
    pub fn with_or_default<T>(&self, key: u64, now: Time, bound: Bound, work: impl FnOnce(&mut V) -> T) -> T {
        self.with_or_evict(key, now, bound, || (), work)
    }

    /// As [`with_or_default`](Self::with_or_default), and calls `evicted` for each entry that goes before its time.
    pub fn with_or_evict<T>(
        &self,
        key: u64,
        now: Time,
        bound: Bound,
        evicted: impl Fn(),
        work: impl FnOnce(&mut V) -> T,
    ) -> T {
        let mut held = self.map.get_mut(&key).unwrap_or_else(|| {
            let mut ring = self.ring.lock();
            // Another worker may have added it meanwhile.
            if !self.map.contains_key(&key) {
                let before = ring.evictions;
                self.make_room(&mut ring, now, bound);
                (before..ring.evictions).for_each(|_| evicted());
                ring.keys.push_back((key, now));
            }
            self.map.entry(key).or_insert_with(|| Held { value: V::default(), used: now })
        });
        if held.used.plus_ms(bound.idle_ms) <= now {
            held.value = V::default();
        }
        held.used = held.used.max(now);
        work(&mut held.value)
    }

    fn make_room(&self, ring: &mut Ring, now: Time, bound: Bound) {
        let (mut cleared, mut chances) = (0, 64);
        while let Some(&(key, queued)) = ring.keys.front()
            && (ring.keys.len() >= bound.entries || queued.plus_ms(bound.idle_ms) <= now)
            && cleared <= SWEEP
            && (chances > 0 || ring.keys.len() >= bound.entries)
        {
            ring.keys.pop_front();
            let used = self.map.get(&key).map_or(queued, |held| held.used);
            let is_live = used.plus_ms(bound.idle_ms) > now;
            if is_live && used > queued && chances > 0 {
                chances -= 1;
                ring.keys.push_back((key, used));
            } else {
                cleared += 1;
                ring.evictions += u64::from(is_live);
                self.map.remove(&key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BOUND: Bound = Bound { entries: 3, idle_ms: 100 };

    fn at(ms: u64) -> Time {
        Time::ZERO.plus_ms(ms)
    }

    #[test]
    fn a_used_entry_outlasts_an_unused_one_and_both_lapse() {
        let map = Lapsing::<u32>::default();
        (1..=3).for_each(|key| map.with_or_default(key, at(key), BOUND, |value| *value = 7));
        assert_eq!(map.with(1, at(10), BOUND, |value| *value), Some(7));
        map.with_or_default(4, at(11), BOUND, |_| ());
        assert_eq!([1, 2, 3].map(|key| map.with(key, at(12), BOUND, |_| ()).is_some()), [true, false, true]);
        assert_eq!(map.with(1, at(112), BOUND, |_| ()), None);
        assert_eq!(map.with_or_default(3, at(112), BOUND, |value| *value), 0);
        map.with_or_default(5, at(500), BOUND, |_| ());
        assert_eq!((map.len(), map.evictions()), (1, 1));
    }

    #[test]
    fn many_threads_keep_it_within_its_bound() {
        let (map, bound) = (Lapsing::<u32>::default(), Bound { entries: 50, idle_ms: 1000 });
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    for step in 0..5000_u64 {
                        let key = (step * step % 97).wrapping_mul(0x9E37_79B9_7F4A_7C15);
                        map.with_or_default(key, at(step / 10), bound, |value| *value += 1);
                    }
                });
            }
        });
        assert!(map.len() <= 50 && map.len() == map.map.len());
    }
}
