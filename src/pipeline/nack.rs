//! The incoming Nack pipeline.

use super::DropReason;
use super::context::PipelineCx;
use super::rx::RxPacket;
use super::triggers::Cause;
use crate::strategy::steering;
use crate::table::{Pit, Time};
use crate::wire::control::traceroute::Request;
use crate::wire::{Interest, NackReason};

impl PipelineCx<'_> {
    #[inline(never)]
    pub(super) fn on_incoming_nack(
        &mut self,
        pit: &mut Pit,
        rx: &RxPacket<'_>,
        reason: NackReason,
        interest: &Interest<'_>,
    ) {
        let face = rx.face.id;

        // 1. Only a link with one peer carries Nacks.
        if !rx.face.is_point_to_point() {
            return self.drop(DropReason::NackOnSharedLink, Some(face), interest.name());
        }

        // 2. Find the PIT entry.
        let Some(slot) = pit.find(rx.hash, interest).filter(|slot| self.is_entry_alive(pit, *slot)) else {
            return self.drop(DropReason::UnmatchedNack, Some(face), interest.name());
        };

        // 3. Note the reason in the face's out-record, if the Nack is for the latest Interest that was sent there.
        match pit[slot].outs.iter_mut().find(|record| record.face == face) {
            Some(record) if Some(record.nonce) == interest.nonce() => record.nack = Some(reason),
            _ => return self.drop(DropReason::UnmatchedNack, Some(face), interest.name()),
        }

        // 4. Let the strategy try another upstream, or refuse the downstreams.
        let lives = self.run_trigger(pit, slot, Cause::Reply(rx), |strategy, cx| {
            // A traceroute probe stays on its one path.
            if Request::owns(interest.name()) {
                return cx.relay_nacks();
            }
            steering::after_receive_nack(strategy, cx, reason);
        });

        // 5. End the entry if nothing is left to wait for.
        if lives && !pit[slot].is_pending_upstream(self.now) && pit[slot].alarm == Time::MAX {
            self.on_interest_finalize(pit, slot);
        }
    }
}
