//! BIAS: Rossi and Rossini, "Caching performance of content centric networks under multi-path routing (and more)".
//! It evicts popular packets, since other caches are likely to hold those too.

use super::random::Uniform;
use super::{Replacement, Resident};
use crate::policy::spec::Row;
use crate::table::{Random, Time};

pub const ROW: Row<Box<dyn Replacement>> = Row {
    name: "bias",
    summary: "Draw two packets, and evict the one with more hits",
    parameters: &[],
    build: |_| Ok(Box::new(Bias::default())),
};

#[derive(Default)]
struct Bias {
    slots: Uniform,
    hits: Vec<u32>,
}

impl Replacement for Bias {
    fn inserted(&mut self, slot: u32, resident: Resident) {
        self.slots.inserted(slot, resident);
        self.hits.resize(self.hits.len().max(slot as usize + 1), 0);
        self.hits[slot as usize] = 0;
    }

    fn used(&mut self, slot: u32) {
        self.hits[slot as usize] = self.hits[slot as usize].saturating_add(1);
    }

    fn removed(&mut self, slot: u32) {
        self.slots.removed(slot);
    }

    fn victim(&mut self, now: Time, random: &mut Random) -> u32 {
        let [first, second] = [(); 2].map(|()| self.slots.victim(now, random));
        if self.hits[second as usize] > self.hits[first as usize] { second } else { first }
    }

    fn refreshed(&mut self, _: u32, _: Resident) {}

    fn spared(&mut self, _: u32) {}
}
