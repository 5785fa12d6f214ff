//! The outgoing Interest, Data and Nack pipelines.

use super::DropReason;
use super::context::PipelineCx;
use super::counters::Kind;
use super::rx::{RxInterest, RxPacket};
use crate::strategy::Forward;
use crate::table::{Face, FaceId, InRecord, OutRecord, Pit, PitEntry, push_record};
use crate::wire::{Data, Headers, Interest, NackReason, Tags};

impl PipelineCx<'_> {
    /// As [`on_outgoing_interest`](Self::on_outgoing_interest), for a face that may not exist.
    #[inline(never)]
    pub(super) fn forward(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        forward: Forward,
        interest: &Interest<'_>,
        rx: Option<&RxInterest<'_>>,
    ) {
        match self.tables.faces.get(forward.face) {
            Some(upstream) => self.on_outgoing_interest(pit, slot, upstream, forward, interest, rx),
            None => self.drop(DropReason::UnknownFace, Some(forward.face), interest.name()),
        }
    }

    /// Sends `interest` on behalf of the entry's latest downstream. It is that of `rx` if one has just arrived, and
    /// otherwise the entry's own.
    #[inline(always)]
    pub(super) fn on_outgoing_interest(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        upstream: &Face,
        forward: Forward,
        interest: &Interest<'_>,
        rx: Option<&RxInterest<'_>>,
    ) {
        let (entry, name) = (&mut pit[slot], interest.name());
        let Some(downstream) = entry.ins.last() else {
            return self.drop(DropReason::UnknownFace, Some(upstream.id), name);
        };

        // 1. Check the scope and the hop limit, which do not keep it from applications on this host.
        if !upstream.info.local {
            let is_from_local = rx.map_or_else(|| self.has_local_downstream(entry), |rx| rx.face.info.local);
            if !name.scope().allows(is_from_local, false) {
                return self.drop(DropReason::Scope, Some(upstream.id), name);
            }
            if interest.hop_limit() == Some(0) {
                return self.drop(DropReason::HopLimit, Some(upstream.id), name);
            }
        }

        // 2. Choose the headers and the nonce.
        let headers = Headers {
            incoming_face: upstream.info.local_fields.then_some(downstream.face.0.into()),
            congestion_mark: rx.map_or(0, |rx| rx.headers.congestion_mark),
            non_discovery: forward.non_discovery,
            tags: downstream.tags_towards(upstream, forward.steer, forward.path_id),
            ..Headers::NONE
        };
        let nonce = if forward.new_nonce { self.state.random.nonce() } else { downstream.nonce };

        // 3. Insert the out-record.
        let record = OutRecord {
            face: upstream.id,
            nonce,
            sent: self.now,
            lifetime_ms: interest.lifetime_ms().min(self.tables.rules.limits.interest_lifetime_ms.into()) as u32,
            suppression_ms: forward.suppression_ms,
            nack: None,
            steer: forward.steer,
            non_discovery: forward.non_discovery,
            has_timed_out: false,
        };
        if entry.outs.is_empty() {
            push_record(&mut entry.outs, record);
        } else {
            replace_out_record(pit, slot, record);
        }

        // 4. Send.
        if rx.is_some() && !forward.new_nonce {
            self.send(upstream, Kind::Interest, &headers, interest.wire(), name);
        } else {
            self.send_with_nonce(upstream, Kind::Interest, &headers, interest, nonce);
        }
    }

    fn has_local_downstream(&self, entry: &PitEntry) -> bool {
        entry.ins.iter().filter_map(|record| self.tables.faces.get(record.face)).any(|face| face.info.local)
    }

    /// Sends arriving Data to one downstream. `tags` are the Data's, and `is_cached` says whether this router has it.
    #[inline(always)]
    pub(super) fn on_outgoing_data(
        &mut self,
        record: &InRecord,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        tags: &Tags,
        is_cached: bool,
    ) {
        match self.tables.faces.get(record.face) {
            Some(face) => self.send_data(face, record, rx, data, tags, is_cached),
            None => self.send_data_to_newer_face(record, rx, data, tags, is_cached),
        }
    }

    #[cold]
    fn send_data_to_newer_face(
        &mut self,
        record: &InRecord,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        tags: &Tags,
        is_cached: bool,
    ) {
        match self.newer_face(record.face) {
            Some(face) => self.send_data(&face, record, rx, data, tags, is_cached),
            None => self.drop(DropReason::UnknownFace, Some(record.face), data.name()),
        }
    }

    #[inline(always)]
    fn send_data(
        &mut self,
        face: &Face,
        record: &InRecord,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        tags: &Tags,
        is_cached: bool,
    ) {
        if record.expiry <= self.now || !face.may_follow(rx.face.id) {
            return;
        }
        let mut headers = Headers {
            pit_token: record.token.as_bytes(),
            incoming_face: face.info.local_fields.then_some(rx.face.id.0.into()),
            congestion_mark: rx.frame.headers.congestion_mark,
            ..Headers::NONE
        };
        if face.takes_tags() {
            let is_cache = self.tables.is_cache;
            let position_on_path = tags.tsb.unwrap_or(1).max(1);
            headers.tags = Tags {
                tsi: Some(record.tsi.saturating_add(position_on_path - 1)),
                // Data that has met no cache gets no TSB, so the first cache can tell that its source is a producer.
                tsb: (is_cache || tags.tsb.is_some()).then(|| position_on_path.saturating_add(is_cache.into())),
                distance: (!is_cached).then(|| tags.distance.unwrap_or(1).max(1).saturating_add(1)),
                mark: tags.mark && !is_cache,
                steer: 0,
                path_id: 0,
                centrality: tags.centrality.max(record.centrality),
                cost: tags.cost,
            };
        }
        self.send(face, Kind::Data, &headers, data.wire(), data.name());
    }

    /// Refuses one downstream, with its own Interest and PIT token, and takes it from the entry.
    pub(super) fn on_outgoing_nack(&mut self, entry: &mut PitEntry, face: FaceId, reason: NackReason) {
        let Some(face) = self.tables.faces.get(face).filter(|face| face.is_point_to_point()) else { return };
        let Some(position) = entry.ins.iter().position(|record| record.face == face.id) else { return };
        let record = entry.ins.remove(position);
        let headers = Headers { pit_token: record.token.as_bytes(), nack: Some(reason), ..Headers::NONE };
        let Ok(interest) = Interest::parse(entry.interest_of(face.id)) else { return };
        self.send_with_nonce(face, Kind::Nack, &headers, &interest, record.nonce);
    }

    #[inline(never)]
    pub(super) fn send_with_nonce(
        &mut self,
        face: &Face,
        kind: Kind,
        headers: &Headers<'_>,
        interest: &Interest<'_>,
        nonce: u32,
    ) {
        let mut wire = std::mem::take(&mut self.state.packet_buffer);
        wire.clear();
        wire.extend_from_slice(interest.wire());
        if let Some(at) = interest.nonce_at() {
            wire[at..at + 4].copy_from_slice(&nonce.to_be_bytes());
        }
        self.send(face, kind, headers, &wire, interest.name());
        self.state.packet_buffer = wire;
    }
}

#[inline(never)]
fn replace_out_record(pit: &mut Pit, slot: u32, record: OutRecord) {
    match pit[slot].outs.iter_mut().find(|held| held.face == record.face) {
        Some(held) => *held = record,
        None => {
            pit[slot].outs.push(record);
            pit.recharge(slot);
        }
    }
}
