//! One shard's cache: its Content Store, joined to its two policies and held to its capacity.

use super::{CacheSettings, Capacity};
use crate::policy::admission::AdmissionChain;
use crate::policy::{CachedPacket, Newcomer, Offer, Replacement, Request, Victim};
use crate::table::{CachedPrefixWriter, ContentStore, CsMeta, Move, Random, Time};
use crate::wire::{Data, Name};

/// A packet counts against a capacity in bytes for at least its size and this much more.
pub const MIN_OVERHEAD: usize = 128;
/// Tables have least sizes, which must not fill a tiny cache. So this much of their memory is not counted.
const UNCOUNTED_BYTES: usize = 64 << 10;
/// The tables' memory is added up again after this many offers or removals.
const CHANGES_PER_RECOUNT: u32 = 32;
/// Packets of one name but different bytes. They share a hash, so more would make lookups slow.
const MAX_PACKETS_PER_NAME: usize = 4;
/// Slots are 32-bit numbers, and the name order needs a few of their bits.
const MAX_PACKETS: u64 = 1 << 28;
/// A cache that was just made smaller is still being trimmed, and one packet need not finish that.
const MAX_EVICTIONS_PER_PACKET: usize = 128;

pub enum Verdict {
    /// The same packet was already held.
    Refreshed,
    /// With the policy's weight.
    Admitted(f64),
    Declined(f64),
}

/// What the cache holds under the name of arriving Data.
enum SameName {
    /// The very same packet, which has been refreshed.
    Identical,
    /// As many other packets as one name may have. This one must go.
    Displaced(u32),
    Room,
}

pub struct Cache {
    pub store: ContentStore,
    admission: AdmissionChain,
    replacement: Box<dyn Replacement>,
    replacement_watches_names: bool,
    /// Present if there are enough shards to need it.
    prefix_filter: Option<CachedPrefixWriter>,
    /// This shard's part.
    capacity: Capacity,
    max_packets: usize,
    max_bytes: usize,
    admits: bool,
    serves: bool,
    admission_random: Random,
    replacement_random: Random,
    /// See [`count_declared_sizes`](Self::count_declared_sizes).
    declared_size: Option<fn(&[u8]) -> u64>,
    /// The sum of [`size_of`](Self::size_of) over all packets.
    least_bytes: usize,
    /// How much more memory all tables took than [`MIN_OVERHEAD`] for each packet, when that was last added up.
    extra_bytes: usize,
    changes_until_recount: u32,
    /// Victims taken since the last prefetch, which predicts how many the next burst takes.
    recent_victims: usize,
}

/// Lookups and admission.
impl Cache {
    /// It holds nothing until it is [resized](Self::resize).
    pub fn new(
        admission: AdmissionChain,
        replacement: Box<dyn Replacement>,
        prefix_filter: Option<CachedPrefixWriter>,
        seed: u64,
        shard: usize,
    ) -> Self {
        Self {
            store: ContentStore::default(),
            admission,
            replacement_watches_names: replacement.watches_names(),
            replacement,
            prefix_filter,
            capacity: Capacity::Packets(0),
            max_packets: 0,
            max_bytes: 0,
            admits: false,
            serves: false,
            admission_random: Random::new(seed, "admission", shard),
            replacement_random: Random::new(seed, "replacement", shard),
            declared_size: None,
            least_bytes: 0,
            extra_bytes: 0,
            changes_until_recount: 0,
            recent_victims: 0,
        }
    }

    #[inline]
    pub fn admits(&self) -> bool {
        self.admits
    }

    #[inline]
    pub fn serves(&self) -> bool {
        self.serves
    }

    /// The packet that answers an Interest for exactly this name.
    #[inline(always)]
    pub fn find(&self, hash: u64, name: Name<'_>, digest: Option<&[u8]>, fresh_at: Option<Time>) -> Option<u32> {
        self.store.find(hash, name, digest, fresh_at).filter(|_| self.serves)
    }

    /// The first packet here that answers a `CanBePrefix` Interest for this name.
    pub fn first_under(&mut self, prefix: Name<'_>, fresh_at: Option<Time>) -> Option<u32> {
        let found = self.store.first_under(prefix, fresh_at);
        if let (None, Some(now), Some(filter)) = (found, fresh_at, &self.prefix_filter)
            && !self.store.last_search_gave_up()
        {
            filter.note_stale(prefix, now);
        }
        found.filter(|_| self.serves)
    }

    /// Tells the policies of an Interest and of the slot that answers it. Returns whether to mark that Data.
    #[inline(always)]
    pub fn note_interest(&mut self, now: Time, name: Name<'_>, hash: u64, hit: Option<u32>) -> bool {
        if let Some(slot) = hit {
            self.replacement.used(slot);
        } else if self.replacement_watches_names {
            self.replacement.missed(hash);
        }
        if !self.admission.watches_interests {
            return false;
        }
        let mut request = Request { now, name, hash, hit: hit.is_some(), mark: false };
        self.admission.on_interest(&mut request);
        self.count_change();
        request.mark
    }

    /// Asks the admission policy about Data, and keeps it if told to. `evicting` sees each packet that makes room.
    #[inline(always)]
    pub fn offer(
        &mut self,
        data: &Data<'_>,
        offer: &mut Offer<'_>,
        mut meta: CsMeta,
        evicting: impl FnMut(&ContentStore, u32),
    ) -> Verdict {
        let (now, hash, size) = (offer.now, offer.hash, self.size_of(data.wire()));
        let mut victim = match self.meet_same_name(data, hash, meta) {
            SameName::Identical => return Verdict::Refreshed,
            SameName::Displaced(slot) => Some(slot),
            SameName::Room => None,
        };
        if size > self.max_bytes {
            return Verdict::Declined(0.0);
        }
        self.count_change();

        // Some policies weigh the Data against the packet that it would evict.
        let is_contest = self.admission.contests && victim.is_none() && self.lacks_room(size);
        let weight = if is_contest {
            let slot = self.replacement.victim(now, &mut self.replacement_random);
            victim = Some(slot);
            self.weigh_against(offer, slot)
        } else {
            self.admission.weight(offer)
        };
        if !self.admission_random.chance(weight) {
            if let Some(slot) = victim.filter(|_| is_contest && offer.spare_victim) {
                self.replacement.spared(slot);
            }
            self.recent_victims += usize::from(is_contest);
            self.evict_any_excess(now, evicting);
            return Verdict::Declined(weight);
        }
        meta.note = offer.note;
        if self.replacement_watches_names && !self.replacement_admits(data, hash, meta, victim.is_none()) {
            self.evict_any_excess(now, evicting);
            return Verdict::Declined(0.0);
        }
        self.insert(now, data, hash, meta, victim, evicting);
        Verdict::Admitted(weight)
    }

    #[inline]
    fn weigh_against(&mut self, offer: &mut Offer<'_>, slot: u32) -> f64 {
        let entry = &self.store[slot];
        let victim = Victim { name: self.store.name(slot), hash: entry.hash, note: entry.meta.note };
        let mut contest = Offer { victim: Some(victim), ..*offer };
        let weight = self.admission.weight(&mut contest);
        offer.note = contest.note;
        offer.spare_victim = contest.spare_victim;
        weight
    }

    #[inline]
    fn replacement_admits(&mut self, data: &Data<'_>, hash: u64, meta: CsMeta, lacks_victim: bool) -> bool {
        let needs_room = lacks_victim && self.lacks_room(self.size_of(data.wire()));
        let newcomer = Newcomer { name: data.name(), packet: self.describe(hash, data.wire(), meta), needs_room };
        self.replacement.admits(&newcomer, &mut self.replacement_random)
    }

    /// A packet as the replacement policy sees it.
    #[inline]
    fn describe(&self, hash: u64, wire: &[u8], meta: CsMeta) -> CachedPacket {
        let size = match self.capacity {
            Capacity::Packets(_) => 1,
            Capacity::Bytes(_) => self.size_of(wire) as u64,
        };
        CachedPacket { fresh_until: meta.fresh_until, unsolicited: meta.unsolicited, hash, size, note: meta.note }
    }

    fn describe_slot(&self, slot: u32) -> CachedPacket {
        self.describe(self.store[slot].hash, self.store.wire(slot), self.store[slot].meta)
    }

    /// Keeps Data without asking the admission policy. Returns whether it is in the cache.
    pub fn place(&mut self, now: Time, data: &Data<'_>, hash: u64, meta: CsMeta) -> bool {
        let wire = data.wire();
        if !self.admits || wire.len() > ContentStore::MAX_PACKET_SIZE || self.size_of(wire) > self.max_bytes {
            return false;
        }
        match self.meet_same_name(data, hash, meta) {
            SameName::Identical => {}
            SameName::Displaced(slot) => self.insert(now, data, hash, meta, Some(slot), |_, _| {}),
            SameName::Room => self.insert(now, data, hash, meta, None, |_, _| {}),
        }
        true
    }

    #[inline(always)]
    fn meet_same_name(&mut self, data: &Data<'_>, hash: u64, meta: CsMeta) -> SameName {
        if self.store.may_hold(hash) { self.compare_with_same_name(data, hash, meta) } else { SameName::Room }
    }

    #[inline(never)]
    fn compare_with_same_name(&mut self, data: &Data<'_>, hash: u64, meta: CsMeta) -> SameName {
        let slots = self.store.named(hash, data.name());
        if let Some(&slot) = slots.iter().find(|slot| self.store.wire(**slot) == data.wire()) {
            let meta = self.store.refresh(slot, meta);
            if let Some(filter) = &self.prefix_filter {
                filter.enter(slot, &mut self.store);
            }
            self.replacement.refreshed(slot, self.describe(hash, data.wire(), meta));
            return SameName::Identical;
        }
        match slots.iter().min_by_key(|slot| self.store[**slot].meta.fresh_until) {
            Some(&stalest) if slots.len() >= MAX_PACKETS_PER_NAME => SameName::Displaced(stalest),
            _ => SameName::Room,
        }
    }

    /// Stores Data in the place of `victim` if there is one, and of as many more packets as it takes.
    #[inline(always)]
    fn insert(
        &mut self,
        now: Time,
        data: &Data<'_>,
        hash: u64,
        meta: CsMeta,
        mut victim: Option<u32>,
        mut evicting: impl FnMut(&ContentStore, u32),
    ) {
        let size = self.size_of(data.wire());
        if victim.is_none() && self.lacks_room(size) {
            victim = Some(self.replacement.victim(now, &mut self.replacement_random));
        }
        let slot = match victim {
            Some(slot) if self.fits_in_place_of(slot, size) => {
                evicting(&self.store, slot);
                self.replacement.removed(slot);
                self.recent_victims += 1;
                self.least_bytes -= self.size_in(slot);
                self.store.replace(slot, hash, data, meta);
                slot
            }
            _ => {
                self.make_room(now, size, victim, evicting);
                self.store.insert(hash, data, meta)
            }
        };
        self.least_bytes += size;
        self.replacement.inserted(slot, self.describe(hash, data.wire(), meta));
        if let Some(filter) = &mut self.prefix_filter {
            filter.insert(slot, data.name(), &mut self.store);
        }
        self.compact_if_needed();
    }

    /// A policy's tables may have grown into the packets' room, and it may decline everything for a long time.
    #[inline]
    fn evict_any_excess(&mut self, now: Time, evicting: impl FnMut(&ContentStore, u32)) {
        if self.bytes() > self.max_bytes {
            self.evict_excess(now, evicting);
        }
    }

    #[cold]
    fn evict_excess(&mut self, now: Time, evicting: impl FnMut(&ContentStore, u32)) {
        self.make_room(now, 0, None, evicting);
        self.compact_if_needed();
    }

    #[inline(never)]
    fn make_room(
        &mut self,
        now: Time,
        size: usize,
        mut victim: Option<u32>,
        mut evicting: impl FnMut(&ContentStore, u32),
    ) {
        // An object of a declared size may be as large as any number of others.
        let max_evictions = if self.declared_size.is_some() { usize::MAX } else { MAX_EVICTIONS_PER_PACKET };
        for _ in 0..max_evictions {
            if victim.is_none() && !self.lacks_room(size) {
                break;
            }
            let slot = victim.take().unwrap_or_else(|| self.replacement.victim(now, &mut self.replacement_random));
            evicting(&self.store, slot);
            self.remove(slot);
            self.recent_victims += 1;
        }
    }

    #[inline(always)]
    fn remove(&mut self, slot: u32) {
        self.least_bytes -= self.size_in(slot);
        self.replacement.removed(slot);
        self.store.remove(slot);
    }
}

/// Capacity and memory.
impl Cache {
    /// What counts against a capacity in bytes: the memory of the packets, the indexes and the policies' tables.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.least_bytes + self.extra_bytes
    }

    /// The least that a packet counts for against a capacity in bytes.
    #[inline(always)]
    fn size_of(&self, wire: &[u8]) -> usize {
        match self.declared_size {
            None => wire.len() + MIN_OVERHEAD,
            Some(declared_size) => declared_size(wire) as usize,
        }
    }

    /// As [`size_of`](Self::size_of), for a cached packet.
    #[inline(always)]
    fn size_in(&self, slot: u32) -> usize {
        match self.declared_size {
            None => self.store[slot].packet_size() + MIN_OVERHEAD,
            Some(declared_size) => declared_size(self.store.wire(slot)) as usize,
        }
    }

    /// For a simulation of whole objects: an empty cache from now on holds `bytes` of the sizes that its packets declare,
    /// and its own memory is not counted. The policies keep the number of slots that they were told.
    pub fn count_declared_sizes(&mut self, bytes: u64, declared_size: fn(&[u8]) -> u64) {
        self.declared_size = Some(declared_size);
        self.capacity = Capacity::Bytes(bytes);
        self.max_packets = MAX_PACKETS as usize;
        self.max_bytes = bytes as usize;
        self.extra_bytes = 0;
    }

    /// An empty cache always has room, since there is nothing to evict.
    #[inline(always)]
    fn lacks_room(&self, size: usize) -> bool {
        let is_full = self.store.len() >= self.max_packets || self.bytes() + size > self.max_bytes;
        is_full && self.store.len() != 0
    }

    #[inline(always)]
    fn fits_in_place_of(&self, slot: u32, size: usize) -> bool {
        self.store.len() <= self.max_packets && self.bytes() + size - self.size_in(slot) <= self.max_bytes
    }

    #[inline]
    fn count_change(&mut self) {
        match self.changes_until_recount.checked_sub(1) {
            Some(left) => self.changes_until_recount = left,
            None => self.recount(),
        }
    }

    #[inline(never)]
    fn recount(&mut self) {
        self.changes_until_recount = CHANGES_PER_RECOUNT;
        if self.declared_size.is_some() {
            return;
        }
        let filter = self.prefix_filter.as_ref().map_or(0, |filter| filter.memory(self.store.len()));
        let memory = self.store.memory() + filter + self.admission.memory() + self.replacement.memory();
        self.extra_bytes = memory.saturating_sub(self.least_bytes + UNCOUNTED_BYTES);
    }

    #[inline]
    fn compact_if_needed(&mut self) {
        if self.store.needs_compaction() {
            self.compact();
        }
    }

    #[cold]
    fn compact(&mut self) {
        let Some(moves) = self.store.compact() else { return };
        for &Move { from, to } in &moves {
            self.replacement.moved(from, to, self.describe_slot(to));
        }
        self.replacement.truncate(self.store.slot_count());
        if let Some(filter) = &mut self.prefix_filter {
            filter.after_compaction(moves.iter().map(|moved| moved.to), &mut self.store);
        }
        self.recount();
    }

    /// Removes a packet and gives its memory back. Other packets may change slot.
    pub fn erase(&mut self, slot: u32) {
        self.remove(slot);
        self.compact_if_needed();
        self.count_change();
    }

    /// Takes the settings' switches and this part of their capacity. The caller then [trims](Self::trim).
    pub fn resize(&mut self, settings: &CacheSettings, part: Capacity) {
        let (packets, bytes) = match part {
            Capacity::Packets(packets) => (packets.min(MAX_PACKETS), u64::MAX),
            Capacity::Bytes(bytes) => (MAX_PACKETS, bytes),
        };
        self.capacity = part;
        self.replacement.set_capacity(part.policy_slots());
        self.max_packets = packets as usize;
        self.max_bytes = bytes.try_into().unwrap_or(usize::MAX);
        self.admits = settings.admit && part.packets() != 0;
        self.serves = settings.serve;
        self.recount();
    }

    /// Evicts at most `limit` packets that are over the capacity, and says whether that was enough.
    pub fn trim(&mut self, now: Time, limit: usize) -> bool {
        for _ in 0..limit {
            let fits = self.store.len() <= self.max_packets && self.bytes() <= self.max_bytes;
            if fits || self.store.len() == 0 {
                return true;
            }
            let victim = self.replacement.victim(now, &mut self.replacement_random);
            self.erase(victim);
        }
        false
    }

    pub fn set_admission(&mut self, admission: AdmissionChain) {
        self.admission = admission;
    }

    /// The new policy inherits the packets in the order in which the old one would have evicted them.
    pub fn set_replacement(&mut self, now: Time, mut replacement: Box<dyn Replacement>) {
        replacement.set_capacity(self.capacity.policy_slots());
        self.replacement_watches_names = replacement.watches_names();
        let mut old = std::mem::replace(&mut self.replacement, replacement);
        for _ in 0..self.store.len() {
            let slot = old.victim(now, &mut self.replacement_random);
            old.removed(slot);
            self.replacement.inserted(slot, self.describe_slot(slot));
        }
    }
}

/// Prefetching, for [`lookahead`](super::lookahead).
impl Cache {
    #[inline(always)]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.store.prefetch_bucket(hash);
        self.admission.prefetch(hash);
        if self.replacement_watches_names {
            self.replacement.prefetch_name(hash);
        }
    }

    /// Starts loading the entry that an Interest with this hash will probably hit, and returns its slot.
    #[inline(always)]
    pub fn prefetch_hit(&self, hash: u64) -> Option<u32> {
        let slot = self.store.likely_slot(hash)?;
        self.store.prefetch_entry(slot);
        self.replacement.prefetch(slot);
        Some(slot)
    }

    /// Fills the start of `slots` with those that are likely to be evicted next, and returns how many.
    #[inline(never)]
    pub fn likely_victims(&mut self, slots: &mut [u32]) -> usize {
        let recent = std::mem::take(&mut self.recent_victims);
        let expected = (recent + recent.div_ceil(4)).min(slots.len());
        self.replacement.upcoming_drawn(&mut slots[..expected], &mut self.replacement_random.clone())
    }

    /// Starts loading what a contest with this victim, or its eviction, will touch.
    #[inline(always)]
    pub fn prefetch_victim(&self, slot: u32) {
        if !self.admission.contests {
            self.store.prefetch_eviction(slot);
        } else if let Some(hash) = self.store.likely_hash(slot) {
            // Most victims win their contest, and then only their counts are read.
            self.admission.prefetch(hash);
        }
    }
}
