//! The Sequence numbers of a link's frames.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How many numbers a worker takes from the link's counter at once.
const BLOCK: u64 = 1024;

/// One worker's source of numbers for one link. It takes them in blocks, so as not to write a shared line per packet.
pub(in crate::face) struct Sequences<'a> {
    pub shared: &'a AtomicU64,
    /// What is left of the worker's block.
    pub reserved: &'a mut Range<u64>,
}

impl Sequences<'_> {
    /// The first of `count` consecutive numbers. `count` is at most the fragments of one packet.
    #[inline]
    pub(super) fn take(&mut self, count: u64) -> u64 {
        if self.reserved.end.wrapping_sub(self.reserved.start) < count {
            let start = self.shared.fetch_add(BLOCK, Relaxed);
            if start != self.reserved.end {
                self.reserved.start = start;
            }
            self.reserved.end = start.wrapping_add(BLOCK);
        }
        let first = self.reserved.start;
        self.reserved.start = first.wrapping_add(count);
        first
    }
}
