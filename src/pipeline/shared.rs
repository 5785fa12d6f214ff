//! The state that all workers of one forwarder share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::cache::Cache;
use super::counters::WorkerCounters;
use super::disk::DiskShard;
use super::handoff::RingReceiver;
use super::sampling::Samples;
use super::settings::MAX_POLICY_SLOTS;
use super::traceroute::TracerouteRates;
use super::{CacheSettings, Capacity, Settings, Tables};
use crate::policy::ShardInfo;
use crate::table::{
    CachedPrefixWriter, CachedPrefixes, ExpiringMap, LimitEvents, PendingPrefixes, Pit, ProbeState, Tfib,
};
use crate::wire::Name;

/// A cache is split only into parts of at least this many packets, since policies behave otherwise in many small ones.
const MIN_PACKETS_PER_SHARD: u64 = 256;
/// Sets of shards are 64-bit masks.
pub const MAX_SHARDS: usize = 64;
/// With fewer shards, it costs less to search all of them than to keep filters of their prefixes.
const MIN_SHARDS_FOR_PREFIX_FILTERS: usize = 3;

/// The part of the PIT and of the cache for the names with some range of hashes.
pub struct Shard {
    pub number: usize,
    pub pit: Pit,
    pub cache: Cache,
    pub disk: Option<Box<DiskShard>>,
    /// A ring from each member of the group of workers.
    pub inbox: Vec<RingReceiver>,
    /// The worker that ran packets or timers here last.
    pub last_worker_id: usize,
}

/// Keeps a value off its neighbours' cache lines.
#[derive(Default)]
#[repr(align(128))]
pub struct CachePadded<T>(T);

impl<T> std::ops::Deref for CachePadded<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// What only [`Control`](super::Control) touches.
pub struct Administration {
    pub cache: CacheSettings,
    /// Old tables that a worker may still hold. Freeing them here keeps that work off the workers.
    pub retired: Vec<Arc<Tables>>,
}

pub struct Shared {
    pub seed: u64,
    pub shards: Box<[CachePadded<Mutex<Shard>>]>,
    /// By shard.
    pub owner_is_awake: Box<[CachePadded<AtomicBool>]>,
    pub pending_prefixes: Arc<PendingPrefixes>,
    pub cached_prefixes: Option<Arc<CachedPrefixes>>,
    pub tfib: Tfib,
    /// By the hash of the probe's nonce.
    pub probes: ExpiringMap<ProbeState>,
    pub tables: Arc<ArcSwap<Tables>>,
    /// The [`Tables::hops_gained`] that waiting Interests have been told of.
    pub hops_announced: AtomicU64,
    /// By worker id.
    pub counters: Box<[WorkerCounters]>,
    pub limit_events: Arc<LimitEvents>,
    pub traceroute_rates: CachePadded<TracerouteRates>,
    /// How many forwarders have each worker id. Counters are exact while none has more than one.
    pub worker_id_users: Mutex<Vec<usize>>,
    /// The latest time at which any worker ran its timers, in nanoseconds.
    pub last_tick: CachePadded<AtomicU64>,
    pub samples: CachePadded<Samples>,
    pub administration: Mutex<Administration>,
}

/// What each shard's admission policy is told about it.
pub fn shard_infos(cache: &CacheSettings, shards: usize, seed: u64) -> impl Iterator<Item = ShardInfo> {
    let slots = move |shard| cache.capacity.share(shard, shards).policy_slots().min(MAX_POLICY_SLOTS / shards);
    let cache_bytes = match cache.capacity {
        Capacity::Bytes(bytes) => Some(bytes),
        Capacity::Packets(_) => None,
    };
    (0..shards).map(move |shard| ShardInfo { slots: slots(shard), shards, seed, cache_bytes })
}

/// One for each worker, unless the cache is too small for that.
fn shard_count(settings: &Settings) -> usize {
    let allowed = match settings.capacity.packets() {
        0 => u64::MAX,
        packets => packets / MIN_PACKETS_PER_SHARD,
    };
    (settings.workers as u64).min(allowed).clamp(1, MAX_SHARDS as u64) as usize
}

impl Shared {
    pub fn new(settings: Settings) -> Self {
        let shards = shard_count(&settings);
        // One more than there are workers, for the forwarder that a daemon makes only to get its control.
        let worker_ids = settings.workers.max(1) + 1;
        let Settings { seed, capacity, admission, replacement, strategy, .. } = settings;
        let cache_settings = CacheSettings { capacity, admission, replacement, admit: true, serve: true };

        let mut tables = Tables::new(seed, worker_ids);
        tables.set_strategy(Name::ROOT, &strategy);
        tables.set_pricing(cache_settings.admission.pricing());
        tables.is_cache = capacity.packets() != 0;

        let pending_prefixes = Arc::new(PendingPrefixes::new(seed, shards));
        let cached_prefixes = (shards >= MIN_SHARDS_FOR_PREFIX_FILTERS).then(|| CachedPrefixes::new(seed, shards));
        let replacement = cache_settings.replacement_in_use();
        let new_shard = |(number, admission)| {
            let prefix_filter = cached_prefixes.clone().map(|filters| CachedPrefixWriter::new(filters, number));
            let mut cache = Cache::new(admission, replacement.instance(), prefix_filter, seed, number);
            cache.resize(&cache_settings, capacity.share(number, shards));
            let pit = Pit::new(pending_prefixes.clone());
            CachePadded(Mutex::new(Shard { number, pit, cache, disk: None, inbox: Vec::new(), last_worker_id: 0 }))
        };
        let admissions = cache_settings.admission.instances(shard_infos(&cache_settings, shards, seed));
        Self {
            seed,
            shards: admissions.into_iter().enumerate().map(new_shard).collect(),
            owner_is_awake: (0..shards).map(|_| CachePadded::default()).collect(),
            pending_prefixes,
            cached_prefixes,
            tfib: Tfib::default(),
            probes: ExpiringMap::default(),
            tables: Arc::new(ArcSwap::from_pointee(tables)),
            hops_announced: AtomicU64::new(0),
            counters: (0..worker_ids).map(|_| WorkerCounters::default()).collect(),
            limit_events: Arc::default(),
            traceroute_rates: CachePadded::default(),
            worker_id_users: Mutex::new(vec![0; worker_ids]),
            last_tick: CachePadded::default(),
            samples: CachePadded::default(),
            administration: Mutex::new(Administration { cache: cache_settings, retired: Vec::new() }),
        }
    }

    /// The top 16 bits of a name's hash choose its shard. The tables within it use the others.
    #[inline(always)]
    pub fn shard_number(&self, hash: u64) -> usize {
        ((hash >> 48) as usize * self.shards.len()) >> 16
    }

    /// The lowest hash that belongs to a shard.
    pub fn first_hash_of(&self, shard: usize) -> u64 {
        ((shard << 16).div_ceil(self.shards.len()) as u64) << 48
    }

    #[inline]
    pub fn shard(&self, hash: u64) -> &Mutex<Shard> {
        &self.shards[self.shard_number(hash)]
    }

    /// A bit for each shard.
    pub fn all_shards(&self) -> u64 {
        u64::MAX >> (MAX_SHARDS - self.shards.len())
    }
}
