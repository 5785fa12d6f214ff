//! SIEVE: Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is Simpler than LRU".
//!
//! Packets stay in the order of their arrival. A hand moves from the oldest to the newest, clears the mark of each
//! packet that was used, and stops at the first that was not.

use super::segments::Segments;
use super::{CachedPacket, MAX_SECOND_CHANCES, Replacement};
use crate::policy::spec::Descriptor;
use crate::table::{Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "sieve",
    summary: "Evict the next packet under a moving hand that was not used since the hand last passed",
    parameters: &[],
    build: |_| Ok(Box::new(Sieve::default())),
};

#[derive(Default)]
struct Sieve {
    /// A single segment.
    queue: Segments<()>,
    /// `None` stands for the oldest packet.
    hand: Option<u32>,
}

impl Sieve {
    #[inline]
    fn under_hand(&self) -> Option<u32> {
        self.hand.or(self.queue.oldest(0))
    }
}

impl Replacement for Sieve {
    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        self.queue.insert(slot, 0, packet.size, ());
    }

    fn used(&mut self, slot: u32) {
        self.queue[slot].hits = 1;
    }

    fn removed(&mut self, slot: u32) {
        if self.hand == Some(slot) {
            self.hand = self.queue.newer(slot);
        }
        self.queue.remove(slot);
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        for _ in 0..MAX_SECOND_CHANCES {
            let Some(slot) = self.under_hand().filter(|slot| self.queue[*slot].hits > 0) else { break };
            self.queue[slot].hits = 0;
            self.hand = self.queue.newer(slot);
        }
        self.hand = self.under_hand();
        self.hand.unwrap_or(0)
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.queue.renumber(from, to);
        if self.hand == Some(from) {
            self.hand = Some(to);
        }
    }

    fn truncate(&mut self, slots: usize) {
        self.queue.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.queue.memory()
    }

    fn prefetch(&self, slot: u32) {
        self.queue.prefetch(slot);
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        self.queue.copy_from(self.under_hand(), slots, |node| node.hits == 0)
    }
}
