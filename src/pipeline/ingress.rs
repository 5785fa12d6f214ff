//! Taking in a frame of any kind, and handing it to its pipeline.

use std::sync::atomic::Ordering::Relaxed;

use super::counters::Kind;
use super::pass::{Arrival, Pass};
use super::shared::Shard;
use super::{DropReason, Step};
use crate::table::{Face, FaceId, hash_name};
use crate::wire::{Frame, MAX_FRAME, Name, Packet};

impl<'a> Pass<'a> {
    /// Parses, counts and hashes a frame, which needs no lock. Returns its face and its hash.
    #[inline(never)]
    pub(super) fn receive<'w>(
        &mut self,
        face: FaceId,
        wire: &'w [u8],
        frame: &mut Frame<'w>,
    ) -> Option<(&'a Face, u64)> {
        let Some(face) = self.tables.faces.get(face) else {
            self.drop(DropReason::UnknownFace, Some(face), Name::ROOT);
            return None;
        };
        if frame.read(wire).is_err() {
            self.drop(DropReason::Malformed, Some(face.id), Name::ROOT);
            return None;
        }
        let (kind, name, packet) = match &frame.packet {
            Packet::Interest(interest) => (Kind::Interest, interest.split_digest().0, interest.wire()),
            Packet::Data(data) => (Kind::Data, data.name(), data.wire()),
            Packet::Nack(_, interest) => (Kind::Nack, interest.split_digest().0, interest.wire()),
            Packet::Probe(_) => return Some((face, 0)),
            Packet::Idle => return None,
        };
        if packet.len() > MAX_FRAME {
            self.drop(DropReason::TooLarge, Some(face.id), name);
            return None;
        }
        self.count_arrival(face, kind, frame.headers.tags.tsi.is_some(), name);
        self.trace(Step::Received(kind, wire), Some(face.id), name);
        Some((face, hash_name(name, self.shared.seed)))
    }

    #[inline(always)]
    pub(super) fn dispatch(&mut self, shard: &mut Shard, arrival: &Arrival<'_>) {
        match &arrival.frame.packet {
            Packet::Interest(interest) => self.on_exact_interest(shard, arrival, interest),
            Packet::Data(data) => self.on_incoming_data(shard, arrival, data),
            Packet::Nack(reason, interest) => self.on_incoming_nack(&mut shard.pit, arrival, *reason, interest),
            Packet::Probe(_) | Packet::Idle => {}
        }
    }

    /// Handles a packet that belongs to no one shard. No lock is held.
    #[inline(never)]
    pub(super) fn dispatch_unsharded(&mut self, arrival: &Arrival<'_>) {
        match &arrival.frame.packet {
            Packet::Interest(interest) => self.on_incoming_interest(None, arrival, interest),
            Packet::Nack(reason, interest) => {
                self.on_incoming_nack(&mut self.shared.prefix_pit.0.lock(), arrival, *reason, interest);
            }
            Packet::Probe(value) => self.on_incoming_probe(arrival.face, value),
            Packet::Data(_) | Packet::Idle => {}
        }
    }

    #[inline(always)]
    pub(super) fn count_arrival(&mut self, face: &Face, kind: Kind, is_tagged: bool, name: Name<'_>) {
        self.counters.traffic.received[kind as usize].add(1);
        face.traffic[self.lane].received[kind as usize].add(1);
        if is_tagged && !face.sent_tags.load(Relaxed) {
            face.sent_tags.store(true, Relaxed);
        }
        if kind == Kind::Interest && self.tables.rules.sample_names {
            self.sample(name);
        }
    }
}
