//! A bounded map that all workers share, whose entries expire when they go unused.
//!
//! It evicts by second chance (CLOCK), so a lookup locks only its own stripe and not the eviction queue. What is
//! evicted depends only on the order of calls, never on the hash map's order, which keeps simulations repeatable.

use std::collections::VecDeque;
use std::hash::{BuildHasherDefault, Hasher};

use dashmap::DashMap;
use parking_lot::Mutex;

use super::Time;

const STRIPES: usize = 8;
/// The most entries that one insertion removes.
const MAX_REMOVALS: usize = 4;
/// The most entries that one insertion moves to the back of the queue.
const MAX_SECOND_CHANCES: usize = 64;

/// Keys are seeded hashes already.
#[derive(Default)]
struct IdentityHasher(u64);

impl Hasher for IdentityHasher {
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
pub struct MapLimits {
    /// Past this many, an entry that has not been used lately goes.
    pub entries: usize,
    /// An entry expires this long after its last use.
    pub idle_ms: u64,
}

impl MapLimits {
    pub(crate) fn has_expired(self, last_used: Time, now: Time) -> bool {
        last_used.plus_ms(self.idle_ms) <= now
    }
}

struct Entry<V> {
    value: V,
    last_used: Time,
}

#[derive(Default)]
struct EvictionQueue {
    /// Every key once, with the time at which it last went to the back.
    keys: VecDeque<(u64, Time)>,
    evictions: u64,
}

/// A bounded map from hashes to values, for state that all shards share. Entries expire when they go unused.
///
/// The closures that get a value run under a lock, so they must not use the same map.
pub struct ExpiringMap<V> {
    map: DashMap<u64, Entry<V>, BuildHasherDefault<IdentityHasher>>,
    /// Locked before any of the map's stripes.
    queue: Mutex<EvictionQueue>,
}

impl<V> Default for ExpiringMap<V> {
    fn default() -> Self {
        Self { map: DashMap::with_hasher_and_shard_amount(Default::default(), STRIPES), queue: Mutex::default() }
    }
}

impl<V: Default> ExpiringMap<V> {
    /// The number of entries, including expired ones that are not yet removed.
    pub fn len(&self) -> usize {
        self.queue.lock().keys.len()
    }

    /// Whether it has no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes that it takes, less any that its values point to.
    pub fn memory(&self) -> usize {
        // A hash table has a control byte for each bucket, and is full at seven eighths.
        let buckets = self.map.capacity() * 8 / 7;
        buckets * (size_of::<(u64, Entry<V>)>() + 1) + self.queue.lock().keys.capacity() * size_of::<(u64, Time)>()
    }

    /// How many entries were removed before they expired, to make room.
    pub fn evictions(&self) -> u64 {
        self.queue.lock().evictions
    }

    /// Calls `work` with the key's value, if it has one.
    pub fn with<T>(&self, key: u64, now: Time, limits: MapLimits, work: impl FnOnce(&mut V) -> T) -> Option<T> {
        let mut entry = self.map.get_mut(&key)?;
        if limits.has_expired(entry.last_used, now) {
            return None;
        }
        entry.last_used = entry.last_used.max(now);
        Some(work(&mut entry.value))
    }

    /// Calls `work` with the key's value, which starts as the default.
    pub fn with_or_default<T>(&self, key: u64, now: Time, limits: MapLimits, work: impl FnOnce(&mut V) -> T) -> T {
        let mut entry = self.map.get_mut(&key).unwrap_or_else(|| {
            let mut queue = self.queue.lock();
            // Another worker may have added it meanwhile.
            if !self.map.contains_key(&key) {
                self.make_room(&mut queue, now, limits);
                queue.keys.push_back((key, now));
            }
            self.map.entry(key).or_insert_with(|| Entry { value: V::default(), last_used: now })
        });
        if limits.has_expired(entry.last_used, now) {
            entry.value = V::default();
        }
        entry.last_used = entry.last_used.max(now);
        work(&mut entry.value)
    }

    fn make_room(&self, queue: &mut EvictionQueue, now: Time, limits: MapLimits) {
        let mut removals = 0;
        let mut second_chances = MAX_SECOND_CHANCES;
        while let Some(&(key, queued)) = queue.keys.front() {
            let is_full = queue.keys.len() >= limits.entries;
            let may_have_expired = second_chances > 0 && limits.has_expired(queued, now);
            if removals == MAX_REMOVALS || !(is_full || may_have_expired) {
                return;
            }
            queue.keys.pop_front();
            let last_used = self.map.get(&key).map_or(queued, |entry| entry.last_used);
            let is_live = !limits.has_expired(last_used, now);
            if is_live && last_used > queued && second_chances > 0 {
                second_chances -= 1;
                queue.keys.push_back((key, last_used));
                continue;
            }
            self.map.remove(&key);
            removals += 1;
            queue.evictions += u64::from(is_live);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: MapLimits = MapLimits { entries: 3, idle_ms: 100 };

    fn at(ms: u64) -> Time {
        Time::ZERO.plus_ms(ms)
    }

    #[test]
    fn a_used_entry_outlasts_an_unused_one_and_both_expire() {
        let map = ExpiringMap::<u32>::default();
        (1..=3).for_each(|key| map.with_or_default(key, at(key), LIMITS, |value| *value = 7));
        assert_eq!(map.with(1, at(10), LIMITS, |value| *value), Some(7));
        map.with_or_default(4, at(11), LIMITS, |_| ());
        assert_eq!([1, 2, 3].map(|key| map.with(key, at(12), LIMITS, |_| ()).is_some()), [true, false, true]);
        assert_eq!(map.with(1, at(112), LIMITS, |_| ()), None);
        assert_eq!(map.with_or_default(3, at(112), LIMITS, |value| *value), 0);
        map.with_or_default(5, at(500), LIMITS, |_| ());
        assert_eq!((map.len(), map.evictions()), (1, 1));
    }

    #[test]
    fn many_threads_keep_it_within_its_bound() {
        let (map, bound) = (ExpiringMap::<u32>::default(), MapLimits { entries: 50, idle_ms: 1000 });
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
