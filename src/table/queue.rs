//! A queue of slots, any of which can leave in O(1).

use std::cell::Cell;

use super::trimmed_vec::TrimmedVec;
use crate::sys::memory::prefetch_to_write;

/// Link 0 is both ends of the ring, and slot `n` has link `n + 1`, so no operation needs a special case.
#[derive(Clone, Copy, Default)]
struct Link {
    older: u32,
    newer: u32,
}

pub struct Queue {
    links: TrimmedVec<Link>,
    /// A link some way from the oldest, which is being prefetched. Following links is a chain of cache misses, so each
    /// call of `oldest` takes one step beyond where `copy_oldest` stopped, in time for its next call. It may be stale.
    prefetched: Cell<u32>,
}

impl Default for Queue {
    fn default() -> Self {
        let mut links = TrimmedVec::default();
        links.push(Link::default());
        Self { links, prefetched: Cell::new(0) }
    }
}

impl Queue {
    pub fn memory(&self) -> usize {
        self.links.memory()
    }

    /// Adds a slot that is not in the queue, as its newest.
    #[inline]
    pub fn push(&mut self, slot: u32) {
        self.links.extend_to(slot as usize + 2, Link::default());
        self.link(slot, Link { older: self.links[0].older, newer: 0 });
    }

    /// Puts a slot between two links.
    #[inline]
    fn link(&mut self, slot: u32, neighbours: Link) {
        let links = &mut *self.links;
        links[slot as usize + 1] = neighbours;
        links[neighbours.older as usize].newer = slot + 1;
        links[neighbours.newer as usize].older = slot + 1;
    }

    /// The slot must be in the queue.
    #[inline]
    pub fn remove(&mut self, slot: u32) {
        let links = &mut *self.links;
        let Link { older, newer } = links[slot as usize + 1];
        links[older as usize].newer = newer;
        links[newer as usize].older = older;
    }

    /// Puts `to`, a lower slot that is not in the queue, in the place of `from`.
    pub fn renumber(&mut self, from: u32, to: u32) {
        self.link(to, self.links[from as usize + 1]);
    }

    /// Gives back the memory for slots from `len` on, which must not be in the queue.
    pub fn truncate(&mut self, len: usize) {
        self.links.truncate(len + 1);
    }

    #[inline]
    pub fn prefetch(&self, slot: u32) {
        prefetch_to_write(self.links.as_ptr().wrapping_add(slot as usize + 1));
    }

    #[inline]
    pub fn oldest(&self) -> Option<u32> {
        if let Some(link) = self.links.get(self.prefetched.get() as usize) {
            self.prefetched.set(link.newer);
            prefetch_to_write(self.links.as_ptr().wrapping_add(link.newer as usize));
        }
        self.links[0].newer.checked_sub(1)
    }

    /// Fills `slots` from the oldest on, and returns how many there were.
    #[inline]
    pub fn copy_oldest(&self, slots: &mut [u32]) -> usize {
        let mut link = self.links[0].newer;
        for (count, place) in slots.iter_mut().enumerate() {
            if link == 0 {
                return count;
            }
            *place = link - 1;
            link = self.links[link as usize].newer;
        }
        self.prefetched.set(link);
        slots.len()
    }
}
