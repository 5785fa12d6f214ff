//! A leaf of the name order: up to 64 packets with neighbouring names. They are not sorted within it, so a packet
//! enters or leaves without moving another.

use smallvec::SmallVec;

use super::{Members, code};
use crate::sys::memory::{prefetch_to_write, prefetch_whole};
use crate::table::{Time, set_bits};
use crate::wire::Name;

pub const CELLS: usize = u64::BITS as usize;

#[repr(C)]
pub struct Leaf {
    /// A bit for each cell in use.
    used: u64,
    len: u8,
    newest_cell: u8,
    /// What the names are coded against.
    pub base: SmallVec<[u8; 80]>,
    codes: [u64; CELLS],
    slots: [u32; CELLS],
}

/// What a search found in one leaf.
pub enum Found {
    Slot(u32),
    Nothing,
    /// It looked at every packet, and the last turned stale at this time.
    AllStale(Time),
}

impl Leaf {
    pub fn new(base: &[u8]) -> Self {
        Self { used: 0, len: 0, newest_cell: 0, base: SmallVec::from_slice(base), codes: [0; _], slots: [0; _] }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.used == u64::MAX
    }

    /// The cells in use, each with its slot.
    pub fn cells(&self) -> impl Iterator<Item = (usize, u32)> {
        set_bits(self.used).map(|cell| (cell, self.slots[cell]))
    }

    /// Starts loading what an insertion reads.
    #[inline]
    pub fn prefetch(&self) {
        prefetch_to_write(&self.used);
        prefetch_whole(&self.base);
    }

    #[inline(always)]
    pub fn code(&self, name: &[u8]) -> u64 {
        code::code(name, &self.base)
    }

    /// The leaf must not be full. Returns the cell.
    #[inline]
    pub fn insert(&mut self, code: u64, slot: u32) -> usize {
        let cell = self.used.trailing_ones() as usize % CELLS;
        self.used |= 1 << cell;
        self.len += 1;
        self.newest_cell = cell as u8;
        self.codes[cell] = code;
        self.slots[cell] = slot;
        cell
    }

    #[inline]
    pub fn remove(&mut self, cell: usize) {
        self.used &= !(1 << cell);
        self.len -= 1;
    }

    pub fn renumber(&mut self, cell: usize, slot: u32) {
        self.slots[cell] = slot;
    }

    /// The cells in use whose code passes `test`. It takes no branch for each.
    #[inline]
    fn cells_where(&self, test: impl Fn(u64) -> bool) -> u64 {
        self.used & self.codes.iter().rev().fold(0, |cells, code| cells << 1 | u64::from(test(*code)))
    }

    /// The cells whose names are `name` or later.
    pub fn cells_from(&self, name: Name<'_>, members: &impl Members) -> u64 {
        let code = self.code(name.as_bytes());
        let mut cells = self.cells_where(|held| held >= code);
        for cell in set_bits(cells) {
            if self.codes[cell] == code && members.name(self.slots[cell]) < name {
                cells &= !(1 << cell);
            }
        }
        cells
    }

    pub fn slot(&self, cell: usize) -> u32 {
        self.slots[cell]
    }

    fn compare(&self, a: usize, b: usize, members: &impl Members) -> std::cmp::Ordering {
        let by_name = || members.name(self.slots[a]).cmp(&members.name(self.slots[b]));
        self.codes[a].cmp(&self.codes[b]).then_with(by_name)
    }

    /// Where to split a full leaf so that `newcomer` fits: the name at which the second part starts.
    pub fn split_point<'a>(&self, newcomer: Name<'a>, members: &'a impl Members) -> Name<'a> {
        // The segments of a file come in order. Splitting just after them leaves full leaves behind, and moves few.
        let newest = usize::from(self.newest_cell);
        let later = self.cells_from(newcomer, members);
        let from_newest = self.cells_from(members.name(self.slots[newest]), members);
        let directly_follows_newest = later & 1 << newest == 0 && from_newest == later | 1 << newest;
        if directly_follows_newest {
            let next = set_bits(later).min_by(|a, b| self.compare(*a, *b, members));
            return next.map_or(newcomer, |cell| members.name(self.slots[cell]));
        }
        let mut cells: [usize; CELLS] = std::array::from_fn(|cell| cell);
        let (_, median, _) = cells.select_nth_unstable_by(CELLS / 2, |a, b| self.compare(*a, *b, members));
        members.name(self.slots[*median])
    }

    /// Looks for the first packet under `prefix`, among those still fresh at `fresh_at` if that is given.
    pub fn first_under(&self, prefix: Name<'_>, fresh_at: Option<Time>, members: &impl Members) -> Found {
        let (low, high) = code::range_under(prefix.as_bytes(), &self.base).into_inner();
        let mut candidates = self.cells_where(|code| code.wrapping_sub(low) <= high - low);
        if let Some(now) = fresh_at {
            let covers_leaf = candidates == self.used;
            let mut latest = Time::ZERO;
            for cell in set_bits(candidates) {
                let fresh_until = members.fresh_until(self.slots[cell]);
                latest = latest.max(fresh_until);
                candidates &= !(u64::from(fresh_until <= now) << cell);
            }
            if covers_leaf && candidates == 0 {
                return Found::AllStale(latest);
            }
        }
        // Only the codes at the ends of the range can also stand for names outside the prefix.
        let is_under = |cell: &usize| {
            let is_inside = low < self.codes[*cell] && self.codes[*cell] < high;
            is_inside || members.name(self.slots[*cell]).starts_with(prefix)
        };
        let first = set_bits(candidates).filter(is_under).min_by(|a, b| self.compare(*a, *b, members));
        first.map_or(Found::Nothing, |cell| Found::Slot(self.slots[cell]))
    }
}
