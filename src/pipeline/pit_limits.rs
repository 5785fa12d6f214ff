//! Keeping the PIT within its limits, of which each shard has an equal part.
//!
//! When it is full, a few entries are drawn at random, and the face that holds the most memory among them loses its
//! oldest. If that is the face of the new Interest, the Interest is refused instead. So a flood displaces only itself.

use std::cmp::Reverse;

use super::DropReason;
use super::context::PipelineCx;
use super::rx::RxInterest;
use crate::table::{FaceId, Pit, Time};

/// Entries whose names differ only in the implicit digest share a hash, so more would make lookups slow.
const MAX_DIGESTS_PER_NAME: usize = 64;
/// How many entries are drawn to tell which face holds most.
const SAMPLES: usize = 8;
/// Several small entries may have to make room for a large one, but a limit that was just lowered can wait.
const MAX_EVICTIONS_PER_INTEREST: usize = 64;

impl PipelineCx<'_> {
    /// Returns whether a new entry may be added, which may have cost other faces' entries.
    #[inline(always)]
    pub(super) fn find_room_in_pit(&mut self, pit: &mut Pit, rx: &RxInterest<'_>) -> bool {
        if rx.interest.split_digest().1.is_some() && has_too_many_digests(pit, rx) {
            return false;
        }
        !self.is_full(pit) || self.evict_for(pit, rx.face.id)
    }

    /// Further downstreams may join entries until these take twice the limit on bytes.
    pub(super) fn has_room_for_record(&self, pit: &Pit) -> bool {
        pit.bytes() * self.shared.shards.len() <= self.tables.rules.limits.pit_bytes.saturating_mul(2)
    }

    #[inline(always)]
    fn is_full(&self, pit: &Pit) -> bool {
        let (limits, shards) = (&self.tables.rules.limits, self.shared.shards.len());
        let is_at_limit = (pit.len() + 1) * shards > limits.pit_entries || pit.bytes() * shards >= limits.pit_bytes;
        is_at_limit && pit.len() != 0
    }

    /// Returns `false` if `newcomer` is the face that holds most.
    #[cold]
    fn evict_for(&mut self, pit: &mut Pit, newcomer: FaceId) -> bool {
        for _ in 0..MAX_EVICTIONS_PER_INTEREST {
            if !self.is_full(pit) {
                break;
            }
            let Some((face, slot)) = self.oldest_of_heaviest_face(pit) else { break };
            if face == newcomer {
                return false;
            }
            self.drop(DropReason::PitEvicted, Some(face), pit[slot].name());
            self.on_interest_finalize(pit, slot);
        }
        true
    }

    /// The face with the most memory in a sample of entries, and the one of its entries there that has waited longest.
    fn oldest_of_heaviest_face(&mut self, pit: &Pit) -> Option<(FaceId, u32)> {
        let drawn = [(); SAMPLES].map(|()| pit.sample(&mut self.state.random));
        let drawn = drawn.iter().flatten();
        let face_of = |slot: u32| pit[slot].ins.first().map_or(FaceId::NULL, |record| record.face);
        let held_by =
            |face| -> usize { drawn.clone().filter(|(slot, _)| face_of(*slot) == face).map(|(_, bytes)| bytes).sum() };
        let sent = |slot: u32| pit[slot].outs.first().map_or(Time::ZERO, |record| record.sent);
        let slots = drawn.clone().map(|(slot, _)| *slot);
        let slot = slots.max_by_key(|slot| (held_by(face_of(*slot)), Reverse(sent(*slot))))?;
        Some((face_of(slot), slot))
    }
}

#[cold]
fn has_too_many_digests(pit: &Pit, rx: &RxInterest<'_>) -> bool {
    let mut entries = 0;
    pit.each_named(rx.hash, rx.interest.split_digest().0, |_, _| entries += 1);
    entries >= MAX_DIGESTS_PER_NAME
}
