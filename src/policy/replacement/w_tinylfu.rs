//! W-TinyLFU: Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission Policy".
//!
//! New packets enter a small LRU window. The one that leaves it takes a place in the main cache, an SLRU of two
//! segments, only if it was asked for more often than the packet that would have to go.

use super::count_min::CountMin;
use super::segments::Segments;
use super::{CachedPacket, Replacement};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::{Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "w-tinylfu",
    summary: "Let a packet from a small LRU window replace one of the main cache only if it is asked for more often",
    parameters: &[Parameter { name: "window", default: "0.01", help: "the window's share of the cache" }],
    build: |params| {
        let window_share = params.number("window", 0.0..=0.99)?;
        Ok(Box::new(WindowTinyLfu { window_share, segments: Segments::default(), counts: CountMin::default() }))
    },
};

const WINDOW: usize = 0;
const PROBATION: usize = 1;
const PROTECTED: usize = 2;
/// Of the main cache.
const PROTECTED_SHARE: f64 = 0.8;

struct WindowTinyLfu {
    window_share: f64,
    /// With each name's hash.
    segments: Segments<u64>,
    counts: CountMin,
}

impl WindowTinyLfu {
    /// The packet that leaves the window next, and the one of the main cache that it would replace.
    #[inline]
    fn contestants(&self) -> (Option<u32>, Option<u32>) {
        (self.segments.oldest(WINDOW), self.segments.oldest(PROBATION).or(self.segments.oldest(PROTECTED)))
    }
}

impl Replacement for WindowTinyLfu {
    fn watches_names(&self) -> bool {
        true
    }

    fn missed(&mut self, hash: u64) {
        self.counts.add(hash);
    }

    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        // The window is trimmed first, so that a newcomer of any size passes through it and has its contest.
        let window_size = (self.segments.total_size() + packet.size) as f64 * self.window_share;
        self.segments.demote_excess(WINDOW, (window_size as u64).saturating_sub(packet.size), PROBATION);
        self.segments.insert(slot, WINDOW, packet.size, packet.hash);
        self.counts.fit(self.segments.len());
    }

    fn used(&mut self, slot: u32) {
        self.counts.add(self.segments[slot].value);
        if self.segments[slot].segment() == WINDOW {
            return self.segments.move_to(slot, WINDOW);
        }
        self.segments.move_to(slot, PROTECTED);
        let protected_size = self.segments.total_size() as f64 * (1.0 - self.window_share) * PROTECTED_SHARE;
        self.segments.demote_excess(PROTECTED, protected_size as u64, PROBATION);
    }

    fn removed(&mut self, slot: u32) {
        self.segments.remove(slot);
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        let count = |slot: u32| self.counts.estimate(self.segments[slot].value);
        match self.contestants() {
            (Some(candidate), Some(incumbent)) if count(candidate) > count(incumbent) => incumbent,
            (candidate, incumbent) => candidate.or(incumbent).unwrap_or(0),
        }
    }

    /// A contest that the packet wins is no request for it, so its count stays.
    fn spared(&mut self, slot: u32) {
        self.segments.move_to(slot, self.segments[slot].segment());
    }

    fn refreshed(&mut self, _: u32, _: CachedPacket) {}

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.segments.renumber(from, to);
    }

    fn truncate(&mut self, slots: usize) {
        self.segments.truncate(slots);
        self.counts.fit(self.segments.len());
    }

    fn memory(&self) -> usize {
        self.segments.memory() + self.counts.memory()
    }

    fn prefetch(&self, slot: u32) {
        self.segments.prefetch(slot);
    }

    fn prefetch_name(&self, hash: u64) {
        self.counts.prefetch(hash);
    }

    /// Most packets that leave the window lose their contest.
    fn upcoming(&self, slots: &mut [u32]) -> usize {
        self.segments.copy_from(self.segments.oldest(WINDOW), slots, |node| {
            self.counts.prefetch(node.value);
            true
        })
    }
}
