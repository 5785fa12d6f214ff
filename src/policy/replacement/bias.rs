//! BIAS: Rossi and Rossini, "Caching performance of content centric networks under multi-path routing (and more)".
//! It evicts popular packets, since other caches are likely to hold those too.

use super::random::Uniform;
use super::{CachedPacket, Replacement};
use crate::policy::spec::Descriptor;
use crate::table::{Random, Time, TrimmedVec};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "bias",
    summary: "Draw two packets, and evict the one with more hits",
    parameters: &[],
    build: |_| Ok(Box::new(Bias::default())),
};

#[derive(Default)]
struct Bias {
    slots: Uniform,
    /// By slot.
    hits: TrimmedVec<u32>,
}

impl Bias {
    fn with_more_hits(&self, [first, second]: [u32; 2]) -> u32 {
        std::hint::select_unpredictable(self.hits.get(second as usize) > self.hits.get(first as usize), second, first)
    }
}

impl Replacement for Bias {
    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        self.slots.inserted(slot, packet);
        self.hits.extend_to(slot as usize + 1, 0);
        self.hits[slot as usize] = 0;
    }

    fn used(&mut self, slot: u32) {
        self.hits[slot as usize] = self.hits[slot as usize].saturating_add(1);
    }

    fn removed(&mut self, slot: u32) {
        self.slots.removed(slot);
    }

    fn victim(&mut self, now: Time, random: &mut Random) -> u32 {
        let drawn = [(); 2].map(|()| self.slots.victim(now, random));
        self.with_more_hits(drawn)
    }

    fn moved(&mut self, from: u32, to: u32, packet: CachedPacket) {
        self.slots.moved(from, to, packet);
        self.hits[to as usize] = self.hits[from as usize];
    }

    fn truncate(&mut self, slots: usize) {
        self.slots.truncate(slots);
        self.hits.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.slots.memory() + self.hits.memory()
    }

    fn upcoming_drawn(&self, slots: &mut [u32], random: &mut Random) -> usize {
        slots.fill_with(|| self.with_more_hits([(); 2].map(|()| self.slots.foresee(random).unwrap_or(0))));
        slots.len()
    }

    fn refreshed(&mut self, _: u32, _: CachedPacket) {}

    fn spared(&mut self, _: u32) {}
}
