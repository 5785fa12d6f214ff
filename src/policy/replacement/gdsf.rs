//! GreedyDual-Size-Frequency: Cherkasova, "Improving WWW Proxies Performance with Greedy-Dual-Size-Frequency Caching
//! Policy". A packet's priority is its requests over its size, plus the priority of the last victim at its last request.
//!
//! That last term only rises, so packets with the same ratio of requests to size are in order of priority if they are
//! in order of use. Ratios are rounded to four bits and each has an LRU queue, so only the queues need a heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::segments::Segments;
use super::{CachedPacket, Replacement};
use crate::policy::spec::Descriptor;
use crate::table::{Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "gdsf",
    summary: "Evict the packet with the fewest requests for its size, with a bonus for recent use",
    parameters: &[],
    build: |_| Ok(Box::new(Gdsf::default())),
};

/// An `f32` without these bits keeps three after its leading one.
const DROPPED_BITS: u32 = 20;
/// One request for the largest size.
const MIN_RATIO: f32 = 1.0 / u32::MAX as f32;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Priority {
    /// Of an `f64` that is not negative, so they compare as it does.
    bits: u64,
    /// Among equals, the one that was set first is lowest.
    serial: u64,
}

#[derive(Default)]
struct Gdsf {
    by_ratio: Segments<Priority>,
    /// Each queue that may hold packets, with a priority that none of them is below.
    queues: BinaryHeap<Reverse<(Priority, usize)>>,
    /// By queue.
    is_in_heap: Vec<bool>,
    /// The priority of the last victim.
    inflation: f64,
    serial: u64,
    named_victim: Option<u32>,
}

impl Gdsf {
    /// The queue and the priority of a packet that is requested now.
    #[inline]
    fn rank(&mut self, requests: f32, size: u64) -> (usize, Priority) {
        let code = (requests / size.max(1) as f32).max(MIN_RATIO).to_bits() >> DROPPED_BITS;
        let queue = (code - (MIN_RATIO.to_bits() >> DROPPED_BITS)) as usize;
        let ratio = f32::from_bits(code << DROPPED_BITS);
        self.serial += 1;
        let priority = Priority { bits: (self.inflation + f64::from(ratio)).to_bits(), serial: self.serial };
        if queue >= self.is_in_heap.len() {
            self.is_in_heap.resize(queue + 1, false);
        }
        if !self.is_in_heap[queue] {
            self.is_in_heap[queue] = true;
            self.queues.push(Reverse((priority, queue)));
        }
        (queue, priority)
    }

    #[inline]
    fn requeue(&mut self, slot: u32) {
        let node = self.by_ratio[slot];
        let (queue, priority) = self.rank(f32::from(node.hits) + 1.0, node.size().into());
        self.by_ratio[slot].value = priority;
        self.by_ratio.move_to(slot, queue);
        self.named_victim = None;
    }
}

impl Replacement for Gdsf {
    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        let (queue, priority) = self.rank(1.0, packet.size);
        self.by_ratio.insert(slot, queue, packet.size, priority);
    }

    fn used(&mut self, slot: u32) {
        self.by_ratio[slot].hits = self.by_ratio[slot].hits.saturating_add(1);
        self.requeue(slot);
    }

    fn removed(&mut self, slot: u32) {
        let node = self.by_ratio.remove(slot);
        if self.named_victim.take() == Some(slot) {
            self.inflation = f64::from_bits(node.value.bits);
        }
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        while let Some(mut lowest) = self.queues.peek_mut() {
            let Reverse((bound, queue)) = *lowest;
            match self.by_ratio.oldest(queue) {
                Some(slot) if self.by_ratio[slot].value == bound => return *self.named_victim.insert(slot),
                Some(slot) => *lowest = Reverse((self.by_ratio[slot].value, queue)),
                None => {
                    self.is_in_heap[queue] = false;
                    PeekMut::pop(lowest);
                }
            }
        }
        0
    }

    fn refreshed(&mut self, slot: u32, _: CachedPacket) {
        self.requeue(slot);
    }

    fn spared(&mut self, slot: u32) {
        self.requeue(slot);
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.by_ratio.renumber(from, to);
        self.named_victim = None;
    }

    fn truncate(&mut self, slots: usize) {
        self.by_ratio.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.by_ratio.memory() + size_of_val(self.queues.as_slice()) + self.is_in_heap.len()
    }

    fn prefetch(&self, slot: u32) {
        self.by_ratio.prefetch(slot);
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        let first = self.queues.peek().and_then(|Reverse((_, queue))| self.by_ratio.oldest(*queue));
        self.by_ratio.copy_from(first, slots, |_| true)
    }
}
