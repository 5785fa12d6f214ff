//! A vector whose resident memory follows its length, down as well as up.

use std::ops::{Deref, DerefMut};

use crate::sys::huge_pages::{HUGE_PAGE, prefer_huge_pages};

/// Memory is given back once this many bytes, and this part of the length, are no longer used.
const MIN_RELEASE_BYTES: usize = 4096;
const RELEASE_DIVISOR: usize = 32;
/// It doubles while it is smaller than this, and then grows by an eighth.
const DOUBLING_BYTES: usize = 4096;
/// From this size on it has huge pages. The unused part of the last one is then at most an eighth of the whole.
const HUGE_FROM_BYTES: usize = 8 * HUGE_PAGE;
/// Room for what the allocator keeps in a mapping of its own.
const ALLOCATOR_HEADER_BYTES: usize = 64;

pub struct TrimmedVec<T> {
    items: Vec<T>,
    /// The greatest length since memory was last given back. Capacity beyond it was never written, so is not resident.
    peak_len: usize,
}

impl<T> Default for TrimmedVec<T> {
    fn default() -> Self {
        Self { items: Vec::new(), peak_len: 0 }
    }
}

impl<T> TrimmedVec<T> {
    /// The bytes in use.
    pub fn memory(&self) -> usize {
        size_of_val(&self.items[..])
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        if self.items.len() == self.items.capacity() {
            self.grow(1);
        }
        self.items.push(item);
    }

    /// Appends copies of `filler` until there are at least `len` items.
    #[inline]
    pub fn extend_to(&mut self, len: usize, filler: T)
    where
        T: Clone,
    {
        if len > self.items.len() {
            std::hint::cold_path();
            if len > self.items.capacity() {
                self.grow(len - self.items.len());
            }
            self.items.resize(len, filler);
        }
    }

    #[cold]
    fn grow(&mut self, needed: usize) {
        let step = if self.memory() < DOUBLING_BYTES { self.items.len() } else { self.items.len() / 8 };
        let additional = step.max(needed);
        if self.memory() < HUGE_FROM_BYTES {
            return self.items.reserve_exact(additional);
        }
        // The kernel aligns a mapping that is a whole number of huge pages, so they stay whole when it moves.
        let wanted_bytes = self.memory() + additional * size_of::<T>() + ALLOCATOR_HEADER_BYTES;
        let capacity = (wanted_bytes.next_multiple_of(HUGE_PAGE) - ALLOCATOR_HEADER_BYTES) / size_of::<T>();
        self.items.reserve_exact(capacity - self.items.len());
        prefer_huge_pages(self.items.as_ptr(), self.items.capacity());
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.peak_len = self.peak_len.max(self.items.len());
        self.items.truncate(len);
        let unused_bytes = (self.peak_len - self.items.len()) * size_of::<T>();
        if unused_bytes > MIN_RELEASE_BYTES.max(self.memory() / RELEASE_DIVISOR) {
            self.items.shrink_to_fit();
            self.peak_len = self.items.len();
        }
    }
}

impl<T> Deref for TrimmedVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T> DerefMut for TrimmedVec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_vector_keeps_its_items_and_has_little_spare_room_as_it_grows() {
        let mut vector = TrimmedVec::default();
        for number in 0..40_000_u32 {
            vector.push([number; 215]);
            let spare_bytes = (vector.items.capacity() - vector.len()) * size_of::<[u32; 215]>();
            assert!(spare_bytes <= vector.memory() / 8 + HUGE_PAGE);
        }
        assert!(vector.memory() > 2 * HUGE_FROM_BYTES);
        assert!(vector.iter().zip(0..).all(|(item, number)| *item == [number; 215]));
    }
}
