//! Any packet, with equal chance: the papers' UNIF.

use super::{CachedPacket, Replacement};
use crate::policy::spec::Descriptor;
use crate::sys::memory::prefetch;
use crate::table::{Random, Time, TrimmedVec};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "random",
    summary: "Evict any packet, with equal chance",
    parameters: &[],
    build: |_| Ok(Box::new(Uniform::default())),
};

#[derive(Default)]
pub struct Uniform {
    /// The slots in use, with no gaps.
    held: TrimmedVec<u32>,
    /// For each slot, where it is in `held`.
    places: TrimmedVec<u32>,
}

impl Uniform {
    /// The slot that the next draw would give. It starts loading what its removal will touch.
    pub fn foresee(&self, random: &mut Random) -> Option<u32> {
        let slot = *self.held.get(random.below(self.held.len()))?;
        prefetch(self.places.as_ptr().wrapping_add(slot as usize));
        Some(slot)
    }
}

impl Replacement for Uniform {
    fn inserted(&mut self, slot: u32, _: CachedPacket) {
        self.places.extend_to(slot as usize + 1, 0);
        self.places[slot as usize] = self.held.len() as u32;
        self.held.push(slot);
    }

    fn used(&mut self, _: u32) {}

    fn removed(&mut self, slot: u32) {
        let last_place = self.held.len() - 1;
        let (place, last) = (self.places[slot as usize], self.held[last_place]);
        self.held[place as usize] = last;
        self.places[last as usize] = place;
        self.held.truncate(last_place);
    }

    fn victim(&mut self, _: Time, random: &mut Random) -> u32 {
        self.held[random.below(self.held.len())]
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        let place = self.places[from as usize];
        self.places[to as usize] = place;
        self.held[place as usize] = to;
    }

    fn truncate(&mut self, slots: usize) {
        self.places.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.held.memory() + self.places.memory()
    }

    fn upcoming_drawn(&self, slots: &mut [u32], random: &mut Random) -> usize {
        slots.fill_with(|| self.foresee(random).unwrap_or(0));
        slots.len()
    }
}
