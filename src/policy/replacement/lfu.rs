//! Least frequently used, by the hits since a packet entered the cache. Among equals, the least recently used goes.

use super::segments::Segments;
use super::{CachedPacket, Replacement};
use crate::policy::spec::Descriptor;
use crate::table::{Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "lfu",
    summary: "Evict the packet with the fewest hits",
    parameters: &[],
    build: |_| Ok(Box::new(Lfu::default())),
};

/// Further hits matter only if every packet has this many.
const MAX_HITS: usize = 255;

#[derive(Default)]
struct Lfu {
    /// A segment for each number of hits.
    by_hits: Segments<()>,
}

impl Replacement for Lfu {
    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        self.by_hits.insert(slot, 0, packet.size, ());
    }

    fn used(&mut self, slot: u32) {
        self.by_hits.move_to(slot, MAX_HITS.min(self.by_hits[slot].segment() + 1));
    }

    fn removed(&mut self, slot: u32) {
        self.by_hits.remove(slot);
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        self.by_hits.lowest().unwrap_or(0)
    }

    /// Neither this nor a contest that the packet wins is a request for it.
    fn refreshed(&mut self, _: u32, _: CachedPacket) {}

    fn spared(&mut self, slot: u32) {
        self.by_hits.move_to(slot, self.by_hits[slot].segment());
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.by_hits.renumber(from, to);
    }

    fn truncate(&mut self, slots: usize) {
        self.by_hits.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.by_hits.memory()
    }

    fn prefetch(&self, slot: u32) {
        self.by_hits.prefetch(slot);
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        self.by_hits.copy_from(self.by_hits.lowest(), slots, |_| true)
    }
}
