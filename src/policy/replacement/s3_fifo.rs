//! S3-FIFO: Yang, Zhang, Qiu, Yue and Vinayak, "FIFO Queues Are All You Need for Cache Eviction".
//!
//! New packets pass through a small queue, which removes those that are not asked for again before they can push
//! anything out of the main queue. A name that returns soon after that goes straight to the main queue.

use super::ghosts::{Ghosts, tag_of};
use super::segments::Segments;
use super::{CachedPacket, MAX_SECOND_CHANCES, Newcomer, Replacement};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::{Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "s3-fifo",
    summary: "Evict new packets from a small queue unless they are used, and others from a main queue",
    parameters: &[
        Parameter { name: "small", default: "0.1", help: "the small queue's share of the cache" },
        Parameter { name: "hits", default: "2", help: "hits in the small queue that move a packet to the main one" },
    ],
    build: |params| {
        Ok(Box::new(S3Fifo {
            main_share: 1.0 - params.number("small", 0.001..=0.9)?,
            hits_to_stay: params.integer("hits", 1..=MAX_HITS.into())? as u16,
            queues: Segments::default(),
            ghosts: Ghosts::default(),
            newcomer_was_ghost: false,
        }))
    },
};

const SMALL: usize = 0;
const MAIN: usize = 1;
const MAX_HITS: u16 = 3;

struct S3Fifo {
    main_share: f64,
    hits_to_stay: u16,
    /// With each name's tag.
    queues: Segments<u32>,
    ghosts: Ghosts,
    newcomer_was_ghost: bool,
}

impl S3Fifo {
    #[inline]
    fn main_limit(&self) -> u64 {
        (self.queues.total_size() as f64 * self.main_share) as u64
    }

    #[inline]
    fn queue_to_evict_from(&self) -> usize {
        if self.queues.size_of(MAIN) > self.main_limit() + 1 || self.queues.size_of(SMALL) == 0 { MAIN } else { SMALL }
    }

    #[inline]
    fn hits_to_stay_in(&self, queue: usize) -> u16 {
        if queue == SMALL { self.hits_to_stay } else { 1 }
    }
}

impl Replacement for S3Fifo {
    fn watches_names(&self) -> bool {
        true
    }

    fn admits(&mut self, newcomer: &Newcomer<'_>, _: &mut Random) -> bool {
        self.newcomer_was_ghost = self.ghosts.take(tag_of(newcomer.packet.hash));
        true
    }

    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        let queue = if std::mem::take(&mut self.newcomer_was_ghost) { MAIN } else { SMALL };
        self.queues.insert(slot, queue, packet.size, tag_of(packet.hash));
    }

    fn used(&mut self, slot: u32) {
        let hits = &mut self.queues[slot].hits;
        *hits = MAX_HITS.min(*hits + 1);
    }

    fn removed(&mut self, slot: u32) {
        let limit = self.main_limit();
        let node = self.queues.remove(slot);
        if node.segment() == SMALL {
            self.ghosts.push(node.value, node.size());
        }
        self.ghosts.trim(limit, self.queues.len());
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        let mut queue = self.queue_to_evict_from();
        for _ in 0..MAX_SECOND_CHANCES {
            if self.queues.size_of(SMALL) == 0 {
                queue = MAIN;
            }
            let Some(slot) = self.queues.oldest(queue) else { break };
            let hits = self.queues[slot].hits;
            if hits < self.hits_to_stay_in(queue) {
                return slot;
            }
            self.queues[slot].hits = if queue == SMALL { 0 } else { hits - 1 };
            self.queues.move_to(slot, MAIN);
        }
        self.queues.oldest(queue).or(self.queues.lowest()).unwrap_or(0)
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.queues.renumber(from, to);
    }

    fn truncate(&mut self, slots: usize) {
        self.queues.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.queues.memory() + self.ghosts.memory()
    }

    fn prefetch(&self, slot: u32) {
        self.queues.prefetch(slot);
    }

    fn prefetch_name(&self, hash: u64) {
        self.ghosts.prefetch(tag_of(hash));
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        let queue = self.queue_to_evict_from();
        self.queues.copy_from(self.queues.oldest(queue), slots, |node| {
            self.ghosts.prefetch(node.value);
            node.hits < self.hits_to_stay_in(queue)
        })
    }
}
