//! Cached names in canonical order, for `CanBePrefix` Interests and for erasing.
//!
//! It is a B+ tree of three levels: a root, branches of up to 128 leaves, and leaves of up to 64 packets. Every
//! packet that is cached pays for it, so insertion and removal are made cheap: nodes compare [codes](code) and not
//! names, leaves are unsorted, and each slot knows its cell. Each child has a time after which nothing in it is
//! fresh, so a search passes over stale leaves and branches whole.

mod branch;
mod code;
mod leaf;

use std::ops::Range;

use super::free_list::{FreeList, Move};
use super::trimmed_vec::TrimmedVec;
use super::{Time, set_bits};
use crate::sys::memory::prefetch_to_write;
use crate::wire::Name;
use branch::Branch;
use leaf::{CELLS, Found, Leaf};

const MAX_BRANCH_LEN: usize = 128;
/// A leaf that falls to this many packets, or to half as many, joins a neighbour if both fit in `MAX_JOINED_LEN`.
const SPARSE_LEAF_LEN: usize = 16;
const MAX_JOINED_LEN: usize = 48;
/// Freshness times are not lowered when a packet leaves, but by the search that they mislead. It gives up after
/// this many leaves and branches, since a miss is always a legal answer, and the next search goes on from there.
const MAX_NODES_SEARCHED: usize = 64;
const TOLERATED_FREE_LEAVES: usize = 8;
/// A leaf's part of its branch, with room for lists that have doubled.
const BRANCH_BYTES_PER_LEAF: usize = 128;

/// The packets that are ordered, by slot. The order keeps no name of theirs.
pub trait Members {
    fn name(&self, slot: u32) -> Name<'_>;
    fn fresh_until(&self, slot: u32) -> Time;
}

/// The way down to a leaf: positions in the root and in that branch.
#[derive(Clone, Copy, PartialEq)]
struct Path {
    branch: usize,
    leaf: usize,
}

/// The leaf that took the last two names, which is likely to take the next.
struct Finger {
    path: Path,
    leaf: u32,
    /// A name whose code is in this range belongs in it.
    codes: Range<u64>,
}

#[derive(Default)]
pub struct NameOrder {
    /// It has no children while there are no packets.
    root: Branch<Branch<u32>>,
    leaves: TrimmedVec<Leaf>,
    free_leaves: FreeList,
    /// For each slot, its leaf's number times [`CELLS`], plus its cell.
    places: TrimmedVec<u32>,
    finger: Option<Finger>,
    last_leaf: u32,
    /// Of the leaves' bases. Each has a separator as long.
    base_bytes: usize,
}

impl NameOrder {
    pub fn memory(&self) -> usize {
        self.leaves.memory() + self.leaves.len() * BRANCH_BYTES_PER_LEAF + 2 * self.base_bytes + self.places.memory()
    }

    /// `members` must already have the slot. At most 31 slots may have one name.
    #[inline]
    pub fn insert(&mut self, slot: u32, name: Name<'_>, fresh_until: Time, members: &impl Members) {
        let (path, leaf, code) = self.follow_finger(name).unwrap_or_else(|| self.find_room(name, members));
        self.places.extend_to(slot as usize + 1, 0);
        self.place(slot, leaf, code);
        self.extend_freshness(path, fresh_until);
    }

    /// Notes that the slot's freshness has changed.
    pub fn refresh(&mut self, slot: u32, members: &impl Members) {
        self.extend_freshness(self.path_to(members.name(slot)), members.fresh_until(slot));
    }

    /// `members` must still have the slot.
    #[inline]
    pub fn remove(&mut self, slot: u32, members: &impl Members) {
        let (leaf, cell) = self.place_of(slot);
        let leaf = &mut self.leaves[leaf];
        leaf.remove(cell);
        if leaf.len() <= SPARSE_LEAF_LEN && leaf.len().is_multiple_of(SPARSE_LEAF_LEN / 2) {
            self.shrink_at(self.path_to(members.name(slot)), members);
        }
    }

    #[inline]
    pub fn prefetch_removal(&self, slot: u32) {
        prefetch_to_write(self.leaves.as_ptr().wrapping_add(self.place_of(slot).0));
    }

    pub fn renumber(&mut self, from: u32, to: u32) {
        let (leaf, cell) = self.place_of(from);
        self.leaves[leaf].renumber(cell, to);
        self.places[to as usize] = self.places[from as usize];
    }

    /// Gives back the memory for slots from `len` on, which must be unused.
    pub fn truncate_slots(&mut self, len: usize) {
        self.places.truncate(len);
    }

    /// A slot with the first name under `prefix`, among those still fresh at `fresh_at` if that is given.
    pub fn first_under(&mut self, prefix: Name<'_>, fresh_at: Option<Time>, members: &impl Members) -> Option<u32> {
        if self.root.len() == 0 {
            return None;
        }
        let is_stale = |fresh_until: Time| fresh_at.is_some_and(|now| fresh_until <= now);
        let mut nodes_searched = 0;
        for branch_at in self.root.range_under(prefix.as_bytes()) {
            if is_stale(self.root.fresh_until[branch_at]) {
                continue;
            }
            let branch = &mut self.root.children[branch_at];
            let leaves = branch.range_under(prefix.as_bytes());
            for leaf_at in leaves.clone() {
                if is_stale(branch.fresh_until[leaf_at]) {
                    continue;
                }
                match self.leaves[branch.children[leaf_at] as usize].first_under(prefix, fresh_at, members) {
                    Found::Slot(slot) => return Some(slot),
                    Found::AllStale(since) => branch.fresh_until[leaf_at] = since,
                    Found::Nothing => {}
                }
                nodes_searched += 1;
                if nodes_searched >= MAX_NODES_SEARCHED {
                    return None;
                }
            }
            if leaves.len() == branch.len() {
                self.root.fresh_until[branch_at] = branch.latest_fresh_until();
            }
            nodes_searched += 1;
            if nodes_searched >= MAX_NODES_SEARCHED {
                return None;
            }
        }
        None
    }

    #[inline]
    fn place_of(&self, slot: u32) -> (usize, usize) {
        let place = self.places[slot as usize] as usize;
        (place / CELLS, place % CELLS)
    }

    #[inline]
    fn place(&mut self, slot: u32, leaf: u32, code: u64) {
        let cell = self.leaves[leaf as usize].insert(code, slot);
        self.places[slot as usize] = leaf * CELLS as u32 + cell as u32;
    }

    #[inline]
    fn extend_freshness(&mut self, path: Path, fresh_until: Time) {
        self.root.extend_freshness(path.branch, fresh_until);
        self.root.children[path.branch].extend_freshness(path.leaf, fresh_until);
    }

    #[inline]
    fn path_to(&self, name: Name<'_>) -> Path {
        let branch = self.root.position(name.as_bytes());
        Path { branch, leaf: self.root.children[branch].position(name.as_bytes()) }
    }

    #[inline]
    fn leaf_at(&self, path: Path) -> u32 {
        self.root.children[path.branch].children[path.leaf]
    }

    /// The finger's leaf and the name's code there, if the name belongs in it and it has room.
    #[inline]
    fn follow_finger(&self, name: Name<'_>) -> Option<(Path, u32, u64)> {
        let finger = self.finger.as_ref()?;
        let leaf = &self.leaves[finger.leaf as usize];
        let code = leaf.code(name.as_bytes());
        (finger.codes.contains(&code) && !leaf.is_full()).then_some((finger.path, finger.leaf, code))
    }

    /// The leaf that a name belongs in, which has room, and the name's code there.
    #[inline(never)]
    fn find_room(&mut self, name: Name<'_>, members: &impl Members) -> (Path, u32, u64) {
        self.finger = None;
        if self.root.len() == 0 {
            self.root = Branch::with_child(Branch::with_child(self.add_leaf(name)));
        }
        let mut path = self.path_to(name);
        while self.leaves[self.leaf_at(path) as usize].is_full() {
            self.split_leaf(path, name, members);
            path = self.path_to(name);
        }
        let leaf = self.leaf_at(path);
        if std::mem::replace(&mut self.last_leaf, leaf) == leaf {
            self.set_finger(path);
        }
        (path, leaf, self.leaves[leaf as usize].code(name.as_bytes()))
    }

    fn set_finger(&mut self, path: Path) {
        let branch = &self.root.children[path.branch];
        let start = branch.start_of(path.leaf).or(self.root.start_of(path.branch));
        let end = branch.start_of(path.leaf + 1).or(self.root.start_of(path.branch + 1));
        let leaf = self.leaf_at(path);
        let code = |name| self.leaves[leaf as usize].code(name);
        // A name with the very code of a separator may lie on either side of it.
        let codes = start.map_or(0, |start| code(start).saturating_add(1))..end.map_or(u64::MAX, code);
        self.finger = Some(Finger { path, leaf, codes });
    }
}

/// Growing and shrinking.
impl NameOrder {
    fn add_leaf(&mut self, base: Name<'_>) -> u32 {
        self.base_bytes += base.as_bytes().len();
        let leaf = Leaf::new(base.as_bytes());
        if let Some(number) = self.free_leaves.pop() {
            self.leaves[number as usize] = leaf;
            return number;
        }
        self.leaves.push(leaf);
        self.leaves.len() as u32 - 1
    }

    #[cold]
    fn split_leaf(&mut self, path: Path, newcomer: Name<'_>, members: &impl Members) {
        let old = self.leaf_at(path);
        let separator = self.leaves[old as usize].split_point(newcomer, members);
        let new = self.add_leaf(separator);
        let cells = self.leaves[old as usize].cells_from(separator, members);
        let fresh_until = self.move_cells(old, cells, new, members);
        let branch = &mut self.root.children[path.branch];
        branch.insert_after(path.leaf, separator.as_bytes().into(), new, fresh_until);
        if branch.len() > MAX_BRANCH_LEN {
            let (separator, later) = branch.split_off(MAX_BRANCH_LEN / 2);
            let fresh_until = later.latest_fresh_until();
            self.root.insert_after(path.branch, separator, later, fresh_until);
        }
    }

    /// Returns the time until which any of the moved packets is fresh.
    fn move_cells(&mut self, from: u32, cells: u64, to: u32, members: &impl Members) -> Time {
        let mut fresh_until = Time::ZERO;
        for cell in set_bits(cells) {
            let slot = self.leaves[from as usize].slot(cell);
            self.leaves[from as usize].remove(cell);
            self.place(slot, to, self.leaves[to as usize].code(members.name(slot).as_bytes()));
            fresh_until = fresh_until.max(members.fresh_until(slot));
        }
        fresh_until
    }

    /// Removes a leaf that is empty, or joins one that is sparse to a neighbour if the two fit in one.
    #[cold]
    fn shrink_at(&mut self, path: Path, members: &impl Members) {
        let branch = &self.root.children[path.branch];
        let len_at = |position: usize| self.leaves[branch.children[position] as usize].len();
        if len_at(path.leaf) == 0 {
            return self.remove_leaf(path, members);
        }
        let fits_in_previous =
            |later: &usize| (1..branch.len()).contains(later) && len_at(*later - 1) + len_at(*later) <= MAX_JOINED_LEN;
        let Some(later) = [path.leaf, path.leaf + 1].into_iter().find(fits_in_previous) else { return };
        let (from, to) = (branch.children[later], branch.children[later - 1]);
        let cells = self.leaves[from as usize].cells().fold(0, |cells, (cell, _)| cells | 1 << cell);
        let fresh_until = self.move_cells(from, cells, to, members);
        self.extend_freshness(Path { leaf: later - 1, ..path }, fresh_until);
        self.remove_leaf(Path { leaf: later, ..path }, members);
    }

    /// The leaf must be empty.
    fn remove_leaf(&mut self, path: Path, members: &impl Members) {
        self.finger = None;
        let leaf = self.root.children[path.branch].remove(path.leaf);
        self.base_bytes -= std::mem::take(&mut self.leaves[leaf as usize].base).len();
        self.free_leaves.push(leaf);
        self.shrink_root_at(path.branch);
        if self.free_leaves.needs_compaction(self.leaves.len(), TOLERATED_FREE_LEAVES) {
            self.compact_leaves(members);
        }
    }

    /// Removes a branch that is empty, or joins it to a neighbour if the two would fill only half of one.
    fn shrink_root_at(&mut self, position: usize) {
        let root = &mut self.root;
        if root.children[position].len() == 0 {
            root.remove(position);
            return;
        }
        let fits_in_previous = |later: &usize| {
            (1..root.len()).contains(later)
                && root.children[*later - 1].len() + root.children[*later].len() <= MAX_BRANCH_LEN / 2
        };
        let Some(later) = [position, position + 1].into_iter().find(fits_in_previous) else { return };
        let separator = root.start_of(later).unwrap_or_default().into();
        root.extend_freshness(later - 1, root.fresh_until[later]);
        let branch = root.remove(later);
        root.children[later - 1].append(separator, branch);
    }

    fn compact_leaves(&mut self, members: &impl Members) {
        let compaction = self.free_leaves.compact(self.leaves.len());
        for Move { from, to } in compaction.moves {
            self.leaves.swap(from as usize, to as usize);
            let leaf = &self.leaves[to as usize];
            for (cell, slot) in leaf.cells() {
                self.places[slot as usize] = to * CELLS as u32 + cell as u32;
            }
            let (_, member) = leaf.cells().next().expect("a leaf in the tree is never empty");
            let path = self.path_to(members.name(member));
            self.root.children[path.branch].children[path.leaf] = to;
        }
        self.leaves.truncate(compaction.len);
    }
}
