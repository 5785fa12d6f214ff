//! A hash index from a name's hash to slot numbers, made for bursts: a lookup reads one cache line, which
//! can be prefetched, and compares its eight tags at once. General-purpose maps offer no prefetch.

use crate::sys::memory::{lanes_equal, prefetch_to_write};

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Bucket {
    /// 0 marks a free lane.
    tags: [u16; 8],
    slots: [u32; 8],
    /// Entries that found this bucket full and went on to the next.
    passed: u32,
}

/// It doubles at a mean of `LOAD` entries to a bucket. With 3, under one bucket in a hundred overflows; with 4, two.
#[derive(Clone)]
pub struct Index<const LOAD: usize = 3> {
    /// A power of two of them.
    buckets: Box<[Bucket]>,
    len: usize,
}

impl<const LOAD: usize> Default for Index<LOAD> {
    fn default() -> Self {
        Self { buckets: Box::new([Bucket::default()]), len: 0 }
    }
}

/// The low bits of a hash pick the bucket and the top ones the shard, so the tag comes from between them.
#[inline(always)]
fn tag(hash: u64) -> u16 {
    (hash >> 32) as u16 | 1
}

impl<const LOAD: usize> Index<LOAD> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    fn wrap(&self, position: usize) -> usize {
        position & (self.buckets.len() - 1)
    }

    /// Its memory, or what it will need if it doubles now. So a limit on memory sees no sudden step.
    pub fn memory(&self) -> usize {
        size_of::<Bucket>() * self.buckets.len().max(2 * self.len / LOAD)
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch_to_write(self.buckets.as_ptr().wrapping_add(self.wrap(hash as usize)));
    }

    /// The bucket that a hash starts at, and its lanes that have the hash's tag.
    #[inline(always)]
    fn home(&self, hash: u64) -> (&Bucket, u8) {
        let bucket = &self.buckets[self.wrap(hash as usize)];
        (bucket, lanes_equal(&bucket.tags, tag(hash)))
    }

    /// `false` means that no slot has this hash.
    #[inline(always)]
    pub fn may_hold(&self, hash: u64) -> bool {
        let (bucket, lanes) = self.home(hash);
        u32::from(lanes) | bucket.passed != 0
    }

    /// The slot that may have this hash, if its home bucket shows that no other can.
    #[inline(always)]
    pub fn only(&self, hash: u64) -> Option<u32> {
        let (bucket, lanes) = self.home(hash);
        let is_only = lanes != 0 && u32::from(lanes & (lanes - 1)) | bucket.passed == 0;
        is_only.then(|| bucket.slots[lanes.trailing_zeros() as usize % 8])
    }

    /// Offers `accept` each slot that may have this hash, and returns the first that it takes.
    #[inline(always)]
    pub fn find(&self, hash: u64, mut accept: impl FnMut(u32) -> bool) -> Option<u32> {
        let home = self.wrap(hash as usize);
        let mut position = home;
        loop {
            let bucket = &self.buckets[position];
            let mut lanes = lanes_equal(&bucket.tags, tag(hash));
            while lanes != 0 {
                let slot = bucket.slots[lanes.trailing_zeros() as usize];
                if accept(slot) {
                    return Some(slot);
                }
                lanes &= lanes - 1;
            }
            if bucket.passed == 0 {
                return None;
            }
            position = self.wrap(position + 1);
            if position == home {
                return None;
            }
        }
    }

    /// Visits each slot that may have this hash.
    #[inline(always)]
    pub fn each(&self, hash: u64, mut visit: impl FnMut(u32)) {
        self.find(hash, |slot| {
            visit(slot);
            false
        });
    }

    /// `hash_of` gives the hash of any slot already in the index, for when it must grow.
    #[inline(always)]
    pub fn insert(&mut self, hash: u64, slot: u32, hash_of: impl Fn(u32) -> u64) {
        if self.len >= self.buckets.len() * LOAD {
            self.resize(self.buckets.len() * 2, &hash_of);
        }
        self.len += 1;
        self.place(hash, slot);
    }

    #[inline(always)]
    fn place(&mut self, hash: u64, slot: u32) {
        let mut position = hash as usize;
        loop {
            position = self.wrap(position);
            let bucket = &mut self.buckets[position];
            let free = lanes_equal(&bucket.tags, 0);
            if free != 0 {
                let lane = free.trailing_zeros() as usize;
                bucket.tags[lane] = tag(hash);
                bucket.slots[lane] = slot;
                return;
            }
            bucket.passed += 1;
            position += 1;
        }
    }

    /// Gives memory back if most buckets are empty. `hash_of` is as for [`insert`](Self::insert).
    pub fn shrink(&mut self, hash_of: impl Fn(u32) -> u64) {
        let buckets = (self.len * 3 / 2).div_ceil(LOAD).next_power_of_two();
        if buckets < self.buckets.len() {
            self.resize(buckets, &hash_of);
        }
    }

    #[cold]
    fn resize(&mut self, buckets: usize, hash_of: &dyn Fn(u32) -> u64) {
        let mut slots = Vec::with_capacity(self.len);
        // The old buckets are freed before the new are made, so that memory never holds both.
        for bucket in &std::mem::take(&mut self.buckets) {
            slots.extend(bucket.slots.into_iter().zip(bucket.tags).filter(|(_, tag)| *tag != 0).map(|(slot, _)| slot));
        }
        self.buckets = vec![Bucket::default(); buckets].into();
        for slot in slots {
            self.place(hash_of(slot), slot);
        }
    }

    /// Takes out a hash and slot that are in the index, and puts in others.
    #[inline(always)]
    pub fn replace(&mut self, old: (u64, u32), new: (u64, u32)) {
        self.remove(old.0, old.1);
        self.len += 1;
        self.place(new.0, new.1);
    }

    /// The slot must be in the index under this hash.
    #[inline(always)]
    pub fn remove(&mut self, hash: u64, slot: u32) {
        self.len -= 1;
        let mut position = hash as usize;
        loop {
            position = self.wrap(position);
            let bucket = &mut self.buckets[position];
            let mut lanes = lanes_equal(&bucket.tags, tag(hash));
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize % 8;
                if bucket.slots[lane] == slot {
                    bucket.tags[lane] = 0;
                    return;
                }
                lanes &= lanes - 1;
            }
            bucket.passed = bucket.passed.checked_sub(1).expect("the slot is in the index");
            position += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::Random;

    #[test]
    fn finds_what_it_holds_through_growth_churn_and_collisions() {
        let hash_of = |slot: u32| u64::from(slot % 97).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let (mut index, mut held, mut random) = (Index::<4>::default(), [false; 2000], Random::new(1, "test", 0));
        for _ in 0..50_000 {
            let slot = random.below(held.len()) as u32;
            let is_held = &mut held[slot as usize];
            assert_eq!(index.find(hash_of(slot), |found| found == slot).is_some(), *is_held);
            match is_held {
                true => index.remove(hash_of(slot), slot),
                false => index.insert(hash_of(slot), slot, hash_of),
            }
            *is_held ^= true;
        }
        (0..2000).filter(|slot| held[*slot as usize]).for_each(|slot| index.remove(hash_of(slot), slot));
        assert_eq!(index.len(), 0);
        assert!(index.buckets.iter().all(|bucket| bucket.passed == 0 && bucket.tags == [0; 8]));
    }
}
