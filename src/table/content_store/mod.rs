//! The Content Store of one shard: storage alone. What enters and what leaves is for the policies.
//!
//! A packet is named by its slot. It is found by the hash of its name, or by a prefix through the [`NameOrder`].
//! Every array here is kept dense, so memory is given back as packets leave.

mod buffers;

#[cfg(test)]
mod tests;

use smallvec::SmallVec;

use super::Time;
use super::free_list::{FreeList, Move};
use super::index::Index;
use super::name_order::{Members, NameOrder};
use super::trimmed_vec::TrimmedVec;
use crate::sys::memory::{prefetch, prefetch_range, prefetch_to_write, prefetch_whole, same_bytes};
use crate::wire::{Data, Name, sha256, tlv};
use buffers::{Buffer, Buffers, UNCACHED_FROM};

/// This many free slots are not worth moving entries for.
const TOLERATED_FREE_SLOTS: usize = 128;
/// How much of a packet is prefetched. Past that the processor sees the pattern for itself.
const MAX_PREFETCH_BYTES: usize = 1536;

/// What is kept with a packet.
#[derive(Clone, Copy, Default)]
pub struct CsMeta {
    pub fresh_until: Time,
    /// The cost tag that it came with.
    pub cost: Option<u32>,
    /// The admission policy's own.
    pub note: f32,
    pub unsolicited: bool,
}

impl CsMeta {
    /// Whether the packet may answer an Interest. `fresh_at` is the time, if the Interest has `MustBeFresh`.
    #[inline]
    fn is_usable(&self, fresh_at: Option<Time>) -> bool {
        fresh_at.is_none_or(|now| now < self.fresh_until)
    }
}

#[derive(Clone, Copy, Default)]
pub struct CsEntry {
    /// Of the name.
    pub hash: u64,
    pub meta: CsMeta,
    /// Empty in a free slot.
    buffer: Buffer,
    name_len: u16,
    name_at: u8,
    /// Which generation of the shard's [`CachedPrefixes`](super::CachedPrefixes) has its prefixes.
    generation: bool,
}

impl CsEntry {
    #[inline(always)]
    fn new(hash: u64, data: &Data<'_>, meta: CsMeta, buffer: Buffer) -> Self {
        let name = data.name().as_bytes();
        let name_at = tlv::offset(data.wire(), name) as u8;
        Self { hash, meta, buffer, name_len: name.len() as u16, name_at, generation: false }
    }

    #[inline]
    pub fn packet_size(&self) -> usize {
        self.buffer.len()
    }
}

#[derive(Default)]
struct Packets {
    entries: TrimmedVec<CsEntry>,
    buffers: Buffers,
}

impl Members for Packets {
    #[inline(always)]
    fn name(&self, slot: u32) -> Name<'_> {
        let entry = &self.entries[slot as usize];
        Name::trusted(&self.buffers.get(entry.buffer)[entry.name_at.into()..][..entry.name_len.into()])
    }

    #[inline]
    fn fresh_until(&self, slot: u32) -> Time {
        self.entries[slot as usize].meta.fresh_until
    }
}

#[derive(Default)]
pub struct ContentStore {
    packets: Packets,
    free: FreeList,
    by_hash: Index,
    by_name: NameOrder,
}

impl std::ops::Index<u32> for ContentStore {
    type Output = CsEntry;

    #[inline]
    fn index(&self, slot: u32) -> &CsEntry {
        &self.packets.entries[slot as usize]
    }
}

impl ContentStore {
    /// The largest packet that it can hold.
    pub const MAX_PACKET_SIZE: usize = Buffers::MAX_PACKET_SIZE;

    #[inline]
    pub fn len(&self) -> usize {
        self.by_hash.len()
    }

    /// The memory of the packets, their entries and both indexes.
    pub fn memory(&self) -> usize {
        self.packets.buffers.memory() + self.packets.entries.memory() + self.by_hash.memory() + self.by_name.memory()
    }

    #[inline]
    pub fn wire(&self, slot: u32) -> &[u8] {
        self.packets.buffers.get(self[slot].buffer)
    }

    #[inline]
    pub fn name(&self, slot: u32) -> Name<'_> {
        self.packets.name(slot)
    }

    /// All slots are below this.
    pub fn slot_count(&self) -> usize {
        self.packets.entries.len()
    }

    pub fn slots(&self) -> impl Iterator<Item = u32> {
        (0..self.slot_count() as u32).filter(|slot| self.is_used(*slot))
    }

    /// `None` for a slot that is not in use.
    pub(super) fn generation(&self, slot: u32) -> Option<bool> {
        self.is_used(slot).then(|| self[slot].generation)
    }

    pub(super) fn set_generation(&mut self, slot: u32, generation: bool) {
        self.packets.entries[slot as usize].generation = generation;
    }

    #[inline]
    pub fn is_used(&self, slot: u32) -> bool {
        self.packets.entries.get(slot as usize).is_some_and(|entry| entry.buffer.len() != 0)
    }

    /// `false` means that no packet has this hash.
    #[inline]
    pub fn may_hold(&self, hash: u64) -> bool {
        self.by_hash.may_hold(hash)
    }

    /// The packets of this name; they differ in their bytes.
    pub fn named(&self, hash: u64, name: Name<'_>) -> SmallVec<[u32; 4]> {
        let mut slots = SmallVec::new();
        self.by_hash.each(hash, |slot| {
            if self.name(slot) == name {
                slots.push(slot);
            }
        });
        slots
    }

    /// The packet that answers an Interest for exactly this name, and for this implicit digest if it has one.
    #[inline(always)]
    pub fn find(&self, hash: u64, name: Name<'_>, digest: Option<&[u8]>, fresh_at: Option<Time>) -> Option<u32> {
        if !self.may_hold(hash) {
            return None;
        }
        match self.by_hash.only(hash) {
            Some(slot) if digest.is_none() => {
                let has_name = same_bytes(self.name(slot).as_bytes(), name.as_bytes());
                (has_name && self[slot].meta.is_usable(fresh_at)).then_some(slot)
            }
            _ => self.find_among_several(hash, name, digest, fresh_at),
        }
    }

    /// Packets of one name are in the order of their digests.
    #[inline(never)]
    fn find_among_several(
        &self,
        hash: u64,
        name: Name<'_>,
        digest: Option<&[u8]>,
        fresh_at: Option<Time>,
    ) -> Option<u32> {
        let mut slots = self.named(hash, name);
        slots.retain(|slot| self[*slot].meta.is_usable(fresh_at));
        let digest_of = |slot: &u32| sha256(self.wire(*slot));
        match (digest, &slots[..]) {
            (Some(wanted), _) => slots.into_iter().find(|slot| digest_of(slot) == wanted),
            (None, [only]) => Some(*only),
            (None, _) => slots.into_iter().min_by_key(digest_of),
        }
    }

    /// The usable packet under `prefix` that is first in canonical order.
    pub fn first_under(&mut self, prefix: Name<'_>, fresh_at: Option<Time>) -> Option<u32> {
        let slot = self.by_name.first_under(prefix, fresh_at, &self.packets)?;
        self.find(self[slot].hash, self.name(slot), None, fresh_at)
    }

    /// The packet under `prefix` whose freshness ends last.
    pub fn latest_under(&mut self, prefix: Name<'_>) -> Option<u32> {
        self.by_name.latest_under(prefix, &self.packets)
    }

    /// Whether the latest call of [`first_under`](Self::first_under) ran out of time, and so may have missed a packet.
    pub fn last_search_gave_up(&self) -> bool {
        self.by_name.last_search_gave_up
    }

    /// The packet must be no larger than [`MAX_PACKET_SIZE`](Self::MAX_PACKET_SIZE).
    pub fn insert(&mut self, hash: u64, data: &Data<'_>, meta: CsMeta) -> u32 {
        let entries = &mut self.packets.entries;
        let slot = self.free.pop().unwrap_or_else(|| {
            entries.push(CsEntry::default());
            entries.len() as u32 - 1
        });
        entries[slot as usize] = CsEntry::new(hash, data, meta, self.packets.buffers.insert(slot, data.wire()));
        self.by_hash.insert(hash, slot, |slot| entries[slot as usize].hash);
        self.by_name.insert(slot, data.name(), meta.fresh_until, &self.packets);
        slot
    }

    /// As [`remove`](Self::remove) and then [`insert`](Self::insert), which is the steady state of a full cache.
    #[inline(always)]
    pub fn replace(&mut self, slot: u32, hash: u64, data: &Data<'_>, meta: CsMeta) {
        self.by_name.remove(slot, &self.packets);
        let entry = &mut self.packets.entries[slot as usize];
        self.by_hash.replace((entry.hash, slot), (hash, slot));
        *entry = CsEntry::new(hash, data, meta, self.packets.buffers.replace(slot, entry.buffer, data.wire()));
        self.by_name.insert(slot, data.name(), meta.fresh_until, &self.packets);
    }

    /// Notes that the same packet arrived again. Returns what is now kept with it.
    pub fn refresh(&mut self, slot: u32, arriving: CsMeta) -> CsMeta {
        let meta = &mut self.packets.entries[slot as usize].meta;
        meta.fresh_until = arriving.fresh_until;
        meta.unsolicited &= arriving.unsolicited;
        self.by_name.refresh(slot, &self.packets);
        self[slot].meta
    }

    pub fn remove(&mut self, slot: u32) {
        self.by_name.remove(slot, &self.packets);
        let entry = &mut self.packets.entries[slot as usize];
        self.by_hash.remove(entry.hash, slot);
        let buffer = std::mem::take(&mut entry.buffer);
        self.packets.buffers.remove(buffer);
        self.free.push(slot);
    }

    /// Whether removals have left enough memory unused to call [`compact`](Self::compact).
    #[inline]
    pub fn needs_compaction(&self) -> bool {
        self.packets.buffers.needs_compaction() || self.has_many_free_slots()
    }

    #[inline]
    fn has_many_free_slots(&self) -> bool {
        self.free.needs_compaction(self.packets.entries.len(), TOLERATED_FREE_SLOTS)
    }

    /// Gives unused memory back. If that renumbers slots it returns the moves, and all slots are then below `len()`.
    #[cold]
    pub fn compact(&mut self) -> Option<Vec<Move>> {
        let Packets { entries, buffers } = &mut self.packets;
        buffers.compact(|owner, position| entries[owner as usize].buffer.move_to(position));
        if !self.has_many_free_slots() {
            return None;
        }
        self.by_name.flush(&self.packets);
        let Packets { entries, buffers } = &mut self.packets;
        let compaction = self.free.compact(entries.len());
        for &Move { from, to } in &compaction.moves {
            let entry = entries[from as usize];
            entries[to as usize] = entry;
            buffers.set_owner(entry.buffer, to);
            self.by_hash.replace((entry.hash, from), (entry.hash, to));
            self.by_name.renumber(from, to);
        }
        entries.truncate(compaction.len);
        self.by_name.truncate_slots(compaction.len);
        self.by_hash.shrink(|slot| entries[slot as usize].hash);
        Some(compaction.moves)
    }
}

/// Prefetching. Each step reads only what the one before has asked for. A slot may have been freed meanwhile.
impl ContentStore {
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.by_hash.prefetch(hash);
    }

    /// The slot that probably has this hash.
    #[inline]
    pub fn likely_slot(&self, hash: u64) -> Option<u32> {
        self.by_hash.only(hash)
    }

    #[inline]
    pub fn prefetch_entry(&self, slot: u32) {
        prefetch_whole(self.packets.entries.as_ptr().wrapping_add(slot as usize));
    }

    /// Starts loading what [`prefetch_eviction`](Self::prefetch_eviction) reads.
    #[inline]
    pub fn prefetch_victim_entry(&self, slot: u32) {
        self.prefetch_entry(slot);
        self.by_name.prefetch_place(slot);
    }

    /// Starts loading the packet that a hit will send.
    #[inline]
    pub fn prefetch_packet(&self, slot: u32) {
        if let Some(&CsEntry { buffer, .. }) = self.packets.entries.get(slot as usize) {
            prefetch_range(self.packets.buffers.address(buffer), buffer.len().min(MAX_PREFETCH_BYTES), prefetch);
        }
    }

    /// Starts loading what removing this packet, and writing another in its place, will touch.
    #[inline(always)]
    pub fn prefetch_eviction(&self, slot: u32) {
        let Some(&CsEntry { hash, buffer, .. }) = self.packets.entries.get(slot as usize) else { return };
        self.by_hash.prefetch(hash);
        self.by_name.prefetch_removal(slot);
        if buffer.len() < UNCACHED_FROM {
            let len = buffer.len().min(MAX_PREFETCH_BYTES);
            prefetch_range(self.packets.buffers.address(buffer), len, prefetch_to_write);
        }
    }

    /// The hash in a slot that may be free.
    #[inline]
    pub fn likely_hash(&self, slot: u32) -> Option<u64> {
        Some(self.packets.entries.get(slot as usize)?.hash)
    }
}
