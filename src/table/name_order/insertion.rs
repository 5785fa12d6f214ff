//! Putting waiting slots into their leaves.
//!
//! The segments of a file follow each other into one leaf, which a finger finds without a descent. For other names a
//! descent is a chain of dependent loads. A batch of them goes down one level at a time, so that their waits overlap.

use std::ops::Range;

use super::branch::Branch;
use super::leaf::Leaf;
use super::{MAX_BRANCH_LEN, Members, NameOrder, Path, WAITING, place};
use crate::table::{Time, set_bits};
use crate::wire::Name;

/// How many slots wait before they are inserted.
const BATCH: usize = 32;

/// The leaf that is likely to take the next name. It is dropped at the first name that belongs elsewhere.
pub struct Finger {
    path: Path,
    pub leaf: u32,
    /// A name whose code is in this range belongs in it.
    codes: Range<u64>,
    /// Its path is known to be marked as fresh for at least this long.
    pub fresh_until: Time,
}

/// One name on its way down.
#[derive(Clone, Copy, Default)]
struct Descent<'a> {
    name: Name<'a>,
    /// Against the node that it has reached.
    code: u64,
    path: Path,
    leaf: u32,
}

impl NameOrder {
    /// `members` must already have the slot. At most 31 slots may have one name.
    #[inline(always)]
    pub fn insert(&mut self, slot: u32, name: Name<'_>, fresh_until: Time, members: &impl Members) {
        self.places.extend_to(slot as usize + 1, WAITING);
        if let Some(finger) = &mut self.finger {
            let leaf = &mut self.leaves[finger.leaf as usize];
            let code = leaf.code(name.as_bytes());
            if !finger.codes.contains(&code) {
                self.finger = None;
            } else if leaf.is_full() {
                let path = finger.path;
                return self.insert_at(path, slot, members);
            } else {
                self.places[slot as usize] = place(finger.leaf, leaf.insert(code, slot));
                if fresh_until > finger.fresh_until {
                    finger.fresh_until = fresh_until;
                    let path = finger.path;
                    self.extend_freshness(path, fresh_until);
                }
                return;
            }
        }
        self.places[slot as usize] = WAITING;
        self.waiting.push(slot);
        if self.waiting.len() == BATCH {
            self.flush(members);
        }
    }

    /// Inserts the slots that wait.
    #[inline(never)]
    pub fn flush(&mut self, members: &impl Members) {
        let Some(&first) = self.waiting.first() else { return };
        if self.root.len() == 0 {
            self.root = Branch::with_child(Branch::with_child(self.add_leaf(members.name(first))));
        }
        let mut waiting = std::mem::take(&mut self.waiting);
        self.insert_batch(&waiting, members);
        waiting.clear();
        self.waiting = waiting;
    }

    fn insert_batch(&mut self, slots: &[u32], members: &impl Members) {
        let mut descents = [Descent::default(); BATCH];
        let descents = &mut descents[..slots.len()];
        for (descent, slot) in descents.iter_mut().zip(slots) {
            descent.name = members.name(*slot);
            descent.code = self.root.code(descent.name.as_bytes());
        }
        for descent in descents.iter_mut() {
            descent.path.branch = self.root.position_by_code(descent.name.as_bytes(), descent.code);
        }
        for descent in descents.iter_mut() {
            descent.code = self.root.children[descent.path.branch].code(descent.name.as_bytes());
        }
        for descent in descents.iter_mut() {
            let branch = &self.root.children[descent.path.branch];
            descent.path.leaf = branch.position_by_code(descent.name.as_bytes(), descent.code);
            descent.leaf = branch.children[descent.path.leaf];
            self.leaves[descent.leaf as usize].prefetch();
        }
        for (descent, slot) in descents.iter().zip(slots) {
            self.extend_freshness(descent.path, members.fresh_until(*slot));
        }

        // A split changes paths, so the names whose leaves are full wait until the others are in.
        let mut unplaced = 0u64;
        for (position, (descent, slot)) in descents.iter().zip(slots).enumerate() {
            let leaf = &self.leaves[descent.leaf as usize];
            if leaf.is_full() {
                unplaced |= 1 << position;
            } else {
                self.put_in_leaf(*slot, descent.leaf, descent.name);
            }
        }
        for position in set_bits(unplaced) {
            self.insert_at(self.path_to(descents[position].name), slots[position], members);
        }

        self.finger = None;
        if let [first, .., last] = descents
            && first.leaf == last.leaf
        {
            self.set_finger(self.path_to(last.name));
        }
    }

    /// Inserts one slot, whose name has this path, and leaves the finger at its leaf.
    #[inline(never)]
    fn insert_at(&mut self, mut path: Path, slot: u32, members: &impl Members) {
        let name = members.name(slot);
        while self.leaves[self.leaf_at(path) as usize].is_full() {
            self.split_leaf(path, name, members);
            path = self.path_to(name);
        }
        self.put_in_leaf(slot, self.leaf_at(path), name);
        self.extend_freshness(path, members.fresh_until(slot));
        self.set_finger(path);
    }

    pub(super) fn set_finger(&mut self, path: Path) {
        let branch = &self.root.children[path.branch];
        let start = branch.start_of(path.leaf).or(self.root.start_of(path.branch));
        let end = branch.start_of(path.leaf + 1).or(self.root.start_of(path.branch + 1));
        let leaf = self.leaf_at(path);
        let code = |name| self.leaves[leaf as usize].code(name);
        // A name with the very code of a separator may lie on either side of it.
        let codes = start.map_or(0, |start| code(start).saturating_add(1))..end.map_or(u64::MAX, code);
        self.finger = Some(Finger { path, leaf, codes, fresh_until: Time::ZERO });
    }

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
}
