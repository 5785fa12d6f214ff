//! Longest-prefix match by hashing, for the FIB and the strategy choices.
//!
//! Every prefix of a prefix in the map has a node that counts its children. A lookup goes down from the root, one hash
//! probe for each component, and stops where no longer prefix can match. So it does not pay for deep prefixes elsewhere.
//!
//! The nodes are spread over up to 4096 small tables. A clone of the map shares them all, and a change copies only those
//! that it touches, so updating a million routes costs little more than updating a thousand.

use std::sync::Arc;

use smallvec::SmallVec;

use super::InlineSlice;
use super::prefix_hash::PrefixHashes;
use crate::sys::memory::{prefetch, prefetch_whole};
use crate::wire::Name;

/// The most components that a prefix may have, as in NFD.
pub const MAX_DEPTH: usize = 32;
const FAN_OUT: usize = 64;
/// At this mean, each table is split in four. A small map has few tables, so that it is compact.
const MAX_NODES_PER_TABLE: usize = 256;
const MAX_TABLES: usize = FAN_OUT * FAN_OUT;
const NO_ENTRY: u32 = u32::MAX;

/// A prefix and its value.
#[derive(Clone)]
pub struct PrefixEntry<T> {
    hash: u64,
    prefix: InlineSlice<u8, 38>,
    pub value: T,
}

impl<T> PrefixEntry<T> {
    #[inline]
    pub fn hash(&self) -> u64 {
        self.hash
    }

    #[inline]
    pub fn prefix(&self) -> Name<'_> {
        Name::trusted(&self.prefix)
    }
}

/// The end of a walk down the map.
pub struct PrefixMatch<'a, T> {
    /// The longest prefix that matches by its hash.
    entry: Option<&'a PrefixEntry<T>>,
    /// Its [hash](PrefixEntry::hash), known without reading it. 0 for the root.
    pub hash: u64,
    /// Every name that starts with this many bytes of the name has the same match. `None` if longer names may not.
    pub deciding_len: Option<usize>,
}

impl<T> Clone for PrefixMatch<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for PrefixMatch<'_, T> {}

impl<T> PrefixMatch<'_, T> {
    #[inline]
    pub fn prefetch(&self) {
        if let Some(entry) = self.entry {
            prefetch_whole(entry);
        }
    }
}

/// Nodes are told apart by their 64-bit keyed hash alone.
#[derive(Clone, Copy)]
struct Node {
    hash: u64,
    /// A position in its table's entries.
    entry: u32,
    children: u32,
}

impl Node {
    const FREE: Self = Self { hash: 0, entry: NO_ENTRY, children: 0 };

    #[inline]
    fn is_free(&self) -> bool {
        self.entry == NO_ENTRY && self.children == 0
    }
}

#[derive(Clone)]
struct Table<T> {
    /// With linear probing. There is a power of two of them, and at least half are free.
    nodes: Arc<[Node]>,
    entries: Arc<Vec<PrefixEntry<T>>>,
    node_count: usize,
}

impl<T: Clone> Table<T> {
    fn new() -> Self {
        Self { nodes: Arc::new([Node::FREE; 2]), entries: Arc::default(), node_count: 0 }
    }

    /// Where the node with this hash is, or else where it would go.
    #[inline]
    fn position(&self, hash: u64) -> usize {
        probe(&self.nodes, hash)
    }

    /// Changes the node with this hash. It is made if need be, and removed if it ends up with no use.
    fn change_node(&mut self, hash: u64, change: impl FnOnce(&mut Node)) {
        let position = self.position(hash);
        let nodes = Arc::make_mut(&mut self.nodes);
        let was_free = nodes[position].is_free();
        nodes[position].hash = hash;
        change(&mut nodes[position]);
        let is_free = nodes[position].is_free();
        self.node_count = self.node_count + usize::from(was_free) - usize::from(is_free);
        let wanted_len = (2 * self.node_count).next_power_of_two().max(2);
        // A node that goes would break the probe sequences that pass it.
        if is_free || wanted_len > nodes.len() {
            let mut rehashed = vec![Node::FREE; wanted_len];
            for node in nodes.iter().filter(|node| !node.is_free()) {
                let position = probe(&rehashed, node.hash);
                rehashed[position] = *node;
            }
            self.nodes = rehashed.into();
        }
    }

    fn set_entry(&mut self, entry: PrefixEntry<T>) {
        let (hash, position) = (entry.hash, self.nodes[self.position(entry.hash)].entry);
        let entries = Arc::make_mut(&mut self.entries);
        if let Some(old) = entries.get_mut(position as usize) {
            *old = entry;
            return;
        }
        entries.push(entry);
        let position = entries.len() as u32 - 1;
        self.change_node(hash, |node| node.entry = position);
    }

    fn remove_entry(&mut self, hash: u64) {
        let position = self.nodes[self.position(hash)].entry;
        let entries = Arc::make_mut(&mut self.entries);
        entries.swap_remove(position as usize);
        if let Some(moved_hash) = entries.get(position as usize).map(|moved| moved.hash) {
            self.change_node(moved_hash, |node| node.entry = position);
        }
        self.change_node(hash, |node| node.entry = NO_ENTRY);
    }
}

#[inline]
fn probe(nodes: &[Node], hash: u64) -> usize {
    let mask = nodes.len() - 1;
    let mut position = hash as usize & mask;
    while nodes[position].hash != hash && !nodes[position].is_free() {
        position = (position + 1) & mask;
    }
    position
}

type Branch<T> = [Option<Table<T>>; FAN_OUT];

#[derive(Clone)]
pub struct PrefixMap<T> {
    seed: u64,
    /// `/` stands apart, since it has no hash to probe for.
    root: Option<PrefixEntry<T>>,
    branches: Arc<[Option<Arc<Branch<T>>>; FAN_OUT]>,
    /// A power of two.
    table_count: usize,
    node_count: usize,
    /// How many prefixes have each number of components.
    by_depth: [u32; MAX_DEPTH + 1],
    /// Nine in ten prefixes have no more components than this.
    usual_depth: usize,
    len: usize,
}

impl<T: Clone> PrefixMap<T> {
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            root: None,
            branches: Arc::new([const { None }; _]),
            table_count: 1,
            node_count: 0,
            by_depth: [0; _],
            usual_depth: 0,
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The branch and the table of a hash.
    #[inline]
    fn path(&self, hash: u64) -> (usize, usize) {
        let table = (hash >> 48) as usize & (self.table_count - 1);
        (table / FAN_OUT % FAN_OUT, table % FAN_OUT)
    }

    #[inline]
    fn table(&self, hash: u64) -> Option<&Table<T>> {
        let (branch, table) = self.path(hash);
        self.branches[branch].as_ref()?[table].as_ref()
    }

    #[inline]
    fn node(&self, hash: u64) -> Option<(&Table<T>, Node)> {
        let table = self.table(hash)?;
        let node = table.nodes[table.position(hash)];
        (!node.is_free()).then_some((table, node))
    }

    pub fn get(&self, prefix: Name<'_>) -> Option<&PrefixEntry<T>> {
        if prefix.is_empty() {
            return self.root.as_ref();
        }
        let (table, node) = self.node(PrefixHashes::of(prefix, self.seed))?;
        table.entries.get(node.entry as usize).filter(|entry| entry.prefix() == prefix)
    }

    #[inline]
    pub fn longest_match(&self, name: Name<'_>) -> Option<&PrefixEntry<T>> {
        self.confirm(self.walk(name), name)
    }

    /// Starts loading the nodes that a walk for this name is likely to read.
    #[inline]
    pub fn prefetch_nodes(&self, name: Name<'_>) {
        for prefix in PrefixHashes::new(name, self.seed).take(self.usual_depth) {
            if let Some(table) = self.table(prefix.hash) {
                prefetch(table.nodes.as_ptr().wrapping_add(prefix.hash as usize & (table.nodes.len() - 1)));
                prefetch(Arc::as_ptr(&table.entries));
            }
        }
    }

    /// The first half of a lookup, which reads no entry. So the entry can be prefetched before it is confirmed.
    #[inline]
    pub fn walk(&self, name: Name<'_>) -> PrefixMatch<'_, T> {
        let (mut entry, mut hash) = (self.root.as_ref(), 0);
        if self.len == usize::from(entry.is_some()) {
            return PrefixMatch { entry, hash, deciding_len: Some(0) };
        }
        for prefix in PrefixHashes::new(name, self.seed) {
            let Some((table, node)) = self.node(prefix.hash) else {
                return PrefixMatch { entry, hash, deciding_len: Some(prefix.end) };
            };
            if node.entry != NO_ENTRY {
                entry = table.entries.get(node.entry as usize);
                hash = node.hash;
            }
            if node.children == 0 {
                return PrefixMatch { entry, hash, deciding_len: Some(prefix.end) };
            }
        }
        PrefixMatch { entry, hash, deciding_len: None }
    }

    /// The second half of a lookup. Should two prefixes ever share a hash, the one is not taken for the other.
    #[inline]
    pub fn confirm<'a>(&'a self, found: PrefixMatch<'a, T>, name: Name<'_>) -> Option<&'a PrefixEntry<T>> {
        found.entry.filter(|entry| name.starts_with(entry.prefix())).or(self.root.as_ref())
    }

    /// Adds or replaces an entry. A prefix longer than [`MAX_DEPTH`] is refused with `false`.
    pub fn insert(&mut self, prefix: Name<'_>, value: T) -> bool {
        let hashes = self.hashes_of(prefix);
        if hashes.len() > MAX_DEPTH {
            return false;
        }
        if self.get(prefix).is_none() {
            self.count(hashes.len(), 1);
        }
        let hash = hashes.last().copied().unwrap_or(PrefixHashes::root(self.seed).hash);
        let entry = PrefixEntry { hash, prefix: InlineSlice::new(prefix.as_bytes()), value };
        if hashes.is_empty() {
            self.root = Some(entry);
            return true;
        }
        let mut child_is_new = self.node(hash).is_none();
        self.change_table(hash, |table| table.set_entry(entry));
        for &parent in hashes.iter().rev().skip(1) {
            if !child_is_new {
                break;
            }
            child_is_new = self.node(parent).is_none();
            self.change_table(parent, |table| table.change_node(parent, |node| node.children += 1));
        }
        if self.node_count > self.table_count * MAX_NODES_PER_TABLE && self.table_count < MAX_TABLES {
            self.split_tables();
        }
        true
    }

    pub fn remove(&mut self, prefix: Name<'_>) {
        let Some(hash) = self.get(prefix).map(PrefixEntry::hash) else { return };
        let hashes = self.hashes_of(prefix);
        self.count(hashes.len(), -1);
        if hashes.is_empty() {
            self.root = None;
            return;
        }
        self.change_table(hash, |table| table.remove_entry(hash));
        for &[parent, child] in hashes.array_windows().rev() {
            if self.node(child).is_some() {
                break;
            }
            self.change_table(parent, |table| table.change_node(parent, |node| node.children -= 1));
        }
    }

    fn hashes_of(&self, prefix: Name<'_>) -> SmallVec<[u64; MAX_DEPTH]> {
        PrefixHashes::new(prefix, self.seed).map(|prefix| prefix.hash).collect()
    }

    fn change_table(&mut self, hash: u64, change: impl FnOnce(&mut Table<T>)) {
        let (branch, table) = self.path(hash);
        let branch = Arc::make_mut(&mut self.branches)[branch].get_or_insert_with(|| Arc::new([const { None }; _]));
        let table = &mut Arc::make_mut(branch)[table];
        let changed = table.get_or_insert_with(Table::new);
        self.node_count -= changed.node_count;
        change(changed);
        self.node_count += changed.node_count;
        // Otherwise prefixes that come and go would leave a small allocation in every table.
        table.take_if(|table| table.node_count == 0);
    }

    fn split_tables(&mut self) {
        let old = std::mem::replace(&mut self.branches, Arc::new([const { None }; _]));
        self.table_count *= 4;
        self.node_count = 0;
        for old_table in old.iter().flatten().flat_map(|branch| branch.iter().flatten()) {
            for old_node in old_table.nodes.iter().filter(|node| !node.is_free()) {
                self.change_table(old_node.hash, |table| {
                    if let Some(entry) = old_table.entries.get(old_node.entry as usize) {
                        table.set_entry(entry.clone());
                    }
                    table.change_node(old_node.hash, |node| node.children = old_node.children);
                });
            }
        }
    }

    fn count(&mut self, depth: usize, change: i32) {
        self.by_depth[depth] = self.by_depth[depth].wrapping_add_signed(change);
        self.len = self.len.wrapping_add_signed(change as isize);
        let mut covered = 0;
        let covers_most = |count: &u32| {
            covered += *count as usize;
            covered * 10 >= self.len * 9
        };
        self.usual_depth = self.by_depth.iter().position(covers_most).unwrap_or(0);
    }

    /// Every entry, in an order that depends on the seed.
    pub fn iter(&self) -> impl Iterator<Item = &PrefixEntry<T>> {
        let tables = self.branches.iter().flatten().flat_map(|branch| branch.iter().flatten());
        self.root.iter().chain(tables.flat_map(|table| table.entries.iter()))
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
        model.keys().for_each(|prefix| map.remove(prefix.as_name()));
        assert!(map.branches.iter().flatten().all(|branch| branch.iter().all(Option::is_none)));
    }

    #[test]
    fn a_walk_stops_where_no_longer_prefix_can_match_however_deep_the_others_are() {
        let name = |uri: &str| uri.parse::<NameBuf>().unwrap();
        let mut map = PrefixMap::new(0);
        for prefix in ["/", "/a", "/b/1/2/3/4/5"] {
            map.insert(name(prefix).as_name(), prefix);
        }
        for (uri, expected) in [("/a/x/y", Some(3)), ("/c/x/y", Some(3)), ("/b/1/x/y", Some(9)), ("/b/1", None)] {
            assert_eq!(map.walk(name(uri).as_name()).deciding_len, expected, "{uri}");
        }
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
