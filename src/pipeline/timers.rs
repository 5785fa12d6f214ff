//! What happens to PIT entries without a packet: expiry, alarms and new next hops.

use std::sync::atomic::Ordering::Relaxed;

use super::Step;
use super::context::PipelineCx;
use super::triggers::Cause;
use crate::table::{Pit, PitEntry, Time, set_bits};

/// When one worker must next look at the timers of each shard. A worker that has used a shard wakes for its timers.
pub struct Deadlines {
    by_shard: Box<[Time]>,
    /// A bit for each shard that has a deadline.
    shards: u64,
}

impl Deadlines {
    pub fn new(shards: usize) -> Self {
        Self { by_shard: vec![Time::MAX; shards].into(), shards: 0 }
    }

    /// [`Time::MAX`] stands for none.
    #[inline]
    pub fn set(&mut self, shard: usize, deadline: Time) {
        self.by_shard[shard] = deadline;
        self.shards = self.shards & !(1 << shard) | u64::from(deadline != Time::MAX) << shard;
    }

    #[inline]
    pub fn earliest(&self) -> Option<Time> {
        set_bits(self.shards).map(|shard| self.by_shard[shard]).min()
    }
}

impl PipelineCx<'_> {
    pub(super) fn run_timers(&mut self) {
        for number in set_bits(self.state.deadlines.shards) {
            if self.state.deadlines.by_shard[number] > self.now {
                continue;
            }
            self.shared.last_tick.store(self.now.as_nanos(), Relaxed);
            let mut shard = self.shared.shards[number].lock();
            // In a group of workers, the one that used the shard last is sure to wake for it.
            if self.state.handoff.is_in_group() && shard.last_worker_id != self.worker_id {
                self.state.deadlines.set(number, Time::MAX);
                continue;
            }
            let mut due = std::mem::take(&mut self.state.slot_buffer);
            shard.pit.due(self.now, &mut due);
            for slot in due.drain(..) {
                self.on_timer(&mut shard.pit, slot);
            }
            self.state.slot_buffer = due;
            shard.pit.find_earliest_timer();
            self.leave_shard(&mut shard);
        }
    }

    /// Ends the entry if it has expired, and otherwise fires its strategy's alarm.
    pub(super) fn on_timer(&mut self, pit: &mut Pit, slot: u32) {
        if self.is_entry_alive(pit, slot) {
            pit[slot].alarm = Time::MAX;
            pit.reschedule(slot);
            self.run_trigger(pit, slot, Cause::Timer, |strategy, cx| strategy.on_alarm(cx));
        }
    }

    /// Tells the strategies that await next hops. Only the first worker to see the new routes does.
    #[cold]
    pub(super) fn announce_new_hops(&mut self) {
        if self.shared.hops_announced.fetch_max(self.tables.hops_gained, Relaxed) >= self.tables.hops_gained {
            return;
        }
        let mut waiting = std::mem::take(&mut self.state.slot_buffer);
        for shard in &self.shared.shards {
            let mut shard = shard.lock();
            shard.pit.awaiting_hops(&mut waiting);
            for slot in waiting.drain(..) {
                if self.is_entry_alive(&mut shard.pit, slot) {
                    self.run_trigger(&mut shard.pit, slot, Cause::Timer, |strategy, cx| {
                        strategy.after_new_next_hop(cx)
                    });
                }
            }
            self.leave_shard(&mut shard);
        }
        self.state.slot_buffer = waiting;
    }

    /// Ends an entry whose time is up, so that no result depends on how soon timers run. From one that lives on,
    /// it clears the records of faces that are gone.
    #[inline(never)]
    pub(super) fn is_entry_alive(&mut self, pit: &mut Pit, slot: u32) -> bool {
        let entry = &mut pit[slot];
        if entry.expiry <= self.now {
            self.on_interest_finalize(pit, slot);
            return false;
        }
        let exists = |face| self.tables.faces.get(face).is_some() || self.newer_face(face).is_some();
        entry.ins.retain(|record| exists(record.face));
        entry.outs.retain(|record| exists(record.face));
        true
    }

    /// Ends an entry other than by the arrival of Data.
    #[inline(never)]
    pub(super) fn on_interest_finalize(&mut self, pit: &mut Pit, slot: u32) {
        if pit[slot].has(PitEntry::WATCHED) {
            self.notify_strategy(&mut pit[slot], Cause::Timer, |strategy, cx| strategy.before_end(cx));
        }
        if !pit[slot].has(PitEntry::SATISFIED) {
            self.counters.unsatisfied.add(1);
            self.count_timeouts(&pit[slot]);
            self.tables.trace(self.now, Step::Unsatisfied, None, pit[slot].name());
            self.insert_dead_nonces(pit, slot);
        }
        pit.remove(slot);
    }

    #[inline(never)]
    pub(super) fn insert_dead_nonces(&self, pit: &mut Pit, slot: u32) {
        let limit = self.tables.rules.limits.dead_nonces / self.shared.shards.len();
        pit.insert_dead_nonces(self.now, slot, limit, &self.shared.limit_events);
    }
}
