//! The cache by itself, for simulating a router whose producers answer in no time.
//!
//! No Interest is ever pending there, so the PIT, the FIB and the strategy decide nothing. The policies get the same
//! calls as from the pipelines, in the same order. There must be one shard.

use super::context::PipelineCx;
use crate::table::{CsMeta, FaceId, hash_name};
use crate::wire::{Data, Name, Tags};

/// The most names that are prefetched together.
pub(crate) const MAX_PREFETCHED: usize = 32;

/// A consumer's Interest for exactly one name.
pub(crate) struct Lookup<'a> {
    pub name: Name<'a>,
    /// From [`PipelineCx::prefetch_names`].
    pub hash: u64,
    pub must_be_fresh: bool,
}

impl PipelineCx<'_> {
    /// Gives the names' hashes, and starts loading what their lookups and evictions will touch.
    pub(super) fn prefetch_names<'n>(&self, names: impl Iterator<Item = Name<'n>>, hashes: &mut Vec<u64>) {
        let cache = &mut self.shared.shards[0].lock().cache;
        hashes.clear();
        for name in names.take(MAX_PREFETCHED) {
            let hash = hash_name(name, self.shared.seed);
            cache.prefetch_bucket(hash);
            hashes.push(hash);
        }
        let mut victims = [0; MAX_PREFETCHED];
        let victim_count = cache.likely_victims(&mut victims);
        for &victim in &victims[..victim_count] {
            cache.store.prefetch_victim_entry(victim);
        }
        let mut hits = [None; MAX_PREFETCHED];
        for (hit, &hash) in hits.iter_mut().zip(&*hashes) {
            *hit = cache.prefetch_hit(hash);
        }
        for &victim in &victims[..victim_count] {
            cache.prefetch_victim(victim);
        }
        for hit in hits.into_iter().flatten() {
            cache.store.prefetch_packet(hit);
        }
    }

    /// Returns whether it is a hit. If not, the Data from `produce` is offered to the cache.
    #[inline]
    pub(super) fn look_up_or_produce<'d>(&mut self, lookup: &Lookup<'_>, produce: impl FnOnce() -> Data<'d>) -> bool {
        let (now, &Lookup { name, hash, must_be_fresh }) = (self.now, lookup);
        let cache = &mut self.shared.shards[0].lock().cache;
        let hit = cache.find(hash, name, None, must_be_fresh.then_some(now));
        cache.note_interest(now, name, hash, hit);
        if hit.is_some() {
            return true;
        }
        let data = produce();
        if cache.admits() {
            let mut offer = self.offer(hash, &data, &Tags::default(), None, Some(now));
            let meta = CsMeta { fresh_until: now.plus_ms(data.freshness_ms()), ..CsMeta::default() };
            self.keep_in_memory(cache, &data, &mut offer, meta, FaceId::NULL);
        }
        false
    }
}
