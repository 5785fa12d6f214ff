//! Several queues of slots in one table, for policies that move packets from one queue to another.

use crate::sys::memory::prefetch_to_write;
use crate::table::TrimmedVec;

const NONE: u32 = u32::MAX;
const MAX_DEMOTIONS: usize = 256;

/// What is kept for one slot. `T` is the policy's own.
#[derive(Clone, Copy, Default)]
pub struct Node<T> {
    older: u32,
    newer: u32,
    size: u32,
    segment: u16,
    pub hits: u16,
    pub value: T,
}

impl<T> Node<T> {
    #[inline]
    pub fn segment(&self) -> usize {
        self.segment.into()
    }

    #[inline]
    pub fn size(&self) -> u32 {
        self.size
    }
}

#[derive(Clone, Copy)]
struct Ends {
    oldest: u32,
    newest: u32,
    /// Of all its packets.
    size: u64,
}

/// Segments are numbered from 0. Sizes are those of [`CachedPacket::size`](super::CachedPacket::size).
#[derive(Default)]
pub struct Segments<T> {
    nodes: TrimmedVec<Node<T>>,
    ends: Vec<Ends>,
    len: usize,
    total_size: u64,
}

impl<T> std::ops::Index<u32> for Segments<T> {
    type Output = Node<T>;

    #[inline]
    fn index(&self, slot: u32) -> &Node<T> {
        &self.nodes[slot as usize]
    }
}

impl<T> std::ops::IndexMut<u32> for Segments<T> {
    #[inline]
    fn index_mut(&mut self, slot: u32) -> &mut Node<T> {
        &mut self.nodes[slot as usize]
    }
}

impl<T: Copy + Default> Segments<T> {
    /// The packets in all segments.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Once the cache is full this is its capacity, whatever share of that its own tables take.
    #[inline]
    pub fn total_size(&self) -> u64 {
        self.total_size
    }

    #[inline]
    pub fn size_of(&self, segment: usize) -> u64 {
        self.ends.get(segment).map_or(0, |ends| ends.size)
    }

    #[inline]
    pub fn oldest(&self, segment: usize) -> Option<u32> {
        self.ends.get(segment).map(|ends| ends.oldest).filter(|slot| *slot != NONE)
    }

    /// The oldest slot of the lowest segment that has any.
    #[inline]
    pub fn lowest(&self) -> Option<u32> {
        self.ends.iter().map(|ends| ends.oldest).find(|slot| *slot != NONE)
    }

    /// The next newer slot in the same segment.
    #[inline]
    pub fn newer(&self, slot: u32) -> Option<u32> {
        Some(self[slot].newer).filter(|slot| *slot != NONE)
    }

    /// Adds a slot as the newest of a segment, with no hits.
    #[inline]
    pub fn insert(&mut self, slot: u32, segment: usize, size: u64, value: T) {
        let size = size.clamp(1, u32::MAX.into()) as u32;
        self.nodes.extend_to(slot as usize + 1, Node::default());
        self[slot] = Node { size, value, ..Node::default() };
        self.link(slot, segment);
        self.len += 1;
        self.total_size += u64::from(size);
    }

    #[inline]
    pub fn remove(&mut self, slot: u32) -> Node<T> {
        self.unlink(slot);
        self.len -= 1;
        self.total_size -= u64::from(self[slot].size);
        self[slot]
    }

    /// Makes a slot the newest of a segment, which may be its own.
    #[inline]
    pub fn move_to(&mut self, slot: u32, segment: usize) {
        self.unlink(slot);
        self.link(slot, segment);
    }

    /// Moves the oldest slots of `segment` to `lower` while it is larger than `max_size`. After the cache has shrunk
    /// that could be very many, so the rest is left to later calls.
    #[inline]
    pub fn demote_excess(&mut self, segment: usize, max_size: u64, lower: usize) {
        for _ in 0..MAX_DEMOTIONS {
            if self.size_of(segment) <= max_size {
                return;
            }
            self.move_to(self.ends[segment].oldest, lower);
        }
    }

    #[inline]
    fn link(&mut self, slot: u32, segment: usize) {
        if segment >= self.ends.len() {
            self.ends.resize(segment + 1, Ends { oldest: NONE, newest: NONE, size: 0 });
        }
        let node = &mut self.nodes[slot as usize];
        let ends = &mut self.ends[segment];
        let older = std::mem::replace(&mut ends.newest, slot);
        ends.size += u64::from(node.size);
        node.older = older;
        node.newer = NONE;
        node.segment = segment as u16;
        *self.newer_link(older, segment) = slot;
    }

    #[inline]
    fn unlink(&mut self, slot: u32) {
        let Node { older, newer, size, segment, .. } = self[slot];
        let segment = usize::from(segment);
        self.ends[segment].size -= u64::from(size);
        *self.newer_link(older, segment) = newer;
        *self.older_link(newer, segment) = older;
    }

    /// The link that leads on from `slot`, or from the segment's old end if that is `NONE`.
    #[inline]
    fn newer_link(&mut self, slot: u32, segment: usize) -> &mut u32 {
        if slot == NONE { &mut self.ends[segment].oldest } else { &mut self.nodes[slot as usize].newer }
    }

    #[inline]
    fn older_link(&mut self, slot: u32, segment: usize) -> &mut u32 {
        if slot == NONE { &mut self.ends[segment].newest } else { &mut self.nodes[slot as usize].older }
    }

    /// Puts `to`, a lower slot that is in no segment, in the place of `from`.
    pub fn renumber(&mut self, from: u32, to: u32) {
        let node = self[from];
        self[to] = node;
        *self.newer_link(node.older, node.segment()) = to;
        *self.older_link(node.newer, node.segment()) = to;
    }

    pub fn truncate(&mut self, slots: usize) {
        self.nodes.truncate(slots);
    }

    pub fn memory(&self) -> usize {
        self.nodes.memory() + size_of_val(&self.ends[..])
    }

    #[inline]
    pub fn prefetch(&self, slot: u32) {
        prefetch_to_write(self.nodes.as_ptr().wrapping_add(slot as usize));
    }

    /// Fills `slots` with those that `is_victim` accepts, from `first` towards newer ones, and returns how many.
    #[inline]
    pub fn copy_from(
        &self,
        first: Option<u32>,
        slots: &mut [u32],
        mut is_victim: impl FnMut(&Node<T>) -> bool,
    ) -> usize {
        // This is only a hint, so it does not search far.
        let walk = std::iter::successors(first, |slot| self.newer(*slot)).take(4 * slots.len());
        let mut count = 0;
        for (place, slot) in slots.iter_mut().zip(walk.filter(|slot| is_victim(&self[*slot]))) {
            *place = slot;
            count += 1;
        }
        count
    }
}
