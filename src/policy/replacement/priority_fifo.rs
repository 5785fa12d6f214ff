//! NFD's `priority_fifo`: unsolicited packets go first, then stale ones, then the oldest.

use super::{CachedPacket, Replacement};
use crate::policy::spec::Descriptor;
use crate::table::{Queue, Random, Time, TrimmedVec, Wheel};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "priority-fifo",
    summary: "Evict unsolicited packets, then stale ones, then the oldest",
    parameters: &[],
    build: |_| Ok(Box::new(PriorityFifo::default())),
};

/// In the order of eviction.
#[derive(Clone, Copy, PartialEq)]
enum Class {
    Unsolicited,
    Stale,
    Fresh,
}

#[derive(Default)]
struct PriorityFifo {
    queues: [Queue; 3],
    /// By slot.
    classes: TrimmedVec<Class>,
    /// A timer for each packet of the fresh class. They are read only when a victim is needed.
    turning_stale: Wheel,
    due: Vec<u32>,
}

impl Replacement for PriorityFifo {
    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        let class = if packet.unsolicited { Class::Unsolicited } else { Class::Fresh };
        self.classes.extend_to(slot as usize + 1, class);
        self.classes[slot as usize] = class;
        self.queues[class as usize].push(slot);
        if class == Class::Fresh {
            self.turning_stale.set(slot, packet.fresh_until);
        }
    }

    fn used(&mut self, _: u32) {}

    fn removed(&mut self, slot: u32) {
        let class = self.classes[slot as usize];
        self.queues[class as usize].remove(slot);
        if class == Class::Fresh {
            self.turning_stale.clear(slot);
        }
    }

    fn victim(&mut self, now: Time, _: &mut Random) -> u32 {
        self.turning_stale.due(now, &mut self.due);
        for slot in self.due.drain(..) {
            self.turning_stale.clear(slot);
            self.queues[Class::Fresh as usize].remove(slot);
            self.queues[Class::Stale as usize].push(slot);
            self.classes[slot as usize] = Class::Stale;
        }
        self.queues.iter().find_map(Queue::oldest).unwrap_or(0)
    }

    fn refreshed(&mut self, slot: u32, packet: CachedPacket) {
        self.removed(slot);
        self.inserted(slot, packet);
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        let class = self.classes[from as usize];
        self.classes[to as usize] = class;
        self.queues[class as usize].renumber(from, to);
        if class == Class::Fresh {
            self.turning_stale.renumber(from, to);
        }
    }

    fn truncate(&mut self, slots: usize) {
        for queue in &mut self.queues {
            queue.truncate(slots);
        }
        self.classes.truncate(slots);
        self.turning_stale.truncate(slots);
        self.due.shrink_to(slots);
    }

    fn memory(&self) -> usize {
        let queues: usize = self.queues.iter().map(Queue::memory).sum();
        queues + self.classes.memory() + self.turning_stale.memory() + self.due.capacity() * size_of::<u32>()
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        self.queues.iter().fold(0, |filled, queue| filled + queue.copy_oldest(&mut slots[filled..]))
    }

    /// It goes to the back of the last class, or one popular stale packet would win every contest.
    fn spared(&mut self, slot: u32) {
        self.refreshed(slot, CachedPacket { unsolicited: false, fresh_until: Time::MAX, hash: 0, size: 1, note: 0.0 });
    }
}
