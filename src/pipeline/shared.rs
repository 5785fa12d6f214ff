//! The state that all workers of one forwarder share.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::cache::Cache;
use super::counters::Lane;
use super::{CacheSettings, Settings, Tables};
use crate::policy::Site;
use crate::table::{ExpiringMap, LimitEvents, Pit, PrefixFilter, ProbeState, Tfib};
use crate::wire::{Name, NameBuf};

/// A cache is split only into parts this large, since policies behave otherwise in many small ones.
const SMALLEST_SHARD: u64 = 1024;
/// Enough that two workers seldom want the same one, and few enough that a burst has several packets for each.
const SHARDS_PER_WORKER: usize = 2;
pub const MOST_SHARDS: usize = 64;
/// Policies size their own tables by the slots, which a careless capacity must not make enormous.
const MOST_SLOTS: u64 = 1 << 24;

pub struct Shard {
    pub pit: Pit,
    pub cache: Cache,
}

/// Keeps a value off its neighbours' cache lines.
#[repr(align(128))]
pub struct Apart<T>(pub T);

/// What only [`Control`](super::Control) touches.
pub struct Administration {
    pub cache: CacheSettings,
    /// Old tables that a worker may still hold. Freeing them here keeps that work off the workers.
    pub retired: Vec<Arc<Tables>>,
}

pub struct Shared {
    pub seed: u64,
    /// A power of two of them.
    pub shards: Box<[Apart<Mutex<Shard>>]>,
    pub prefix_pit: Apart<Mutex<Pit>>,
    pub prefix_filter: Arc<PrefixFilter>,
    pub tfib: Tfib,
    /// By the hash of the probe's nonce.
    pub trails: ExpiringMap<ProbeState>,
    pub tables: Arc<ArcSwap<Tables>>,
    /// The [`Tables::hops_gained`] that waiting Interests have been told of.
    pub hops_announced: AtomicU64,
    pub lanes: Box<[Lane]>,
    pub limit_events: Arc<LimitEvents>,
    /// How many forwarders write to each lane.
    pub lane_users: Mutex<Vec<usize>>,
    /// The latest time at which any worker ran its timers, in nanoseconds.
    pub last_tick: Apart<AtomicU64>,
    pub samples: Apart<Mutex<Vec<(NameBuf, u64)>>>,
    pub administration: Mutex<Administration>,
}

pub fn sites(cache: &CacheSettings, shards: usize, seed: u64) -> impl Iterator<Item = Site> {
    let slots = move |shard| cache.capacity.share(shard, shards).packets().clamp(1, MOST_SLOTS / shards as u64);
    (0..shards).map(move |shard| Site { slots: slots(shard) as usize, shards, seed })
}

fn shard_count(settings: &Settings) -> usize {
    let wanted = if settings.workers > 1 { settings.workers.saturating_mul(SHARDS_PER_WORKER) } else { 1 };
    let allowed = match settings.capacity.packets() {
        0 => u64::MAX,
        packets => (packets / SMALLEST_SHARD).max(1),
    };
    wanted.min(MOST_SHARDS).next_power_of_two().min(1 << allowed.ilog2().min(MOST_SHARDS.ilog2()))
}

impl Shared {
    pub fn new(settings: Settings) -> Self {
        // One lane more than workers, for the forwarder that a daemon makes only to get its control.
        let (shards, lanes) = (shard_count(&settings), settings.workers.max(1) + 1);
        let Settings { seed, capacity, admission, replacement, strategy, .. } = settings;
        let cache = CacheSettings { capacity, admission, replacement, admit: true, serve: true };
        let mut tables = Tables::new(seed, lanes);
        tables.set_strategy(Name::ROOT, &strategy);
        tables.set_pricing(cache.admission.pricing());
        tables.is_cache = capacity.packets() != 0;
        let shard = |(number, admission)| {
            let mut own = Cache::new(admission, cache.replacement.instance(), seed, number);
            own.resize(&cache, capacity.share(number, shards));
            Apart(Mutex::new(Shard { pit: Pit::default(), cache: own }))
        };
        let prefix_filter = Arc::new(PrefixFilter::new());
        Self {
            seed,
            shards: cache.admission.instances(sites(&cache, shards, seed)).into_iter().enumerate().map(shard).collect(),
            prefix_pit: Apart(Mutex::new(Pit::for_prefixes(prefix_filter.clone()))),
            prefix_filter,
            tfib: Tfib::default(),
            trails: ExpiringMap::default(),
            tables: Arc::new(ArcSwap::from_pointee(tables)),
            hops_announced: AtomicU64::new(0),
            lanes: (0..lanes).map(|_| Lane::default()).collect(),
            limit_events: Arc::default(),
            lane_users: Mutex::new(vec![0; lanes]),
            last_tick: Apart(AtomicU64::new(0)),
            samples: Apart(Mutex::default()),
            administration: Mutex::new(Administration { cache, retired: Vec::new() }),
        }
    }

    #[inline(always)]
    pub fn shard_number(&self, hash: u64) -> usize {
        (hash >> (64 - MOST_SHARDS.ilog2())) as usize & (self.shards.len() - 1)
    }

    #[inline(always)]
    pub fn shard(&self, hash: u64) -> &Mutex<Shard> {
        &self.shards[self.shard_number(hash)].0
    }

    /// Visits every PIT, each under its lock.
    pub fn each_pit(&self, mut visit: impl FnMut(&mut Pit)) {
        self.shards.iter().for_each(|shard| visit(&mut shard.0.lock().pit));
        visit(&mut self.prefix_pit.0.lock());
    }
}
