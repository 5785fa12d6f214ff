//! A bounded map from hashes to small values, which forgets the one used longest ago.

use super::Queue;
use super::index::Index;
use crate::sys::memory::prefetch_whole;

/// A bounded map from hashes to small values, which forgets the one used longest ago.
///
/// Keys must be well mixed. Two names with one 64-bit hash count as one, which costs a poorer decision at most.
pub struct Recent<V> {
    index: Index,
    entries: Vec<(u64, V)>,
    order: Queue,
    limit: usize,
}

impl<V> Recent<V> {
    /// It grows as it fills, up to `limit` entries but at least one.
    pub fn new(limit: usize) -> Self {
        Self { index: Index::default(), entries: Vec::new(), order: Queue::default(), limit: limit.max(1) }
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether it has no entries.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The bytes that it takes.
    pub fn memory(&self) -> usize {
        self.index.memory() + size_of_val(&self.entries[..]) + self.order.memory()
    }

    #[inline]
    fn slot(&self, key: u64) -> Option<u32> {
        self.index.find(key, |slot| self.entries[slot as usize].0 == key)
    }

    #[inline]
    pub(crate) fn prefetch_bucket(&self, key: u64) {
        self.index.prefetch(key);
    }

    /// Starts loading a value, whose bucket should have been prefetched.
    #[inline]
    pub(crate) fn prefetch_value(&self, key: u64) {
        if let Some(slot) = self.index.only(key) {
            prefetch_whole(self.entries.as_ptr().wrapping_add(slot as usize));
        }
    }

    /// Finds a value, which does not count as a use.
    pub fn peek(&mut self, key: u64) -> Option<&mut V> {
        self.slot(key).map(|slot| &mut self.entries[slot as usize].1)
    }

    /// Finds a value, which becomes the newest.
    #[inline]
    pub fn touch(&mut self, key: u64) -> Option<&mut V> {
        let slot = self.slot(key)?;
        self.order.remove(slot);
        self.order.push(slot);
        Some(&mut self.entries[slot as usize].1)
    }

    /// Adds a key, which must not be held. Returns the value that made room.
    #[inline]
    pub fn insert(&mut self, key: u64, value: V) -> Option<V> {
        let (slot, forgotten) = match self.order.oldest() {
            Some(slot) if self.entries.len() >= self.limit => {
                let (old_key, old) = std::mem::replace(&mut self.entries[slot as usize], (key, value));
                self.index.remove(old_key, slot);
                self.order.remove(slot);
                (slot, Some(old))
            }
            _ => {
                self.entries.push((key, value));
                (self.entries.len() as u32 - 1, None)
            }
        };
        self.index.insert(key, slot, |slot| self.entries[slot as usize].0);
        self.order.push(slot);
        forgotten
    }

    /// Every value, in an order that follows from the order of use alone.
    pub fn values(&mut self) -> impl Iterator<Item = &mut V> {
        self.entries.iter_mut().map(|(_, value)| value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_entry_used_longest_ago_makes_room_and_a_peek_is_no_use() {
        let mut recent = Recent::new(2);
        assert_eq!([recent.insert(1, 'a'), recent.insert(2, 'b')], [None, None]);
        assert_eq!(recent.touch(1), Some(&mut 'a'));
        assert_eq!(recent.peek(2), Some(&mut 'b'));
        assert_eq!(recent.insert(3, 'c'), Some('b'));
        assert_eq!((recent.touch(2).copied(), recent.len()), (None, 2));
        assert_eq!(recent.insert(4, 'd'), Some('a'));
    }
}
