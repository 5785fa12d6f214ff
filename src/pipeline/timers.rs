//! What happens to PIT entries without a packet: expiry, alarms and new next hops.

use std::sync::atomic::Ordering::Relaxed;

use super::Step;
use super::actions::Cause;
use super::pass::Pass;
use crate::table::{Pit, PitEntry, Time};

impl Pass<'_> {
    pub(super) fn run_timers(&mut self) {
        self.shared.last_tick.0.store(self.now.as_nanos(), Relaxed);
        self.scratch.wake_at = Time::MAX;
        let mut due = std::mem::take(&mut self.scratch.slots);
        self.shared.each_pit(|pit| {
            pit.due(self.now, &mut due);
            due.drain(..).for_each(|slot| self.on_timer(pit, slot));
            self.wake_by(pit.next_deadline());
        });
        self.scratch.slots = due;
    }

    pub(super) fn on_timer(&mut self, pit: &mut Pit, slot: u32) {
        if self.is_alive(pit, slot) {
            pit[slot].alarm = Time::MAX;
            pit.reschedule(slot);
            self.consult(pit, slot, Cause::Timer, |strategy, cx| strategy.on_alarm(cx));
        }
    }

    /// Tells the strategies that await next hops. Only the first worker to see the new routes does.
    #[cold]
    pub(super) fn announce_new_hops(&mut self) {
        if self.shared.hops_announced.fetch_max(self.tables.hops_gained, Relaxed) >= self.tables.hops_gained {
            return;
        }
        let mut waiting = std::mem::take(&mut self.scratch.slots);
        self.shared.each_pit(|pit| {
            pit.awaiting_hops(&mut waiting);
            for slot in waiting.drain(..) {
                if self.is_alive(pit, slot) {
                    self.consult(pit, slot, Cause::Timer, |strategy, cx| strategy.after_new_next_hop(cx));
                }
            }
        });
        self.scratch.slots = waiting;
    }

    /// Ends an entry whose time is up, so that no result depends on how soon timers run. From one that lives on,
    /// it clears the records of faces that are gone.
    #[inline(never)]
    pub(super) fn is_alive(&mut self, pit: &mut Pit, slot: u32) -> bool {
        let entry = &mut pit[slot];
        if entry.expiry <= self.now {
            self.end_entry(pit, slot);
            return false;
        }
        entry.ins.retain(|record| self.tables.faces.get(record.face).is_some());
        entry.outs.retain(|record| self.tables.faces.get(record.face).is_some());
        true
    }

    /// Ends an entry other than by the arrival of Data.
    #[inline(never)]
    pub(super) fn end_entry(&mut self, pit: &mut Pit, slot: u32) {
        if pit[slot].has(PitEntry::WATCHED) {
            self.inform(pit, slot, Cause::Timer, |strategy, cx| strategy.before_end(cx));
        }
        if !pit[slot].has(PitEntry::SATISFIED) {
            self.counters.unsatisfied.add(1);
            self.trace(Step::Unsatisfied, None, pit[slot].name());
            self.bury(pit, slot);
        }
        pit.remove(slot);
    }

    #[inline(never)]
    pub(super) fn bury(&self, pit: &mut Pit, slot: u32) {
        pit.bury(self.now, slot, self.share(pit, self.tables.rules.limits.dead_nonces), &self.shared.limit_events);
    }
}
