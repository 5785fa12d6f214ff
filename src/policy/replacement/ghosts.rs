//! A ghost queue: the names of packets that were evicted lately, oldest first.
//!
//! Each name gets a serial number. The queue holds only sizes, and a set-associative table maps 32 bits of a name's hash
//! to its serial number. A name leaves the queue without a look at the table, since its number then shows that it is
//! too old. A full set forgets its oldest name early, which costs a poorer decision at most.

use std::collections::VecDeque;

use crate::sys::memory::prefetch_to_write;

const WAYS: usize = 8;
/// The table doubles when its sets hold more than this on average, and halves at a quarter of it.
const MAX_NAMES_PER_SET: usize = 4;
/// Names that were taken out leave gaps in the queue, whose length is bounded by this for each cached packet.
const MAX_LENGTH_PER_PACKET: usize = 4;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Set {
    /// 0 in a way that is free.
    tags: [u32; WAYS],
    serials: [u32; WAYS],
}

pub struct Ghosts {
    /// Their number is a power of two.
    sets: Vec<Set>,
    /// 0 for a name that was taken out.
    sizes: VecDeque<u32>,
    first_serial: u32,
    names: usize,
    total_size: u64,
}

impl Default for Ghosts {
    fn default() -> Self {
        Self { sets: vec![Set::default()], sizes: VecDeque::new(), first_serial: 0, names: 0, total_size: 0 }
    }
}

/// What the queue knows a name by. It is never 0, and its low bits choose the set.
#[inline]
pub fn tag_of(hash: u64) -> u32 {
    (hash as u32).max(1)
}

impl Ghosts {
    #[inline]
    pub fn total_size(&self) -> u64 {
        self.total_size
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.sets[..]) + self.sizes.capacity() * size_of::<u32>()
    }

    #[inline]
    fn set_of(&self, tag: u32) -> usize {
        tag as usize & (self.sets.len() - 1)
    }

    #[inline]
    pub fn prefetch(&self, tag: u32) {
        prefetch_to_write(self.sets.as_ptr().wrapping_add(self.set_of(tag)));
    }

    /// Takes a name out, and says whether it was there.
    #[inline]
    pub fn take(&mut self, tag: u32) -> bool {
        let index = self.set_of(tag);
        let set = &mut self.sets[index];
        let Some(way) = set.tags.iter().position(|known| *known == tag) else { return false };
        set.tags[way] = 0;
        let position = set.serials[way].wrapping_sub(self.first_serial);
        let size = self.sizes.get_mut(position as usize).map_or(0, std::mem::take);
        self.subtract(size);
        size > 0
    }

    /// Adds a name as the newest. `size` is at least 1.
    #[inline]
    pub fn push(&mut self, tag: u32, size: u32) {
        self.sizes.push_back(size);
        self.names += 1;
        self.total_size += u64::from(size);
        if self.names > self.sets.len() * MAX_NAMES_PER_SET {
            self.rebuild(self.sets.len() * 2);
        }
        self.enter(tag, self.next_serial().wrapping_sub(1));
    }

    /// Forgets the oldest names until the rest are no larger than `max_size`. The cache holds `packets`.
    #[inline]
    pub fn trim(&mut self, max_size: u64, packets: usize) {
        while self.total_size > max_size || self.sizes.len() > MAX_LENGTH_PER_PACKET * (packets + 1) {
            let size = self.sizes.pop_front().unwrap_or(0);
            self.first_serial = self.first_serial.wrapping_add(1);
            self.subtract(size);
        }
        if self.sets.len() > 1 && self.names < self.sets.len() * MAX_NAMES_PER_SET / 4 {
            self.rebuild(self.sets.len() / 2);
            self.sizes.shrink_to(2 * self.sizes.len());
        }
    }

    #[inline]
    fn subtract(&mut self, size: u32) {
        self.names -= usize::from(size > 0);
        self.total_size -= u64::from(size);
    }

    #[inline]
    fn next_serial(&self) -> u32 {
        self.first_serial.wrapping_add(self.sizes.len() as u32)
    }

    #[inline]
    fn enter(&mut self, tag: u32, serial: u32) {
        let (index, next_serial) = (self.set_of(tag), self.next_serial());
        let set = &mut self.sets[index];
        // The way's number is in the low bits, so that one maximum finds it without a branch.
        let age = |way: usize| if set.tags[way] == 0 { u32::MAX } else { next_serial.wrapping_sub(set.serials[way]) };
        let oldest = (0..WAYS).map(|way| u64::from(age(way)) << 8 | way as u64).fold(0, u64::max) as usize % WAYS;
        set.tags[oldest] = tag;
        set.serials[oldest] = serial;
    }

    #[cold]
    fn rebuild(&mut self, sets: usize) {
        for set in std::mem::replace(&mut self.sets, vec![Set::default(); sets]) {
            for (tag, serial) in set.tags.into_iter().zip(set.serials) {
                if tag != 0 && (serial.wrapping_sub(self.first_serial) as usize) < self.sizes.len() {
                    self.enter(tag, serial);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_the_newest_names_up_to_a_size_and_gives_memory_back() {
        let mut ghosts = Ghosts::default();
        for tag in 1..=5000 {
            ghosts.push(tag, 2);
            ghosts.trim(2000, 1000);
        }
        assert_eq!([4000, 4001, 5000, 5000].map(|tag| ghosts.take(tag)), [false, true, true, false]);
        assert_eq!(ghosts.total_size(), 1996);
        for _ in 0..20 {
            ghosts.trim(0, 0);
        }
        assert!(ghosts.memory() < 200);
    }

    #[test]
    fn names_that_are_taken_out_at_once_do_not_grow_the_queue() {
        let mut ghosts = Ghosts::default();
        for _ in 0..10_000 {
            ghosts.push(7, 1);
            ghosts.trim(100, 10);
            assert!(ghosts.take(7));
        }
        assert!(ghosts.memory() < 1000);
    }
}
