//! The unused positions of an array, and a plan to close those gaps so that the array can shrink.

/// More gaps than this are closed however long the array is, which bounds the work of closing them.
const MAX_GAPS: usize = 1024;
/// Otherwise this part of the array may be gaps.
const GAP_DIVISOR: usize = 64;

#[derive(Default)]
pub struct FreeList(Vec<u32>);

/// An item that must move into a gap.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Move {
    pub from: u32,
    pub to: u32,
}

/// After these moves, the array has no gaps and this length.
pub struct Compaction {
    pub moves: Vec<Move>,
    pub len: usize,
}

impl FreeList {
    #[inline]
    pub fn push(&mut self, position: u32) {
        self.0.push(position);
    }

    /// The position that was freed last, which is the likeliest to be in the processor's cache.
    #[inline]
    pub fn pop(&mut self) -> Option<u32> {
        self.0.pop()
    }

    /// Whether an array of `len` items has too many gaps. `tolerated` gaps never are.
    #[inline]
    pub fn needs_compaction(&self, len: usize, tolerated: usize) -> bool {
        self.0.len() > tolerated && self.0.len() > MAX_GAPS.min(len / GAP_DIVISOR)
    }

    /// Plans to fill the gaps of an array of `len` items with its last items, and forgets the gaps.
    pub fn compact(&mut self, len: usize) -> Compaction {
        let mut gaps = std::mem::take(&mut self.0);
        gaps.sort_unstable();
        let new_len = len - gaps.len();
        let (gaps_to_fill, gaps_to_cut) = gaps.split_at(gaps.partition_point(|gap| (*gap as usize) < new_len));
        let beyond = (new_len as u32..len as u32).filter(|position| gaps_to_cut.binary_search(position).is_err());
        let moves = beyond.zip(gaps_to_fill).map(|(from, &to)| Move { from, to }).collect();
        Compaction { moves, len: new_len }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_items_beyond_the_new_end_move() {
        let mut free = FreeList(vec![8, 1, 6, 3]);
        let Compaction { moves, len } = free.compact(10);
        assert_eq!(moves, [Move { from: 7, to: 1 }, Move { from: 9, to: 3 }]);
        assert_eq!((len, free.0.len()), (6, 0));
    }
}
