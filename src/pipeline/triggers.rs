//! Calling a strategy, and applying the actions that it asks for.

use super::DropReason;
use super::context::PipelineCx;
use super::rx::{RxInterest, RxPacket};
use crate::strategy::{Action, Strategy, StrategyCx};
use crate::table::{Pit, PitEntry, Route};
use crate::wire::{Headers, Interest, Packet};

/// Why a strategy is called.
#[derive(Clone, Copy)]
pub enum Cause<'a> {
    Interest(&'a RxInterest<'a>),
    /// Data or a Nack.
    Reply(&'a RxPacket<'a>),
    Timer,
}

impl PipelineCx<'_> {
    #[inline(always)]
    pub(super) fn strategy_context<'c>(
        &'c mut self,
        entry: &'c mut PitEntry,
        route: Option<&'c Route>,
        cause: Cause<'c>,
    ) -> StrategyCx<'c> {
        let (ingress, headers, data) = match cause {
            Cause::Interest(rx) => (Some(rx.face), rx.headers, None),
            Cause::Reply(RxPacket { face, frame, .. }) => match &frame.packet {
                Packet::Data(data) => (Some(*face), &frame.headers, Some(data)),
                _ => (Some(*face), &frame.headers, None),
            },
            Cause::Timer => (None, &Headers::NONE, None),
        };
        self.state.actions.clear();
        StrategyCx {
            now: self.now,
            shard: self.shared.shard_number(entry.name_hash()),
            shard_count: self.shared.shards.len(),
            entry,
            ingress,
            for_interest: matches!(cause, Cause::Interest(_)),
            headers,
            data,
            route,
            fib: &self.tables.fib,
            faces: &self.tables.faces,
            router_name: &self.tables.rules.router_name,
            seed: self.shared.seed,
            tfib: &self.shared.tfib,
            limits: &self.tables.rules.limits.strategies,
            limit_events: &self.shared.limit_events,
            random: &mut self.state.random,
            actions: &mut self.state.actions,
            released: &mut self.state.released,
        }
    }

    /// Calls a trigger of the entry's strategy. The actions that it asks for are left in the worker's state.
    #[inline]
    pub(super) fn notify_strategy(
        &mut self,
        entry: &mut PitEntry,
        cause: Cause<'_>,
        trigger: impl FnOnce(&dyn Strategy, &mut StrategyCx<'_>),
    ) {
        let lookup = self.look_up_fib_for_entry(entry);
        trigger(lookup.strategy, &mut self.strategy_context(entry, lookup.route, cause));
    }

    /// Calls a trigger of the entry's strategy, and applies its actions. Returns whether the entry lives on.
    pub(super) fn run_trigger(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        cause: Cause<'_>,
        trigger: impl FnOnce(&dyn Strategy, &mut StrategyCx<'_>),
    ) -> bool {
        self.start_tracing(pit[slot].name());
        self.notify_strategy(&mut pit[slot], cause, trigger);
        // The actions change the entry, so they get a copy of its Interest.
        let mut wire = self.state.interest_buffers.pop().unwrap_or_default();
        wire.clear();
        wire.extend_from_slice(pit[slot].wire());
        let lives = Interest::parse(&wire).is_ok_and(|interest| self.apply_actions(pit, slot, &interest, None));
        self.state.interest_buffers.push(wire);
        lives
    }

    /// `rx` is the Interest that the strategy was called for, if it was. Returns whether the entry lives on.
    #[inline]
    pub(super) fn apply_actions(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        interest: &Interest<'_>,
        rx: Option<&RxInterest<'_>>,
    ) -> bool {
        let mut is_rejected = false;
        for position in 0..self.state.actions.len() {
            match self.state.actions[position] {
                Action::Forward(forward) => self.forward(pit, slot, forward, interest, rx),
                Action::Nack(face, reason) => self.on_outgoing_nack(&mut pit[slot], face, reason),
                Action::Reject => is_rejected = true,
                Action::SetAlarm(at) => {
                    pit[slot].alarm = at;
                    pit.reschedule(slot);
                }
                Action::AwaitHops => pit.await_hops(slot),
                Action::Probe { face, nonce, radius } => self.start_probe(face, nonce, radius, interest),
                Action::Flood(forward) => {
                    self.counters.flooded.add(1);
                    self.forward(pit, slot, forward, interest, rx);
                }
                Action::CountWithheld(count) => self.counters.probes_withheld.add(count.into()),
                Action::Forget(face) => self.forget_route(interest, face),
                // Only the Data pipeline applies these.
                Action::Linger(_) | Action::Announce { .. } | Action::DoNotCache => {}
            }
        }
        if is_rejected {
            if let Some(rx) = rx {
                self.drop(DropReason::NoRoute, Some(rx.face.id), interest.name());
            }
            self.on_interest_finalize(pit, slot);
        }
        !is_rejected
    }
}
