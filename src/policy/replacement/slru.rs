//! Segmented LRU: Karedla, Love and Wherry, "Caching Strategies to Improve Disk System Performance".
//!
//! A hit moves a packet one segment up. A segment that outgrows its equal share moves its oldest packet one down.

use super::segments::Segments;
use super::{CachedPacket, Replacement};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::{Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "slru",
    summary: "Move a packet up one LRU segment for each hit, and evict from the lowest",
    parameters: &[Parameter { name: "segments", default: "4", help: "how many segments of equal size there are" }],
    build: |params| {
        Ok(Box::new(Slru { top: params.integer("segments", 1..=16)? as usize - 1, segments: Segments::default() }))
    },
};

struct Slru {
    /// The number of the highest segment.
    top: usize,
    segments: Segments<()>,
}

impl Replacement for Slru {
    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        self.segments.insert(slot, 0, packet.size, ());
    }

    fn used(&mut self, slot: u32) {
        let promoted_to = self.top.min(self.segments[slot].segment() + 1);
        self.segments.move_to(slot, promoted_to);
        let share = self.segments.total_size().div_ceil(self.top as u64 + 1);
        for segment in (1..=promoted_to).rev() {
            self.segments.demote_excess(segment, share, segment - 1);
        }
    }

    fn removed(&mut self, slot: u32) {
        self.segments.remove(slot);
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        self.segments.lowest().unwrap_or(0)
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.segments.renumber(from, to);
    }

    fn truncate(&mut self, slots: usize) {
        self.segments.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.segments.memory()
    }

    fn prefetch(&self, slot: u32) {
        self.segments.prefetch(slot);
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        self.segments.copy_from(self.segments.lowest(), slots, |_| true)
    }
}
