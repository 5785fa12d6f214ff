//! A vector whose resident memory follows its length, down as well as up.

use std::ops::{Deref, DerefMut};

/// Memory is given back once this many bytes, and this part of the length, are no longer used.
const MIN_RELEASE_BYTES: usize = 4096;
const RELEASE_DIVISOR: usize = 32;
/// It doubles while it is smaller than this, and then grows by an eighth.
const DOUBLING_BYTES: usize = 4096;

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
        self.items.reserve_exact(step.max(needed));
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
