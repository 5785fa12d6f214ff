//! ARC: Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache".
//!
//! One LRU queue (T1) holds packets that were asked for once, and another (T2) the rest. Each has a ghost queue (B1, B2).
//! A request for a ghost shows that its queue was too short, and moves the boundary between the two.

use super::ghosts::{Ghosts, tag_of};
use super::segments::Segments;
use super::{CachedPacket, Newcomer, Replacement};
use crate::policy::spec::Descriptor;
use crate::table::{Random, Time};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "arc",
    summary: "Balance recent against frequent packets, by which kind is missed after its eviction",
    parameters: &[],
    build: |_| Ok(Box::new(AdaptiveCache::default())),
};

const RECENT: usize = 0;
const FREQUENT: usize = 1;

#[derive(Default)]
struct AdaptiveCache {
    /// With each name's tag.
    queues: Segments<u32>,
    /// By queue.
    ghosts: [Ghosts; 2],
    /// The size that the recent queue should have: the paper's p.
    target: f64,
    /// The queue whose ghost the newcomer was.
    newcomer_ghost: Option<usize>,
}

impl AdaptiveCache {
    #[inline]
    fn queue_to_evict_from(&self) -> usize {
        let recent = self.queues.size_of(RECENT) as f64;
        let is_too_large = recent > self.target || (recent == self.target && self.newcomer_ghost == Some(FREQUENT));
        if (is_too_large && recent > 0.0) || self.queues.size_of(FREQUENT) == 0 { RECENT } else { FREQUENT }
    }

    /// The recent queue and its ghosts are together no larger than the cache, and neither are all ghosts.
    #[inline]
    fn trim_ghosts(&mut self) {
        let (capacity, packets) = (self.queues.total_size(), self.queues.len());
        self.ghosts[RECENT].trim(self.queues.size_of(FREQUENT), packets);
        self.ghosts[FREQUENT].trim(capacity - self.ghosts[RECENT].total_size(), packets);
    }
}

impl Replacement for AdaptiveCache {
    fn watches_names(&self) -> bool {
        true
    }

    fn admits(&mut self, newcomer: &Newcomer<'_>, _: &mut Random) -> bool {
        let sizes = [RECENT, FREQUENT].map(|queue| self.ghosts[queue].total_size() as f64);
        let tag = tag_of(newcomer.packet.hash);
        self.newcomer_ghost = [RECENT, FREQUENT].into_iter().find(|queue| self.ghosts[*queue].take(tag));
        if let Some(queue) = self.newcomer_ghost {
            let step = (sizes[1 - queue] / sizes[queue]).max(1.0) * newcomer.packet.size as f64;
            let target = if queue == RECENT { self.target + step } else { self.target - step };
            self.target = target.clamp(0.0, self.queues.total_size() as f64);
        }
        true
    }

    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        let queue = if self.newcomer_ghost.take().is_some() { FREQUENT } else { RECENT };
        self.queues.insert(slot, queue, packet.size, tag_of(packet.hash));
        self.trim_ghosts();
    }

    fn used(&mut self, slot: u32) {
        self.queues.move_to(slot, FREQUENT);
    }

    fn removed(&mut self, slot: u32) {
        // This matters when the cache shrinks, and nothing is inserted.
        self.trim_ghosts();
        let node = self.queues.remove(slot);
        self.ghosts[node.segment()].push(node.value, node.size());
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        self.queues.oldest(self.queue_to_evict_from()).unwrap_or(0)
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.queues.renumber(from, to);
    }

    fn truncate(&mut self, slots: usize) {
        self.queues.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.queues.memory() + self.ghosts.iter().map(Ghosts::memory).sum::<usize>()
    }

    fn prefetch(&self, slot: u32) {
        self.queues.prefetch(slot);
    }

    fn prefetch_name(&self, hash: u64) {
        for ghosts in &self.ghosts {
            ghosts.prefetch(tag_of(hash));
        }
    }

    fn upcoming(&self, slots: &mut [u32]) -> usize {
        let queue = self.queue_to_evict_from();
        self.queues.copy_from(self.queues.oldest(queue), slots, |node| {
            self.ghosts[queue].prefetch(node.value);
            true
        })
    }
}
