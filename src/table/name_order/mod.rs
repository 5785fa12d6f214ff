//! Cached names in canonical order, for `CanBePrefix` Interests and for erasing.
//!
//! It is a B+ tree of three levels: a root, branches of up to 128 leaves, and leaves of up to 64 packets. Every
//! packet that is cached pays for it, so insertion and removal are made cheap: nodes compare [codes](code) and not
//! names, leaves are unsorted, and each slot knows its cell. Each child has a time after which nothing in it is
//! fresh, so a search passes over stale leaves and branches whole.

mod branch;
mod code;
mod insertion;
mod leaf;
mod shrinking;

use super::free_list::FreeList;
use super::trimmed_vec::TrimmedVec;
use super::{Time, set_bits};
use crate::sys::memory::prefetch_to_write;
use crate::wire::Name;
use branch::Branch;
use insertion::Finger;
use leaf::{CELLS, Found, Leaf};

const MAX_BRANCH_LEN: usize = 128;
/// A leaf that falls to this many packets may be joined to a neighbour.
const SPARSE_LEAF_LEN: usize = 16;
/// Freshness times are not lowered when a packet leaves, but by the search that they mislead. It gives up after
/// this many leaves and branches, since a miss is always a legal answer, and the next search goes on from there.
const MAX_NODES_SEARCHED: usize = 64;
/// A search for the latest packet reads every packet of a leaf, so it looks at fewer.
const MAX_LEAVES_FOR_LATEST: usize = 4;
/// The place of a slot that is waiting to be inserted.
const WAITING: u32 = u32::MAX;
/// A leaf's part of its branch, with room for lists that have doubled.
const BRANCH_BYTES_PER_LEAF: usize = 128;

/// The packets that are ordered, by slot. The order keeps no name of theirs.
pub trait Members {
    fn name(&self, slot: u32) -> Name<'_>;
    fn fresh_until(&self, slot: u32) -> Time;
}

/// The way down to a leaf: positions in the root and in that branch.
#[derive(Clone, Copy, Default)]
struct Path {
    branch: usize,
    leaf: usize,
}

/// A leaf and a cell in it, as one number.
#[inline]
fn place(leaf: u32, cell: usize) -> u32 {
    leaf * CELLS as u32 + cell as u32
}

#[derive(Default)]
pub struct NameOrder {
    /// It has no children while there are no packets.
    root: Branch<Branch<u32>>,
    leaves: TrimmedVec<Leaf>,
    free_leaves: FreeList,
    /// For each slot, its [`place`].
    places: TrimmedVec<u32>,
    /// Slots that are not in a leaf yet, oldest first. They are inserted a batch at a time, or when they are needed.
    waiting: Vec<u32>,
    finger: Option<Finger>,
    /// Of the leaves' bases. Each has a separator as long.
    base_bytes: usize,
    pub last_search_gave_up: bool,
}

impl NameOrder {
    pub fn memory(&self) -> usize {
        self.leaves.memory() + self.leaves.len() * BRANCH_BYTES_PER_LEAF + 2 * self.base_bytes + self.places.memory()
    }

    /// Notes that the slot's freshness has changed.
    pub fn refresh(&mut self, slot: u32, members: &impl Members) {
        if self.places[slot as usize] != WAITING {
            self.extend_freshness(self.path_to(members.name(slot)), members.fresh_until(slot));
        }
    }

    /// `members` must still have the slot.
    #[inline(always)]
    pub fn remove(&mut self, slot: u32, members: &impl Members) {
        if self.places[slot as usize] == WAITING {
            std::hint::cold_path();
            return self.waiting.retain(|waiting| *waiting != slot);
        }
        let (leaf, cell) = self.place_of(slot);
        let leaf = &mut self.leaves[leaf];
        leaf.remove(cell);
        if matches!(leaf.len(), 0 | SPARSE_LEAF_LEN) {
            self.shrink_at(self.path_to(members.name(slot)), members);
        }
    }

    #[inline]
    pub fn prefetch_place(&self, slot: u32) {
        prefetch_to_write(self.places.as_ptr().wrapping_add(slot as usize));
    }

    /// Starts loading the slot's leaf. Its place should have been prefetched.
    #[inline]
    pub fn prefetch_removal(&self, slot: u32) {
        if let Some(place) = self.places.get(slot as usize) {
            prefetch_to_write(self.leaves.as_ptr().wrapping_add(*place as usize / CELLS));
        }
    }

    /// No slot may be waiting: [`flush`](Self::flush) first.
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
        self.last_search_gave_up = false;
        if !self.waiting.is_empty() {
            self.flush(members);
        }
        if self.root.len() == 0 {
            return None;
        }
        // The search may lower the freshness of the finger's path.
        if let Some(finger) = &mut self.finger {
            finger.fresh_until = Time::ZERO;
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
                    self.last_search_gave_up = true;
                    return None;
                }
            }
            if leaves.len() == branch.len() {
                self.root.fresh_until[branch_at] = branch.latest_fresh_until();
            }
            nodes_searched += 1;
            if nodes_searched >= MAX_NODES_SEARCHED {
                self.last_search_gave_up = true;
                return None;
            }
        }
        None
    }

    /// The slot under `prefix` whose freshness ends last, and of those the last by name. Among very many it considers
    /// only the first names and the last.
    pub fn latest_under(&mut self, prefix: Name<'_>, members: &impl Members) -> Option<u32> {
        if !self.waiting.is_empty() {
            self.flush(members);
        }
        if self.root.len() == 0 {
            return None;
        }
        let branches = self.root.range_under(prefix.as_bytes()).map(|at| &self.root.children[at]);
        let mut leaves =
            branches.flat_map(|branch| branch.range_under(prefix.as_bytes()).map(|at| branch.children[at]));
        let first = leaves.next();
        let searched = first.into_iter().chain(leaves.rev().take(MAX_LEAVES_FOR_LATEST - 1));
        let slots = searched.flat_map(|leaf| self.leaves[leaf as usize].cells()).map(|(_, slot)| slot);
        let under = slots.filter(|slot| members.name(*slot).starts_with(prefix));
        under.max_by_key(|slot| (members.fresh_until(*slot), members.name(*slot)))
    }

    #[inline]
    fn place_of(&self, slot: u32) -> (usize, usize) {
        let place = self.places[slot as usize] as usize;
        (place / CELLS, place % CELLS)
    }

    #[inline(always)]
    fn put_in_leaf(&mut self, slot: u32, number: u32, name: Name<'_>) {
        let leaf = &mut self.leaves[number as usize];
        self.places[slot as usize] = place(number, leaf.insert(leaf.code(name.as_bytes()), slot));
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

    /// Returns the time until which any of the moved packets is fresh.
    fn move_cells(&mut self, from: u32, cells: u64, to: u32, members: &impl Members) -> Time {
        let mut fresh_until = Time::ZERO;
        for cell in set_bits(cells) {
            let slot = self.leaves[from as usize].slot(cell);
            self.leaves[from as usize].remove(cell);
            self.put_in_leaf(slot, to, members.name(slot));
            fresh_until = fresh_until.max(members.fresh_until(slot));
        }
        fresh_until
    }
}
