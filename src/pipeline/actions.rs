//! Calling a strategy, and carrying out what it asks for: the outgoing Interest and Nack pipelines.

use super::DropReason;
use super::counters::Kind;
use super::interest::Inbound;
use super::pass::{Arrival, Pass};
use crate::strategy::{Action, Forward, Strategy, StrategyCx};
use crate::table::{Face, FaceId, OutRecord, Pit, PitEntry, Route};
use crate::wire::{Headers, Interest, NackReason, Packet};

/// Why a strategy is called.
#[derive(Clone, Copy)]
pub enum Cause<'a> {
    Interest(&'a Inbound<'a>),
    /// Data or a Nack.
    Reply(&'a Arrival<'a>),
    Timer,
}

impl<'a> Pass<'a> {
    #[inline(always)]
    pub(super) fn context<'c>(
        &'c mut self,
        entry: &'c mut PitEntry,
        route: Option<&'c Route>,
        cause: Cause<'c>,
    ) -> StrategyCx<'c> {
        let (ingress, headers, data) = match cause {
            Cause::Interest(inbound) => (Some(inbound.face), inbound.headers, None),
            Cause::Reply(Arrival { face, frame, .. }) => match &frame.packet {
                Packet::Data(data) => (Some(*face), &frame.headers, Some(data)),
                _ => (Some(*face), &frame.headers, None),
            },
            Cause::Timer => (None, &Headers::NONE, None),
        };
        self.scratch.actions.clear();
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
            faces: &self.tables.faces,
            seed: self.shared.seed,
            tfib: &self.shared.tfib,
            limits: &self.tables.rules.limits.strategies,
            limit_events: &self.shared.limit_events,
            random: &mut self.scratch.random,
            actions: &mut self.scratch.actions,
        }
    }

    /// Lends a copy of the entry's first Interest, so that the entry itself can change meanwhile.
    pub(super) fn with_stored<T: Default>(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        work: impl FnOnce(&mut Self, &mut Pit, &Interest<'_>) -> T,
    ) -> T {
        let mut wire = self.scratch.stored.pop().unwrap_or_default();
        wire.clear();
        wire.extend_from_slice(pit[slot].wire());
        let result = Interest::parse(&wire).map(|interest| work(self, pit, &interest));
        self.scratch.stored.push(wire);
        result.unwrap_or_default()
    }

    /// Calls a trigger other than the arrival of an Interest, and acts on it. Returns whether the entry lives on.
    pub(super) fn consult(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        cause: Cause<'_>,
        trigger: impl FnOnce(&dyn Strategy, &mut StrategyCx<'_>),
    ) -> bool {
        self.with_stored(pit, slot, |pass, pit, interest| {
            let (strategy, route) = pass.guidance(interest);
            trigger(strategy, &mut pass.context(&mut pit[slot], route, cause));
            pass.carry_out(pit, slot, interest, None)
        })
    }

    /// Calls a trigger that may only observe. What it asked for is left in the scratch.
    pub(super) fn inform(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        cause: Cause<'_>,
        trigger: impl FnOnce(&dyn Strategy, &mut StrategyCx<'_>),
    ) {
        self.with_stored(pit, slot, |pass, pit, interest| {
            let (strategy, route) = pass.guidance(interest);
            trigger(strategy, &mut pass.context(&mut pit[slot], route, cause));
        });
    }

    /// Returns whether the entry lives on.
    #[inline(always)]
    pub(super) fn carry_out(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        interest: &Interest<'_>,
        inbound: Option<&Inbound<'_>>,
    ) -> bool {
        match self.scratch.actions[..] {
            [Action::Forward(forward)] => {
                self.send_interest(pit, slot, forward, interest, inbound);
                true
            }
            _ => self.carry_out_each(pit, slot, interest, inbound),
        }
    }

    #[inline(never)]
    fn carry_out_each(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        interest: &Interest<'_>,
        inbound: Option<&Inbound<'_>>,
    ) -> bool {
        let mut rejected = false;
        for position in 0..self.scratch.actions.len() {
            match self.scratch.actions[position] {
                Action::Forward(forward) => self.send_interest(pit, slot, forward, interest, inbound),
                Action::Nack(face, reason) => self.send_nack(&mut pit[slot], face, reason, interest),
                Action::Reject => rejected = true,
                Action::SetAlarm(at) => {
                    pit[slot].alarm = at;
                    let deadline = pit.reschedule(slot);
                    self.wake_by(deadline);
                }
                Action::AwaitHops => pit.await_hops(slot),
                Action::Probe { face, nonce, radius } => self.start_probe(face, nonce, radius, interest),
                Action::Flood(forward) => {
                    self.counters.flooded.add(1);
                    self.send_interest(pit, slot, forward, interest, inbound);
                }
                Action::CountWithheld(count) => self.counters.probes_withheld.add(count.into()),
                Action::Forget(face) => self.forget_route(interest, face),
                Action::Linger(_) | Action::Announce { .. } => {}
            }
        }
        if rejected {
            if let Some(inbound) = inbound {
                self.drop(DropReason::NoRoute, Some(inbound.face.id), interest.name());
            }
            self.end_entry(pit, slot);
        }
        !rejected
    }

    /// Sends `interest` on behalf of the entry's latest downstream.
    #[inline(always)]
    pub(super) fn send_interest(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        forward: Forward,
        interest: &Interest<'_>,
        inbound: Option<&Inbound<'_>>,
    ) {
        let (entry, name) = (&mut pit[slot], interest.name());
        let (Some(face), Some(downstream)) = (self.tables.faces.get(forward.face), entry.ins.last()) else {
            return self.drop(DropReason::UnknownFace, Some(forward.face), name);
        };
        if !face.info.local {
            let is_local = |id| self.tables.faces.get(id).is_some_and(|face| face.info.local);
            let from_local = inbound.map_or_else(
                || entry.ins.iter().any(|record| is_local(record.face)),
                |inbound| inbound.face.info.local,
            );
            if !name.scope().allows(from_local, false) {
                return self.drop(DropReason::Scope, Some(face.id), name);
            }
            if interest.hop_limit() == Some(0) {
                return self.drop(DropReason::HopLimit, Some(face.id), name);
            }
        }
        let Forward { new_nonce, non_discovery, steer, suppression_ms, .. } = forward;
        let headers = Headers {
            incoming_face: face.info.local_fields.then_some(downstream.face.0.into()),
            congestion_mark: inbound.map_or(0, |inbound| inbound.headers.congestion_mark),
            non_discovery,
            tags: downstream.tags_towards(face, steer),
            ..Headers::NONE
        };
        let nonce = if new_nonce { self.scratch.random.nonce() } else { downstream.nonce };
        let longest_ms = self.tables.rules.limits.interest_lifetime_ms;
        let (sent, lifetime_ms) = (self.now, interest.lifetime_ms().min(longest_ms.into()) as u32);
        let record =
            OutRecord { suppression_ms, steer, non_discovery, ..OutRecord::plain(face.id, nonce, sent, lifetime_ms) };
        if entry.outs.is_empty() {
            entry.outs.push(record);
        } else {
            self.replace_out_record(pit, slot, record);
        }
        match inbound {
            Some(_) if !new_nonce => self.send(face, Kind::Interest, &headers, interest.wire(), name),
            _ => self.send_with_nonce(face, Kind::Interest, &headers, interest, nonce),
        }
    }

    #[inline(never)]
    fn replace_out_record(&mut self, pit: &mut Pit, slot: u32, record: OutRecord) {
        match pit[slot].outs.iter_mut().find(|held| held.face == record.face) {
            Some(held) => *held = record,
            None => {
                pit[slot].outs.push(record);
                pit.recharge(slot);
            }
        }
    }

    #[inline(never)]
    fn send_with_nonce(&mut self, face: &Face, kind: Kind, headers: &Headers<'_>, interest: &Interest<'_>, nonce: u32) {
        let mut wire = std::mem::take(&mut self.scratch.outgoing);
        wire.clear();
        wire.extend_from_slice(interest.wire());
        interest.nonce_at().into_iter().for_each(|at| wire[at..at + 4].copy_from_slice(&nonce.to_be_bytes()));
        self.send(face, kind, headers, &wire, interest.name());
        self.scratch.outgoing = wire;
    }

    /// The Nack carries the downstream's own nonce and token.
    fn send_nack(&mut self, entry: &mut PitEntry, face: FaceId, reason: NackReason, interest: &Interest<'_>) {
        let Some(face) = self.tables.faces.get(face).filter(|face| face.is_point_to_point()) else { return };
        let Some(position) = entry.ins.iter().position(|record| record.face == face.id) else { return };
        let record = entry.ins.remove(position);
        let headers = Headers { pit_token: record.token.as_bytes(), nack: Some(reason), ..Headers::NONE };
        self.send_with_nonce(face, Kind::Nack, &headers, interest, record.nonce);
    }
}
