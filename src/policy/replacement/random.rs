//! Any packet, with equal chance: the papers' UNIF.

use super::{Replacement, Resident};
use crate::policy::spec::Row;
use crate::table::{Random, Time};

pub const ROW: Row<Box<dyn Replacement>> = Row {
    name: "random",
    summary: "Evict any packet, with equal chance",
    parameters: &[],
    build: |_| Ok(Box::new(Uniform::default())),
};

#[derive(Default)]
pub struct Uniform {
    /// The slots in use, with no gaps, and where each is among them.
    held: Vec<u32>,
    places: Vec<u32>,
}

impl Replacement for Uniform {
    fn inserted(&mut self, slot: u32, _: Resident) {
        self.places.resize(self.places.len().max(slot as usize + 1), 0);
        self.places[slot as usize] = self.held.len() as u32;
        self.held.push(slot);
    }

    fn used(&mut self, _: u32) {}

    fn removed(&mut self, slot: u32) {
        let place = self.places[slot as usize];
        self.held.swap_remove(place as usize);
        if let Some(moved) = self.held.get(place as usize) {
            self.places[*moved as usize] = place;
        }
    }

    fn victim(&mut self, _: Time, random: &mut Random) -> u32 {
        self.held[random.below(self.held.len())]
    }
}
