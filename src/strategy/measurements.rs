//! What a strategy has measured, by prefix.
//!
//! Each PIT shard has its own copy, under a lock that only the shard's worker takes. An Interest and its Data have
//! the same shard, so a copy is consistent in itself. Copies learn from each other by merging with a shared table:
//! on every use while traffic is light, and otherwise at a bounded rate, so that busy workers share no cache line per
//! packet. A forwarder with one shard never merges.

use parking_lot::MutexGuard;

use super::StrategyCx;
use super::per_shard::PerShard;
use crate::table::{ExpiringMap, LimitEvent, MapLimits, Recent, Time};

/// In each millisecond, a shard merges on this many uses whether or not the entry is due.
const EAGER_MERGES_PER_MS: u32 = 16;
/// It then merges only the entries that are due, up to this many merges in all.
const MAX_MERGES_PER_MS: u32 = 64;
/// An entry is due this long after its last merge.
const MERGE_INTERVAL_MS: u64 = 100;
/// An entry in use moves to the back of the eviction order only this often, which spares most packets the cost.
const TOUCH_INTERVAL_MS: u64 = 1000;

/// One prefix's measurements.
pub trait Measurement: Default + Clone {
    /// Takes in what other shards have measured. The result then replaces `shared`.
    ///
    /// It may meet the same values again, so take the newer or the larger, and do not add.
    fn merge(&mut self, shared: &Self);
}

/// What a strategy has measured, in a bounded table. Each worker has its own copy, and copies merge now and then.
///
/// Keys come from [`StrategyCx::route_key`] or [`StrategyCx::name_key`]. The config's `limits.measurements` is the bound,
/// past which an entry that has not been used lately goes.
///
/// `L` is further state that each shard keeps to itself.
pub struct Measurements<V, L = ()> {
    shards: PerShard<Shard<V, L>>,
    shared: ExpiringMap<V>,
    lifetime_ms: u64,
}

struct Shard<V, L> {
    entries: Recent<Entry<V>>,
    max_entries: usize,
    merges: MergeBudget,
    /// The latest keys whose buckets have been prefetched, oldest first.
    prefetched: [u64; 4],
    local: L,
}

#[derive(Default)]
#[repr(C)]
struct Entry<V> {
    // `repr(C)` keeps the times in the cache line of the value's first fields.
    last_used: Time,
    next_touch: Time,
    next_merge: Time,
    value: V,
}

#[derive(Default)]
struct MergeBudget {
    renews_at: Time,
    used: u32,
}

impl MergeBudget {
    fn take(&mut self, now: Time, is_due: bool) -> bool {
        if self.renews_at <= now {
            *self = Self { renews_at: now.plus_ms(1), used: 0 };
        }
        let is_allowed = self.used < if is_due { MAX_MERGES_PER_MS } else { EAGER_MERGES_PER_MS };
        self.used += u32::from(is_allowed);
        is_allowed
    }
}

impl<V: Measurement, L: Default> Measurements<V, L> {
    /// An entry that goes unused for `lifetime_ms` starts afresh.
    pub fn new(lifetime_ms: u64) -> Self {
        Self { shards: PerShard::default(), shared: ExpiringMap::default(), lifetime_ms }
    }

    /// Calls `work` with the measurements under `key`, which start as the default. It must not use this same table.
    #[inline]
    pub fn update<T>(
        &self,
        cx: &mut StrategyCx<'_>,
        key: u64,
        work: impl FnOnce(&mut V, &mut StrategyCx<'_>) -> T,
    ) -> T {
        self.with(cx, key, |value, _, cx| work(value, cx))
    }

    /// As [`update`](Self::update), also with the shard's own state.
    #[inline]
    pub(crate) fn with<T>(
        &self,
        cx: &mut StrategyCx<'_>,
        key: u64,
        work: impl FnOnce(&mut V, &mut L, &mut StrategyCx<'_>) -> T,
    ) -> T {
        let limits = cx.limits.for_measurements(self.lifetime_ms);
        let Shard { entries, merges, local, .. } = &mut *self.lock_shard(cx);
        let entry = match entries.peek(key) {
            Some(entry) if cx.now < entry.next_touch => entry,
            _ => touch_or_insert(entries, key, cx, limits),
        };
        if limits.has_expired(entry.last_used, cx.now) {
            entry.value = V::default();
        }
        entry.last_used = entry.last_used.max(cx.now);
        let should_merge = cx.shard_count > 1 && merges.take(cx.now, entry.next_merge <= cx.now);
        if should_merge {
            self.merge(entry, key, cx.now, limits);
        }
        let result = work(&mut entry.value, local, cx);
        if should_merge {
            self.merge(entry, key, cx.now, limits);
        }
        result
    }

    /// Starts loading the bucket of `key`, and the measurements of a key that was given a few calls ago.
    #[inline]
    pub(crate) fn prefetch(&self, shard: usize, key: u64) {
        let Some(mut shard) = self.shards.lock_if_made(shard) else { return };
        let [oldest, second, third, latest] = shard.prefetched;
        shard.prefetched = [second, third, latest, key];
        shard.entries.prefetch_bucket(key);
        shard.entries.prefetch_value(oldest);
    }

    /// A copy of the measurements under `key`, if there are any.
    #[inline]
    pub fn get(&self, cx: &StrategyCx<'_>, key: u64) -> Option<V> {
        let limits = cx.limits.for_measurements(self.lifetime_ms);
        let Shard { entries, merges, .. } = &mut *self.lock_shard(cx);
        let Some(entry) = entries.peek(key).filter(|entry| !limits.has_expired(entry.last_used, cx.now)) else {
            if cx.shard_count > 1 && merges.take(cx.now, true) {
                return self.shared.with(key, cx.now, limits, |shared| shared.clone());
            }
            return None;
        };
        entry.last_used = entry.last_used.max(cx.now);
        if cx.shard_count > 1 && merges.take(cx.now, entry.next_merge <= cx.now) {
            self.merge(entry, key, cx.now, limits);
        }
        Some(entry.value.clone())
    }

    /// What all shards together have measured under `key`. It needs no Interest, and leaves the table as it is.
    pub(crate) fn peek(&self, now: Time, key: u64) -> V {
        let mut all = V::default();
        for mut shard in (0..).map_while(|number| self.shards.lock_if_made(number)) {
            if let Some(entry) = shard.entries.peek(key).filter(|it| now < it.last_used.plus_ms(self.lifetime_ms)) {
                all.merge(&entry.value);
            }
        }
        all
    }

    #[inline]
    fn lock_shard(&self, cx: &StrategyCx<'_>) -> MutexGuard<'_, Shard<V, L>> {
        let max_entries = cx.limits.measurements;
        let mut shard = self.shards.lock(cx, || Shard {
            entries: Recent::new(max_entries),
            max_entries,
            merges: MergeBudget::default(),
            prefetched: [0; _],
            local: L::default(),
        });
        if shard.max_entries != max_entries {
            shard.max_entries = max_entries;
            shard.entries = Recent::new(max_entries);
        }
        shard
    }

    #[cold]
    fn merge(&self, entry: &mut Entry<V>, key: u64, now: Time, limits: MapLimits) {
        entry.next_merge = now.plus_ms(MERGE_INTERVAL_MS);
        self.shared.with_or_default(key, now, limits, |shared| {
            entry.value.merge(shared);
            shared.clone_from(&entry.value);
        });
    }
}

fn touch_or_insert<'a, V: Default>(
    entries: &'a mut Recent<Entry<V>>,
    key: u64,
    cx: &StrategyCx<'_>,
    limits: MapLimits,
) -> &'a mut Entry<V> {
    if entries.touch(key).is_none() {
        let evicted = entries.insert(key, Entry { last_used: cx.now, ..Entry::default() });
        if evicted.is_some_and(|evicted| !limits.has_expired(evicted.last_used, cx.now)) {
            cx.limit_events.count(LimitEvent::MeasurementEvicted);
        }
    }
    let entry = entries.peek(key).expect("it was just touched or inserted");
    entry.next_touch = cx.now.plus_ms(TOUCH_INTERVAL_MS);
    entry
}
