//! Changing and inspecting a forwarder while it runs.

use std::mem::discriminant;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::MutexGuard;

use super::shared::{Administration, Shared, shard_infos};
use super::{CacheSettings, Counters, Forwarder, PacketCounts, Tables};
use crate::table::{CsMeta, FaceId, LimitEvents, Time, hash_name};
use crate::wire::{Data, Name, NameBuf};

/// Packets evicted before a shard's lock is offered to the workers again.
const EVICTIONS_PER_LOCK: usize = 1024;

/// A handle on a forwarder's shared state, for any thread.
#[derive(Clone)]
pub struct Control(pub(super) Arc<Shared>);

impl Control {
    /// The forwarder of one more worker. Counters are exact for as many as [`Settings::workers`](super::Settings).
    pub fn forwarder(&self) -> Forwarder {
        Forwarder::join(self.0.clone())
    }

    /// The present tables.
    pub fn tables(&self) -> Arc<Tables> {
        self.0.tables.load_full()
    }

    /// Changes the tables. Workers go on meanwhile, and see all of the change or none of it from their next call.
    /// `change` must not itself change this forwarder.
    pub fn update<T>(&self, change: impl FnOnce(&mut Tables) -> T) -> T {
        self.publish(&mut self.0.administration.lock(), change)
    }

    fn publish<T>(&self, administration: &mut Administration, change: impl FnOnce(&mut Tables) -> T) -> T {
        let mut tables = Tables::clone(&self.0.tables.load());
        tables.version += 1;
        let result = change(&mut tables);
        administration.retired.push(self.0.tables.swap(Arc::new(tables)));
        administration.retired.retain(|old| Arc::strong_count(old) > 1);
        result
    }

    /// The totals, and the tables' sizes.
    pub fn counters(&self) -> Counters {
        let mut counters = Counters::sum(&self.0.counters);
        for shard in &self.0.shards {
            let shard = shard.lock();
            counters.pit_entries += shard.pit.len() as u64;
            counters.pit_bytes += shard.pit.bytes() as u64;
            counters.cache_entries += shard.cache.store.len() as u64;
            counters.cache_bytes += shard.cache.bytes() as u64;
        }
        counters.tfib_entries = self.0.tfib.len() as u64;
        counters.tfib_evictions = self.0.tfib.evictions();
        counters.probe_entries = self.0.probes.len() as u64;
        counters.probe_evictions = self.0.probes.evictions();
        counters
    }

    /// The daemon counts its own limits here too, so that all are shown and logged alike.
    pub(crate) fn limit_events(&self) -> &Arc<LimitEvents> {
        &self.0.limit_events
    }

    /// One face's packets.
    pub fn face_counters(&self, id: FaceId) -> Option<PacketCounts> {
        Some(PacketCounts::sum(self.0.tables.load().faces.get(id)?.traffic.iter()))
    }

    /// Whether the cache holds Data of exactly this name. Asking changes nothing.
    pub fn is_cached(&self, name: Name<'_>) -> bool {
        let hash = hash_name(name, self.0.seed);
        !self.0.shard(hash).lock().cache.store.named(hash, name).is_empty()
    }

    /// Visits the name of every cached packet, under its shard's lock.
    pub(crate) fn each_cached(&self, mut visit: impl FnMut(Name<'_>)) {
        for shard in &self.0.shards {
            let store = &shard.lock().cache.store;
            for slot in store.slots() {
                visit(store.name(slot));
            }
        }
    }

    pub(crate) fn cache_settings(&self) -> CacheSettings {
        self.0.administration.lock().cache.clone()
    }

    /// Changes the cache and keeps its packets, but for those over a lower capacity. Returns the new settings.
    /// The admission policy starts afresh if it or the capacity changed.
    pub(crate) fn configure_cache(&self, change: impl FnOnce(&mut CacheSettings)) -> CacheSettings {
        let mut administration = self.0.administration.lock();
        let old = administration.cache.clone();
        change(&mut administration.cache);
        let (new, shards) = (administration.cache.clone(), self.0.shards.len());
        let now = Time::from_nanos(self.0.last_tick.load(Relaxed));
        let restarts = (new.capacity, &new.admission) != (old.capacity, &old.admission);
        let replacement = new.replacement_in_use();
        // A replacement policy keeps sizes in the unit of the capacity.
        let changes_unit = discriminant(&new.capacity) != discriminant(&old.capacity);
        let mut admissions =
            new.admission.instances(shard_infos(&new, shards, self.0.seed).filter(|_| restarts)).into_iter();
        let mut has_disk = false;
        for (number, shard) in self.0.shards.iter().enumerate() {
            let mut shard = shard.lock();
            if let Some(disk) = &mut shard.disk {
                disk.admits = new.admit;
                has_disk = true;
            }
            if let Some(admission) = admissions.next() {
                shard.cache.set_admission(admission);
            }
            shard.cache.resize(&new, new.capacity.share(number, shards));
            while !shard.cache.trim(now, EVICTIONS_PER_LOCK) {
                MutexGuard::bump(&mut shard);
            }
            if changes_unit || replacement != old.replacement_in_use() {
                shard.cache.set_replacement(now, replacement.instance());
            }
        }
        self.publish(&mut administration, |tables| {
            tables.is_cache = new.capacity.packets() != 0 || has_disk;
            tables.set_pricing(new.admission.pricing());
        });
        new
    }

    /// Erases at most `limit` cached packets under `prefix`, in canonical order. Returns how many, and whether
    /// more remain.
    pub(crate) fn erase_cached(&self, prefix: Name<'_>, limit: usize) -> (usize, bool) {
        let first_in = |number: usize| {
            let store = &mut self.0.shards[number].lock().cache.store;
            store.first_under(prefix, None).map(|slot| store.name(slot).to_buf())
        };
        let mut firsts: Vec<_> = (0..self.0.shards.len()).map(first_in).collect();
        let mut erased = 0;
        while let Some((name, number)) =
            firsts.iter().zip(0..).filter_map(|(name, at)| Some((name.as_ref()?, at))).min()
        {
            if erased == limit {
                return (erased, true);
            }
            let mut shard = self.0.shards[number].lock();
            if let Some(slot) = shard.cache.store.named(hash_name(name.as_name(), self.0.seed), name.as_name()).first()
            {
                shard.cache.erase(*slot);
                erased += 1;
            }
            drop(shard);
            firsts[number] = first_in(number);
        }
        (erased, false)
    }

    /// See [`Cache::count_declared_sizes`](super::cache::Cache::count_declared_sizes). There must be one shard.
    pub(crate) fn count_declared_sizes(&self, bytes: u64, declared_size: fn(&[u8]) -> u64) {
        self.0.shards[0].lock().cache.count_declared_sizes(bytes, declared_size);
    }

    /// Puts Data in the cache without asking the admission policy. Returns whether it is there.
    pub(crate) fn place(&self, now: Time, data: &Data<'_>) -> bool {
        let hash = hash_name(data.name(), self.0.seed);
        let meta = CsMeta { fresh_until: now.plus_ms(data.freshness_ms()), ..CsMeta::default() };
        self.0.shard(hash).lock().cache.place(now, data, hash, meta)
    }

    /// The names sampled since the last call, each with the number of Interests that it stands for.
    pub(crate) fn take_sampled_names(&self) -> Vec<(NameBuf, u64)> {
        std::mem::take(&mut self.0.samples.lock())
    }
}
