//! Says, without a lock, which shards may have cached Data under a prefix. With many shards, a `CanBePrefix` Interest
//! then visits only those.
//!
//! Each shard keeps a Bloom filter of the prefixes of its names. Nothing can be taken out of a Bloom filter, so it has
//! two generations: packets enter the newer, and the older is cleared once its surviving packets have been moved over.
//!
//! A feed that is polled with `MustBeFresh` leaves stale versions in every shard. So a shard that has searched for
//! fresh Data in vain notes that, and keeps the note up to date as Data under that prefix comes in.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;

use super::prefix_hash::PrefixHashes;
use super::{ContentStore, Time};
use crate::wire::Name;

/// A filter has one to two words for each packet. With four new prefixes in every name, under one answer in a
/// hundred is then a false yes.
const MIN_WORDS: usize = 256;
const BITS_PER_PREFIX: usize = 5;
/// A longer prefix is asked about by this many of its components.
const MAX_DEPTH: usize = 16;
/// While survivors are moved over, this many slots are looked at for each packet that enters.
const SWEPT_PER_INSERTION: u32 = 8;

/// All that a question about one prefix reads.
#[derive(Default)]
struct Word {
    generations: [AtomicU64; 2],
    /// A [`StaleNote`] for one of the prefixes that share this word.
    note: AtomicU64,
}

/// Says that nothing under one prefix is fresh from some time on. It has 24 bits of the prefix's hash, and 40 of that
/// time in units of about a millisecond. 0 is no note.
#[derive(Clone, Copy)]
struct StaleNote(u64);

impl StaleNote {
    const TIME_BITS: u32 = 40;
    const MAX_TIME: u64 = (1 << Self::TIME_BITS) - 1;
    const NANOS_PER_UNIT: u64 = 1 << 20;

    #[inline]
    fn new(hash: u64, stale_from: Time) -> Self {
        let time = stale_from.as_nanos().div_ceil(Self::NANOS_PER_UNIT).min(Self::MAX_TIME);
        Self((hash | 1) << Self::TIME_BITS | time)
    }

    #[inline]
    fn is_about(self, hash: u64) -> bool {
        (self.0 ^ (hash | 1) << Self::TIME_BITS) >> Self::TIME_BITS == 0
    }

    #[inline]
    fn says_stale(self, hash: u64, now: Time) -> bool {
        let time = self.0 & Self::MAX_TIME;
        self.is_about(hash) && time != Self::MAX_TIME && time <= now.as_nanos() / Self::NANOS_PER_UNIT
    }
}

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

    /// A bit for each shard that may have a name which is longer than `prefix` and starts with it, and whose Data is
    /// still fresh at `fresh_at` if that is given.
    pub fn shards_under(&mut self, prefix: Name<'_>, fresh_at: Option<Time>) -> u64 {
        self.refresh();
        let Some(prefix) = PrefixHashes::new(prefix, self.shared.seed).take(MAX_DEPTH).last() else {
            return u64::MAX >> (u64::BITS as usize - self.filters.len());
        };
        let bits = bits_for(prefix.hash);
        let mut shards = 0;
        for (shard, filter) in self.filters.iter().enumerate() {
            let word = word_for(filter, prefix.hash);
            let [first, second] = &word.generations;
            if !first.load(Relaxed) & bits == 0 || !second.load(Relaxed) & bits == 0 {
                std::hint::cold_path();
                let note = StaleNote(word.note.load(Relaxed));
                shards |= u64::from(!fresh_at.is_some_and(|now| note.says_stale(prefix.hash, now))) << shard;
            }
        }
        shards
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
        self.enter_name(name, store[slot].meta.fresh_until);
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

    /// Notes that a search found nothing fresh under `prefix`.
    pub fn note_stale(&self, prefix: Name<'_>, now: Time) {
        // A longer prefix shares its word with others that may have fresh Data.
        if prefix.len() <= MAX_DEPTH {
            let hash = PrefixHashes::of(prefix, self.shared.seed);
            word_for(&self.filter, hash).note.store(StaleNote::new(hash, now).0, Relaxed);
        }
    }

    /// Takes note of a cached packet whose freshness may have changed, and puts it in the newer generation.
    pub fn enter(&self, slot: u32, store: &mut ContentStore) {
        self.enter_name(store.name(slot), store[slot].meta.fresh_until);
        store.set_generation(slot, self.newer);
    }

    #[inline]
    fn enter_name(&self, name: Name<'_>, fresh_until: Time) {
        for prefix in PrefixHashes::new(name, self.shared.seed).take(MAX_DEPTH) {
            // Data of the very name is in the Interest's own shard, and needs no filter.
            if prefix.end == name.as_bytes().len() {
                break;
            }
            let Word { generations, note } = word_for(&self.filter, prefix.hash);
            let generation = &generations[usize::from(self.newer)];
            let (held, bits) = (generation.load(Relaxed), bits_for(prefix.hash));
            // A needless write would take the cache line from the workers that read it.
            if held & bits != bits {
                generation.store(held | bits, Relaxed);
            }
            let old_note = StaleNote(note.load(Relaxed));
            if old_note.is_about(prefix.hash) {
                note.store(old_note.0.max(StaleNote::new(prefix.hash, fresh_until).0), Relaxed);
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
            word.generations[usize::from(self.newer)].store(0, Relaxed);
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

    fn cache(name: &NameBuf, fresh_until: Time, store: &mut ContentStore, writer: &mut CachedPrefixWriter) -> u32 {
        let mut wire = Vec::new();
        DataBuilder::new(name.as_name(), b"").encode_unsigned(&mut wire);
        let meta = CsMeta { fresh_until, ..CsMeta::default() };
        let slot = store.insert(hash_name(name.as_name(), 3), &Data::parse(&wire).unwrap(), meta);
        writer.insert(slot, name.as_name(), store);
        slot
    }

    #[test]
    fn a_shard_that_found_nothing_fresh_is_left_out_except_while_it_has_something_fresh() {
        let shared = CachedPrefixes::new(3, 1);
        let (mut reader, mut writer) = (CachedPrefixReader::new(shared.clone()), CachedPrefixWriter::new(shared, 0));
        let (mut store, at) = (ContentStore::default(), |ms| Time::ZERO.plus_ms(ms));
        let [feed, first, second] = ["/feed", "/feed/v=1", "/feed/v=2"].map(|uri| uri.parse::<NameBuf>().unwrap());
        let mut ask = |fresh_at| reader.shards_under(feed.as_name(), fresh_at);
        cache(&first, at(10), &mut store, &mut writer);
        assert_eq!(ask(Some(at(20))), 1);
        writer.note_stale(feed.as_name(), at(20));
        assert_eq!([ask(Some(at(30))), ask(None)], [0, 1]);
        cache(&second, at(100), &mut store, &mut writer);
        assert_eq!([ask(Some(at(99))), ask(Some(at(102)))], [1, 0]);
    }

    #[test]
    fn it_keeps_every_cached_prefix_through_many_generations_and_forgets_the_others() {
        let shared = CachedPrefixes::new(3, 2);
        let (mut reader, mut writer) = (CachedPrefixReader::new(shared.clone()), CachedPrefixWriter::new(shared, 1));
        let (mut store, mut evictable) = (ContentStore::default(), VecDeque::new());
        let name = |object: usize| format!("/site/{object}/v=1/seg=0").parse::<NameBuf>().unwrap();
        for object in 0..8000 {
            let slot = cache(&name(object), Time::ZERO, &mut store, &mut writer);
            if object % 100 != 0 {
                evictable.push_back(slot);
            }
            if evictable.len() > 600 {
                store.remove(evictable.pop_front().unwrap());
            }
            assert_eq!(reader.shards_under(name(object / 200 * 100).as_name().prefix(2), None), 0b10);
        }
        assert!(store.slots().all(|slot| reader.shards_under(store.name(slot).prefix(3), None) == 0b10));
        let remembered = (0..5000).filter(|object| reader.shards_under(name(*object).as_name().prefix(2), None) != 0);
        assert!((50..80).contains(&remembered.count()));
    }
}
