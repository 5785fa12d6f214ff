//! The incoming Nack pipeline.

use super::DropReason;
use super::actions::Cause;
use super::pass::{Arrival, Pass};
use crate::strategy::steering;
use crate::table::{Pit, PitEntry, Time};
use crate::wire::{Interest, NackReason};

impl Pass<'_> {
    #[inline(never)]
    pub(super) fn on_incoming_nack(
        &mut self,
        pit: &mut Pit,
        arrival: &Arrival<'_>,
        reason: NackReason,
        interest: &Interest<'_>,
    ) {
        let face = arrival.face.id;
        if !arrival.face.is_point_to_point() {
            return self.drop(DropReason::NackOnSharedLink, Some(face), interest.name());
        }
        let slot = pit.find(arrival.hash, interest).filter(|slot| self.is_alive(pit, *slot));
        let record = slot.and_then(|slot| pit[slot].outs.iter_mut().find(|record| record.face == face));
        let (Some(slot), Some(record)) = (slot, record.filter(|record| Some(record.nonce) == interest.nonce())) else {
            return self.drop(DropReason::UnmatchedNack, Some(face), interest.name());
        };
        record.nack = Some(reason);
        let lives = self.consult(pit, slot, Cause::Reply(arrival), |strategy, cx| {
            steering::after_receive_nack(strategy, cx, reason)
        });
        let is_over = |entry: &PitEntry| !entry.is_pending_upstream(self.now) && entry.alarm == Time::MAX;
        if lives && is_over(&pit[slot]) {
            self.end_entry(pit, slot);
        }
    }
}
