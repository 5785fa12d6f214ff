//! The Content Store of one shard: storage alone. What enters and what leaves is for the policies.
//!
//! Data is copied in, into the evicted packet's buffer when that fits, so a full cache allocates little and
//! its capacity means memory.

use smallvec::SmallVec;

use super::index::Index;
use super::name_order::{Filing, NameOrder};
use super::{Time, buffer_size};
use crate::sys::memory::{append, append_uncached, prefetch_to_write};
use crate::wire::{Data, Name, sha256, tlv};

/// An entry's memory beyond its packet.
const ENTRY_OVERHEAD: usize = 128;
/// How much of a victim's buffer is prefetched. Past that the processor sees the pattern for itself.
const PREFETCHED: usize = 1536;
/// From this size on, a packet is written straight to memory, and leaves the processor's caches to the sockets.
const UNCACHED: usize = 4096;

/// What is kept with a packet.
#[derive(Clone, Copy, Default)]
pub struct Label {
    pub fresh_until: Time,
    /// The cost tag that it came with.
    pub cost: Option<u32>,
    /// The admission policy's own.
    pub note: f32,
    pub unsolicited: bool,
}

/// One cache line.
#[derive(Default)]
#[repr(align(64))]
pub struct Stored {
    /// Empty in a free slot.
    wire: Vec<u8>,
    pub hash: u64,
    pub label: Label,
    name_len: u16,
    name_at: u8,
    pub(super) filing: Filing,
}

impl Stored {
    #[inline(always)]
    pub fn wire(&self) -> &[u8] {
        &self.wire
    }

    #[inline(always)]
    pub fn name(&self) -> Name<'_> {
        Name::trusted(&self.wire[usize::from(self.name_at)..][..usize::from(self.name_len)])
    }

    #[inline(always)]
    fn fill(&mut self, hash: u64, data: &Data<'_>, label: Label) {
        let (size, name) = (data.wire().len(), data.name().as_bytes());
        self.wire.clear();
        if self.wire.capacity().wrapping_sub(size) >= 32 {
            self.wire = Vec::with_capacity(buffer_size(size));
        }
        if size < UNCACHED {
            append(&mut self.wire, data.wire());
        } else {
            append_uncached(&mut self.wire, data.wire());
        }
        (self.name_at, self.name_len) = (tlv::offset(data.wire(), name) as u8, name.len() as u16);
        (self.hash, self.label) = (hash, label);
    }

    #[inline(always)]
    pub(super) fn is_free(&self) -> bool {
        self.wire.is_empty()
    }

    /// Whether it may answer an Interest that wants Data still fresh at this time, if it wants that at all.
    #[inline(always)]
    fn serves(&self, fresh_at: Option<Time>) -> bool {
        fresh_at.is_none_or(|now| now < self.label.fresh_until)
    }
}

#[derive(Default)]
pub struct Store {
    index: Index,
    entries: Vec<Stored>,
    free: Vec<u32>,
    /// The buffer of the packet that was removed last.
    spare: Vec<u8>,
    bytes: usize,
    order: NameOrder,
}

impl std::ops::Index<u32> for Store {
    type Output = Stored;

    #[inline(always)]
    fn index(&self, slot: u32) -> &Stored {
        &self.entries[slot as usize]
    }
}

impl Store {
    /// What a packet of this size counts for against a capacity in bytes.
    #[inline(always)]
    pub const fn charge(packet_size: usize) -> usize {
        packet_size + ENTRY_OVERHEAD
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        self.index.prefetch_to_write(hash);
    }

    /// Starts loading what replacing this entry will touch.
    #[inline(always)]
    pub fn prefetch_eviction(&self, slot: u32) {
        let entry = &self[slot];
        self.index.prefetch_to_write(entry.hash);
        let wanted = if entry.wire.len() < UNCACHED { entry.wire.len().min(PREFETCHED) } else { 0 };
        for start in (0..wanted).step_by(256) {
            [0, 64, 128, 192]
                .into_iter()
                .for_each(|at| prefetch_to_write(entry.wire.as_ptr().wrapping_add(start + at)));
        }
    }

    #[inline(always)]
    pub fn prefetch_entry(&self, slot: u32) {
        prefetch_to_write(self.entries.as_ptr().wrapping_add(slot as usize));
    }

    /// Whether any packet may have this hash.
    #[inline(always)]
    pub fn may_hold(&self, hash: u64) -> bool {
        self.index.may_hold(hash)
    }

    /// The packets of this name; they differ in their bytes.
    #[inline(always)]
    pub fn named(&self, hash: u64, name: Name<'_>) -> SmallVec<[u32; 4]> {
        let mut slots = SmallVec::new();
        self.index.each(hash, |slot| {
            if self[slot].name() == name {
                slots.push(slot);
            }
        });
        slots
    }

    /// The packet that answers an Interest for exactly this name.
    #[inline(always)]
    pub fn find(&self, hash: u64, name: Name<'_>, digest: Option<&[u8]>, fresh_at: Option<Time>) -> Option<u32> {
        if self.may_hold(hash) { self.choose(hash, name, digest, fresh_at) } else { None }
    }

    fn choose(&self, hash: u64, name: Name<'_>, digest: Option<&[u8]>, fresh_at: Option<Time>) -> Option<u32> {
        let mut slots = self.named(hash, name);
        slots.retain(|slot| self[*slot].serves(fresh_at));
        let digest_of = |slot: &u32| sha256(self[*slot].wire());
        match (digest, &slots[..]) {
            (Some(wanted), _) => slots.into_iter().find(|slot| digest_of(slot) == wanted),
            (None, [only]) => Some(*only),
            (None, _) => slots.into_iter().min_by_key(digest_of),
        }
    }

    /// A packet with the first name under `prefix`, in canonical order.
    pub fn first_under(&mut self, prefix: Name<'_>, fresh_at: Option<Time>) -> Option<u32> {
        self.order.first(&mut self.entries, prefix, |entry| entry.serves(fresh_at))
    }

    pub fn slots(&self) -> impl Iterator<Item = u32> {
        (0..self.entries.len() as u32).filter(|slot| !self[*slot].is_free())
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, data: &Data<'_>, label: Label) -> u32 {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.entries.push(Stored::default());
            self.entries.len() as u32 - 1
        });
        self.index.insert(hash, slot, |slot| self.entries[slot as usize].hash);
        let entry = &mut self.entries[slot as usize];
        entry.wire = std::mem::take(&mut self.spare);
        entry.fill(hash, data, label);
        self.order.add(slot, entry);
        self.bytes += Self::charge(data.wire().len());
        slot
    }

    /// Removes a packet, and puts another in its slot.
    #[inline(always)]
    pub fn replace(&mut self, slot: u32, hash: u64, data: &Data<'_>, label: Label) {
        let entry = &mut self.entries[slot as usize];
        self.index.replace(entry.hash, hash, slot);
        self.order.remove(slot, entry);
        self.bytes = self.bytes - entry.wire.len() + data.wire().len();
        entry.fill(hash, data, label);
        self.order.add(slot, entry);
    }

    pub fn label_mut(&mut self, slot: u32) -> &mut Label {
        &mut self.entries[slot as usize].label
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: u32) {
        let entry = &mut self.entries[slot as usize];
        self.index.remove(entry.hash, slot);
        self.order.remove(slot, entry);
        self.bytes -= Self::charge(entry.wire.len());
        self.spare = std::mem::take(&mut entry.wire);
        self.free.push(slot);
    }
}
