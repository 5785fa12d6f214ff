//! Giving back the leaves and branches that removals have emptied or left sparse.

use super::{MAX_BRANCH_LEN, Members, NameOrder, Path, place};
use crate::table::free_list::Move;

/// Two leaves are joined if they have no more packets than this between them.
const MAX_JOINED_LEN: usize = 44;
const TOLERATED_FREE_LEAVES: usize = 8;

impl NameOrder {
    /// Removes a leaf that is empty, or joins one that is sparse to a neighbour if the two fit in one.
    #[cold]
    pub(super) fn shrink_at(&mut self, path: Path, members: &impl Members) {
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
        let finger = self.finger.take();
        let leaf = self.root.children[path.branch].remove(path.leaf);
        self.base_bytes -= std::mem::take(&mut self.leaves[leaf as usize].base).len();
        self.free_leaves.push(leaf);
        self.shrink_root_at(path.branch);
        if self.free_leaves.needs_compaction(self.leaves.len(), TOLERATED_FREE_LEAVES) {
            return self.compact_leaves(members);
        }
        // The finger's leaf may have another path now.
        if let Some((_, member)) = finger.and_then(|finger| self.leaves[finger.leaf as usize].cells().next()) {
            self.set_finger(self.path_to(members.name(member)));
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
                self.places[slot as usize] = place(to, cell);
            }
            let (_, member) = leaf.cells().next().expect("a leaf in the tree is never empty");
            let path = self.path_to(members.name(member));
            self.root.children[path.branch].children[path.leaf] = to;
        }
        self.leaves.truncate(compaction.len);
    }
}
