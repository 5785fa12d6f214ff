//! Least recently used.

use super::{Replacement, Resident};
use crate::policy::spec::Row;
use crate::table::{Queue, Random, Time};

pub const ROW: Row<Box<dyn Replacement>> = Row {
    name: "lru",
    summary: "Evict the packet that was used longest ago",
    parameters: &[],
    build: |_| Ok(Box::new(Lru(Queue::default()))),
};

struct Lru(Queue);

impl Replacement for Lru {
    fn inserted(&mut self, slot: u32, _: Resident) {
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

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        self.0.copy_oldest(slots)
    }
}
