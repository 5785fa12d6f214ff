//! The names that were asked for lately and are not cached, in sets of one processor cache line each.

use super::usage::{Clock, Usage};
use crate::table::SparseArray;

pub const WAYS: usize = 8;

/// 48 bits of a name's hash. The top bits choose the shard, so they say nothing here.
#[derive(Clone, Copy, Default)]
#[repr(C, packed(2))]
pub struct Key {
    set: u32,
    /// Never 0, which marks a free way.
    fingerprint: u16,
}

impl Key {
    #[inline]
    pub fn of(hash: u64) -> Self {
        Self { set: hash as u32, fingerprint: ((hash >> 32) as u16).max(1) }
    }
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Set {
    fingerprints: [u16; WAYS],
    usages: [Usage; WAYS],
}

impl Set {
    #[inline]
    fn way_of(&self, fingerprint: u16) -> Option<usize> {
        let ways = crate::sys::memory::lanes_equal(&self.fingerprints, fingerprint);
        (ways != 0).then(|| ways.trailing_zeros() as usize)
    }
}

pub struct History {
    sets: SparseArray<Set>,
}

impl History {
    /// It grows with use, up to this many names.
    pub fn new(names: usize) -> Self {
        Self { sets: SparseArray::new(names.div_ceil(WAYS).max(1)) }
    }

    pub fn sets(&self) -> usize {
        self.sets.len()
    }

    pub fn memory(&self) -> usize {
        self.sets.memory()
    }

    #[inline]
    fn set_of(&self, key: Key) -> usize {
        ((u64::from(key.set) * self.sets.len() as u64) >> 32) as usize
    }

    #[inline]
    pub fn prefetch(&self, key: Key) {
        self.sets.prefetch(self.set_of(key));
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<Usage> {
        let set = self.sets.get(self.set_of(key))?;
        Some(set.usages[set.way_of(key.fingerprint)?])
    }

    #[inline]
    pub fn take(&mut self, key: Key) -> Option<Usage> {
        let set = self.sets.get_or_default(self.set_of(key));
        let way = set.way_of(key.fingerprint)?;
        set.fingerprints[way] = 0;
        Some(set.usages[way])
    }

    /// Adds a name that is not here. In a full set it replaces the one with the lowest count, which is returned.
    #[inline]
    pub fn insert(&mut self, key: Key, usage: Usage, clock: &Clock) -> Option<Usage> {
        let set = self.sets.get_or_default(self.set_of(key));
        let free = set.way_of(0);
        let way = free.unwrap_or_else(|| {
            // Counts are positive, so their bits compare as they do. The way's number takes the place of the last three.
            let keys = (0..WAYS).map(|way| clock.count(set.usages[way]).to_bits() & !7 | way as u32);
            keys.fold(u32::MAX, u32::min) as usize % WAYS
        });
        set.fingerprints[way] = key.fingerprint;
        let replaced = std::mem::replace(&mut set.usages[way], usage);
        if free.is_some() { None } else { Some(replaced) }
    }

    /// The names in one set.
    pub fn usages_in(&self, set: usize) -> impl Iterator<Item = Usage> {
        let ways = self.sets.get(set).into_iter().flat_map(|set| set.fingerprints.into_iter().zip(set.usages));
        ways.filter(|(fingerprint, _)| *fingerprint != 0).map(|(_, usage)| usage)
    }
}
