//! Reading the PIT and the cache while workers use them. A scan holds a shard's lock for a few slots at a time, so it
//! is not a picture of one moment: an entry that comes, goes or moves meanwhile may be missed or seen twice.

use std::ops::Range;

use super::Control;
use super::shared::Shard;
use crate::table::{CsEntry, PitEntry};
use crate::wire::Name;

/// Some tens of microseconds of work.
const SLOTS_PER_LOCK: usize = 512;

impl Control {
    /// Visits the pending entries under their shard's lock. `pause` is called often, with no lock held.
    pub(crate) fn scan_pit(&self, mut visit: impl FnMut(&PitEntry), pause: impl FnMut()) {
        let visit_slots = |shard: &Shard, slots| {
            shard.pit.entries_in(slots).filter(|entry| !entry.has(PitEntry::SATISFIED)).for_each(&mut visit);
        };
        self.scan(|shard| shard.pit.slot_count(), visit_slots, pause);
    }

    /// As [`scan_pit`](Self::scan_pit), for the cached packets.
    pub(crate) fn scan_cache(&self, mut visit: impl FnMut(Name<'_>, &CsEntry), pause: impl FnMut()) {
        let visit_slots = |shard: &Shard, slots: Range<usize>| {
            let store = &shard.cache.store;
            for slot in slots.map(|slot| slot as u32).filter(|slot| store.is_used(*slot)) {
                visit(store.name(slot), &store[slot]);
            }
        };
        self.scan(|shard| shard.cache.store.slot_count(), visit_slots, pause);
    }

    /// Slots that are added meanwhile are left out, so that the scan ends however fast a table grows.
    fn scan(
        &self,
        slot_count: impl Fn(&Shard) -> usize,
        mut visit: impl FnMut(&Shard, Range<usize>),
        mut pause: impl FnMut(),
    ) {
        for shard in &self.0.shards {
            let count = slot_count(&shard.lock());
            for start in (0..count).step_by(SLOTS_PER_LOCK) {
                visit(&shard.lock(), start..count.min(start + SLOTS_PER_LOCK));
                pause();
            }
        }
    }
}
