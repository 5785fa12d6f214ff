//! Longest-prefix match by hashing, for the FIB and the strategy choices.
//!
//! The map is a two-level tree of 4096 small tables. A clone shares them all, and a change copies only the
//! one that it touches, so updating a million routes costs little more than updating a thousand.

use std::sync::Arc;

use super::index::Index;
use super::{Few, hash_name};
use crate::sys::memory::prefetch;
use crate::wire::Name;

/// The most components that a prefix may have, as in NFD.
pub const MAX_DEPTH: usize = 32;
const FAN_OUT: usize = 64;

/// A prefix and its value.
#[derive(Clone)]
pub struct Prefixed<T> {
    hash: u64,
    prefix: Few<u8, 38>,
    pub value: T,
}

impl<T> Prefixed<T> {
    #[inline]
    pub fn hash(&self) -> u64 {
        self.hash
    }

    #[inline]
    pub fn prefix(&self) -> Name<'_> {
        Name::trusted(&self.prefix)
    }
}

#[derive(Clone)]
struct Leaf<T> {
    index: Index,
    entries: Vec<Prefixed<T>>,
}

impl<T> Leaf<T> {
    #[inline]
    fn position(&self, hash: u64, prefix: Name<'_>) -> Option<usize> {
        self.index.find(hash, |slot| self.entries[slot as usize].prefix() == prefix).map(|slot| slot as usize)
    }

    fn push(&mut self, entry: Prefixed<T>) {
        self.index.insert(entry.hash, self.entries.len() as u32, |slot| self.entries[slot as usize].hash);
        self.entries.push(entry);
    }

    fn swap_remove(&mut self, position: usize) {
        self.index.remove(self.entries.swap_remove(position).hash, position as u32);
        if let Some(moved) = self.entries.get(position) {
            self.index.remove(moved.hash, self.entries.len() as u32);
            self.index.insert(moved.hash, position as u32, |slot| self.entries[slot as usize].hash);
        }
    }
}

type Level<T> = [Option<Arc<T>>; FAN_OUT];

fn empty_level<T>() -> Level<T> {
    [const { None }; FAN_OUT]
}

#[inline]
fn path(hash: u64) -> (usize, usize) {
    ((hash >> 58) as usize, (hash >> 52) as usize % FAN_OUT)
}

#[derive(Clone)]
pub struct PrefixMap<T> {
    seed: u64,
    /// `/` stands apart, since it is where most lookups end.
    root: Option<Prefixed<T>>,
    branches: Arc<Level<Level<Leaf<T>>>>,
    /// How many prefixes have each length; a lookup tries only the lengths in use.
    by_depth: [u32; MAX_DEPTH + 1],
    deepest: usize,
    len: usize,
}

impl<T: Clone> PrefixMap<T> {
    pub fn new(seed: u64) -> Self {
        Self { seed, root: None, branches: Arc::new(empty_level()), by_depth: [0; _], deepest: 0, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The length of the longest prefix. Names that agree this far have the same match.
    #[inline]
    pub fn deepest(&self) -> usize {
        self.deepest
    }

    #[inline]
    fn leaf(&self, hash: u64) -> Option<&Leaf<T>> {
        let (branch, leaf) = path(hash);
        self.branches[branch].as_ref()?[leaf].as_deref()
    }

    fn leaf_mut(&mut self, hash: u64) -> &mut Leaf<T> {
        let (branch, leaf) = path(hash);
        let branch = Arc::make_mut(&mut self.branches)[branch].get_or_insert_with(|| Arc::new(empty_level()));
        let empty = || Arc::new(Leaf { index: Index::default(), entries: Vec::new() });
        Arc::make_mut(Arc::make_mut(branch)[leaf].get_or_insert_with(empty))
    }

    #[inline]
    pub fn get(&self, prefix: Name<'_>) -> Option<&Prefixed<T>> {
        if prefix.is_empty() {
            return self.root.as_ref();
        }
        let hash = hash_name(prefix, self.seed);
        let leaf = self.leaf(hash)?;
        Some(&leaf.entries[leaf.position(hash, prefix)?])
    }

    #[inline]
    pub fn longest_match(&self, name: Name<'_>) -> Option<&Prefixed<T>> {
        let (mut ends, mut count) = ([0u16; MAX_DEPTH], 0);
        for (depth, prefix) in name.prefixes().enumerate().take(self.deepest + 1).skip(1) {
            ends[count] = prefix.as_bytes().len() as u16;
            count += usize::from(self.by_depth[depth] != 0);
        }
        let mut candidates = ends[..count].iter().rev();
        candidates.find_map(|end| self.get(Name::trusted(&name.as_bytes()[..usize::from(*end)]))).or(self.root.as_ref())
    }

    /// The hash of the longest prefix that a lookup of `name` will try.
    #[inline]
    pub fn first_probe(&self, name: Name<'_>) -> u64 {
        hash_name(name.prefix(self.deepest), self.seed)
    }

    /// Starts loading the bucket for this hash.
    #[inline]
    pub fn prefetch_bucket(&self, hash: u64) {
        self.leaf(hash).into_iter().for_each(|leaf| leaf.index.prefetch(hash));
    }

    /// Reads that bucket, and starts loading the entry.
    #[inline]
    pub fn prefetch_entry(&self, hash: u64) {
        if let Some(leaf) = self.leaf(hash)
            && let Some(slot) = leaf.index.only(hash)
        {
            let entry = leaf.entries.as_ptr().wrapping_add(slot as usize);
            prefetch(entry);
            prefetch(entry.wrapping_add(1).wrapping_byte_sub(1));
        }
    }

    /// Adds or replaces an entry. A prefix longer than [`MAX_DEPTH`] is refused with `false`.
    pub fn insert(&mut self, prefix: Name<'_>, value: T) -> bool {
        let (depth, hash) = (prefix.len(), hash_name(prefix, self.seed));
        if depth > MAX_DEPTH {
            return false;
        }
        self.remove(prefix);
        let entry = Prefixed { hash, prefix: Few::new(prefix.as_bytes()), value };
        match depth {
            0 => self.root = Some(entry),
            _ => self.leaf_mut(hash).push(entry),
        }
        self.by_depth[depth] += 1;
        self.len += 1;
        self.deepest = self.deepest.max(depth);
        true
    }

    pub fn remove(&mut self, prefix: Name<'_>) {
        let Some(hash) = self.get(prefix).map(|entry| entry.hash) else { return };
        if prefix.is_empty() {
            self.root = None;
        } else {
            let leaf = self.leaf_mut(hash);
            leaf.position(hash, prefix).into_iter().for_each(|position| leaf.swap_remove(position));
            // Otherwise prefixes that come and go would leave a small allocation in every leaf.
            if leaf.entries.is_empty()
                && let Some(branch) = &mut Arc::make_mut(&mut self.branches)[path(hash).0]
            {
                Arc::make_mut(branch)[path(hash).1] = None;
            }
        }
        self.by_depth[prefix.len()] -= 1;
        self.len -= 1;
        self.deepest = self.by_depth.iter().rposition(|count| *count != 0).unwrap_or(0);
    }

    /// Every entry, in an order that depends on the seed.
    pub fn iter(&self) -> impl Iterator<Item = &Prefixed<T>> {
        let leaves = self.branches.iter().flatten().flat_map(|branch| branch.iter().flatten());
        self.root.iter().chain(leaves.flat_map(|leaf| &leaf.entries))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::table::Random;
    use crate::wire::{Component, NameBuf};

    #[test]
    fn agrees_with_a_plain_search_and_leaves_its_clones_alone() {
        let mut random = Random::new(2, "test", 0);
        let mut draw = |most: usize| {
            (0..random.below(most + 1))
                .fold(NameBuf::new(), |name, _| name.with(Component::generic(&[random.below(9) as u8])))
        };
        let (mut map, mut model) = (PrefixMap::new(7), BTreeMap::new());
        for step in 0..30_000 {
            let (prefix, before) = (draw(6), map.clone());
            let old = model.remove(&prefix);
            if step % 3 == 0 {
                map.remove(prefix.as_name());
            } else {
                assert!(map.insert(prefix.as_name(), step));
                model.insert(prefix.clone(), step);
            }
            assert_eq!(before.get(prefix.as_name()).map(|entry| entry.value), old);
            let name = draw(8);
            let expected = name.as_name().prefixes().filter_map(|prefix| model.get(prefix.as_bytes())).last();
            assert_eq!(map.longest_match(name.as_name()).map(|entry| &entry.value), expected);
        }
        assert_eq!((map.len(), map.iter().count()), (model.len(), model.len()));
    }

    #[test]
    fn prefixes_may_have_32_components_and_names_more() {
        let name: NameBuf = "/a".repeat(40).parse().unwrap();
        let mut map = PrefixMap::new(0);
        assert!(!map.insert(name.as_name().prefix(33), 33));
        (0..=32).for_each(|depth| assert!(map.insert(name.as_name().prefix(depth), depth)));
        assert_eq!(map.longest_match(name.as_name()).unwrap().value, 32);
    }
}
