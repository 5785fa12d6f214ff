//! Least recently used.

use super::{CachedPacket, Replacement};
use crate::policy::spec::Descriptor;
use crate::table::{Queue, Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "lru",
    summary: "Evict the packet that was used longest ago",
    parameters: &[],
    build: |_| Ok(Box::new(Lru(Queue::default()))),
};

struct Lru(Queue);

impl Replacement for Lru {
    fn inserted(&mut self, slot: u32, _: CachedPacket) {
        self.0.push(slot);
    }

    fn used(&mut self, slot: u32) {
        self.0.remove(slot);
        self.0.push(slot);
    }

    fn removed(&mut self, slot: u32) {
        self.0.remove(slot);
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        self.0.oldest().unwrap_or(0)
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.0.renumber(from, to);
    }

    fn truncate(&mut self, slots: usize) {
        self.0.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.0.memory()
    }

    fn prefetch(&self, slot: u32) {
        self.0.prefetch(slot);
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        self.0.copy_oldest(slots)
    }
}
