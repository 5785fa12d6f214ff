//! Says, without a lock, which shards may have cached Data under a prefix. With many shards, a `CanBePrefix` Interest
//! then visits only those.
//!
//! Each shard keeps a Bloom filter of the prefixes of its names. Nothing can be taken out of a Bloom filter, so it has
//! two generations: packets enter the newer, and the older is cleared once its surviving packets have been moved over.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;

use super::ContentStore;
use super::prefix_hash::PrefixHashes;
use crate::wire::Name;

/// A filter has one to two words for each packet. With four new prefixes in every name, under one answer in a
/// hundred is then a false yes.
const MIN_WORDS: usize = 256;
const BITS_PER_PREFIX: usize = 5;
/// A longer prefix is asked about by this many of its components.
const MAX_DEPTH: usize = 16;
/// While survivors are moved over, this many slots are looked at for each packet that enters.
const SWEPT_PER_INSERTION: u32 = 8;

/// The two generations lie side by side, so that a question reads one cache line.
type Word = [AtomicU64; 2];
/// There is a power of two of words.
type Filter = Arc<[Word]>;

fn empty_filter(words: usize) -> Filter {
    (0..words).map(|_| Word::default()).collect()
}

/// The high half of a prefix's hash chooses its word.
#[inline]
fn word_for(filter: &[Word], hash: u64) -> &Word {
    &filter[(hash >> 32) as usize & (filter.len() - 1)]
}

/// The low half chooses its bits there.
#[inline]
fn bits_for(hash: u64) -> u64 {
    (0..BITS_PER_PREFIX).fold(0, |bits, part| bits | 1 << (hash >> (6 * part) & 63))
}

/// The filters of all shards.
pub struct CachedPrefixes {
    seed: u64,
    filters: Mutex<Vec<Filter>>,
    /// Rises whenever a shard replaces its filter with one of another size.
    version: AtomicU64,
}

impl CachedPrefixes {
    pub fn new(seed: u64, shards: usize) -> Arc<Self> {
        let filters = (0..shards).map(|_| empty_filter(MIN_WORDS)).collect();
        Arc::new(Self { seed, filters: Mutex::new(filters), version: AtomicU64::new(1) })
    }
}

/// One worker's view of the filters.
pub struct CachedPrefixReader {
    shared: Arc<CachedPrefixes>,
    filters: Vec<Filter>,
    version: u64,
}

impl CachedPrefixReader {
    pub fn new(shared: Arc<CachedPrefixes>) -> Self {
        Self { shared, filters: Vec::new(), version: 0 }
    }

    /// Lets go of filters that have been replaced.
    #[inline]
    pub fn refresh(&mut self) {
        let version = self.shared.version.load(Acquire);
        if version != self.version {
            std::hint::cold_path();
            self.filters.clone_from(&self.shared.filters.lock());
            self.version = version;
        }
    }

    /// A bit for each shard that may have a name which is longer than `prefix` and starts with it.
    pub fn shards_under(&mut self, prefix: Name<'_>) -> u64 {
        self.refresh();
        let Some(prefix) = PrefixHashes::new(prefix, self.shared.seed).take(MAX_DEPTH).last() else {
            return u64::MAX >> (u64::BITS as usize - self.filters.len());
        };
        let bits = bits_for(prefix.hash);
        self.filters.iter().rev().fold(0, |shards, filter| {
            let [first, second] = word_for(filter, prefix.hash);
            let may_have = (first.load(Relaxed) & bits == bits) | (second.load(Relaxed) & bits == bits);
            shards << 1 | u64::from(may_have)
        })
    }
}

/// Keeps one shard's filter up to date.
pub struct CachedPrefixWriter {
    shared: Arc<CachedPrefixes>,
    shard: usize,
    filter: Filter,
    /// The generation that packets enter.
    newer: bool,
    insertions: usize,
    /// The slots below this hold no packet of the older generation.
    swept_to: u32,
}

impl CachedPrefixWriter {
    pub fn new(shared: Arc<CachedPrefixes>, shard: usize) -> Self {
        let filter = shared.filters.lock()[shard].clone();
        Self { shared, shard, filter, newer: false, insertions: 0, swept_to: 0 }
    }

    /// Its memory, or what it will need if it doubles with this many packets.
    pub fn memory(&self, packets: usize) -> usize {
        size_of::<Word>() * self.filter.len().max(2 * packets)
    }

    /// Takes note of a packet that has just been cached.
    #[inline(never)]
    pub fn insert(&mut self, slot: u32, name: Name<'_>, store: &mut ContentStore) {
        self.enter_name(name);
        store.set_generation(slot, self.newer);
        self.insertions += 1;
        if store.len() > self.filter.len() {
            self.resize(store);
        } else if self.insertions > store.len().max(MIN_WORDS) {
            // By now most packets of the older generation have left of their own accord.
            self.sweep(store);
        }
    }

    /// Takes note of packets that have changed slot, which the sweep could otherwise miss, and of a smaller cache.
    pub fn after_compaction(&mut self, moved_to: impl Iterator<Item = u32>, store: &mut ContentStore) {
        if self.filter.len() > MIN_WORDS.max(4 * store.len()) {
            return self.resize(store);
        }
        for slot in moved_to {
            self.enter(slot, store);
        }
    }

    fn enter(&self, slot: u32, store: &mut ContentStore) {
        self.enter_name(store.name(slot));
        store.set_generation(slot, self.newer);
    }

    #[inline]
    fn enter_name(&self, name: Name<'_>) {
        for prefix in PrefixHashes::new(name, self.shared.seed).take(MAX_DEPTH) {
            // Data of the very name is in the Interest's own shard, and needs no filter.
            if prefix.end == name.as_bytes().len() {
                break;
            }
            let word = &word_for(&self.filter, prefix.hash)[usize::from(self.newer)];
            let (held, bits) = (word.load(Relaxed), bits_for(prefix.hash));
            // A needless write would take the cache line from the workers that read it.
            if held & bits != bits {
                word.store(held | bits, Relaxed);
            }
        }
    }

    fn sweep(&mut self, store: &mut ContentStore) {
        for slot in self.swept_to..self.swept_to + SWEPT_PER_INSERTION {
            if store.generation(slot) == Some(!self.newer) {
                self.enter(slot, store);
            }
        }
        self.swept_to += SWEPT_PER_INSERTION;
        if self.swept_to as usize >= store.slot_count() {
            self.start_generation();
        }
    }

    /// No packet may be in the older generation.
    fn start_generation(&mut self) {
        self.newer = !self.newer;
        for word in self.filter.iter() {
            word[usize::from(self.newer)].store(0, Relaxed);
        }
        self.insertions = 0;
        self.swept_to = 0;
    }

    #[cold]
    fn resize(&mut self, store: &mut ContentStore) {
        self.filter = empty_filter(store.len().next_power_of_two().max(MIN_WORDS));
        for slot in 0..store.slot_count() as u32 {
            if store.generation(slot).is_some() {
                self.enter(slot, store);
            }
        }
        self.start_generation();
        self.shared.filters.lock()[self.shard] = self.filter.clone();
        self.shared.version.fetch_add(1, Release);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;
    use crate::table::{CsMeta, hash_name};
    use crate::wire::{Data, DataBuilder, NameBuf};

    #[test]
    fn it_keeps_every_cached_prefix_through_many_generations_and_forgets_the_others() {
        let shared = CachedPrefixes::new(3, 2);
        let (mut reader, mut writer) = (CachedPrefixReader::new(shared.clone()), CachedPrefixWriter::new(shared, 1));
        let (mut store, mut evictable) = (ContentStore::default(), VecDeque::new());
        let name = |object: usize| format!("/site/{object}/v=1/seg=0").parse::<NameBuf>().unwrap();
        for object in 0..8000 {
            let mut wire = Vec::new();
            DataBuilder::new(name(object).as_name(), b"").encode_unsigned(&mut wire);
            let data = Data::parse(&wire).unwrap();
            let slot = store.insert(hash_name(data.name(), 3), &data, CsMeta::default());
            writer.insert(slot, data.name(), &mut store);
            if object % 100 != 0 {
                evictable.push_back(slot);
            }
            if evictable.len() > 600 {
                store.remove(evictable.pop_front().unwrap());
            }
            assert_eq!(reader.shards_under(name(object / 200 * 100).as_name().prefix(2)), 0b10);
        }
        assert!(store.slots().all(|slot| reader.shards_under(store.name(slot).prefix(3)) == 0b10));
        let remembered = (0..5000).filter(|object| reader.shards_under(name(*object).as_name().prefix(2)) != 0);
        assert!((50..80).contains(&remembered.count()));
    }
}
