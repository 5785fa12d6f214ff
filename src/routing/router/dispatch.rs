//! From a frame to its handler. A message goes through these steps: is it wanted, from that face; is its signature
//! good; act on it. One that had to wait for a certificate starts again, and skips the second step.

use super::{FaceRole, Router};
use crate::routing::names::{ACTIVE, HELLO, PASSIVE, SVS, SYNC, advertisements, join};
use crate::routing::output::{Counter, Event, Now};
use crate::table::FaceId;
use crate::wire::{Data, DataBuilder, Frame, Headers, Interest, InterestBuilder, NackReason, Name, Packet, tlv, types};

/// The most signatures that are checked each second for faces that are not yet neighbours.
const STRANGER_CHECKS_PER_SECOND: u32 = 500;
/// One for this router and one for the next.
const HOP_LIMIT: u8 = 2;

/// A frame that is being handled.
#[derive(Clone, Copy)]
pub(super) struct Received<'a> {
    wire: &'a [u8],
    pub face: FaceId,
    /// Given if the frame has been waiting for a certificate.
    verdict: Option<&'a Result<(), String>>,
}

impl Router {
    pub fn handle_frame(&mut self, now: Now, frame: &[u8], role_of: &dyn Fn(FaceId) -> FaceRole) {
        self.out.now = now;
        self.dispatch(frame, None, role_of);
        self.resume_parked(role_of);
    }

    pub(super) fn resume_parked(&mut self, role_of: &dyn Fn(FaceId) -> FaceRole) {
        while let Some((parked, verdict)) = self.trust.poll(&mut self.out) {
            self.dispatch(&parked.frame, Some(&verdict), role_of);
        }
    }

    fn dispatch(&mut self, wire: &[u8], verdict: Option<&Result<(), String>>, role_of: &dyn Fn(FaceId) -> FaceRole) {
        let Ok(Frame { headers, packet }) = Frame::parse(wire) else { return };
        let face = FaceId(headers.incoming_face.and_then(|id| id.try_into().ok()).unwrap_or(0));
        let received = Received { wire, face, verdict };
        match packet {
            Packet::Interest(interest) if interest.parameters().is_some() => {
                self.handle_message(&interest, received, role_of);
            }
            Packet::Interest(interest) => self.answer(&interest),
            Packet::Data(data) => self.handle_data(&data, received),
            Packet::Nack(_, interest) if interest.parameters().is_none() => {
                self.trust.handle_nack(interest.name(), self.out.now);
                self.fail_fetches(interest.name());
            }
            _ => {}
        }
    }

    fn answer(&mut self, interest: &Interest<'_>) {
        let name = interest.name();
        let known = self.advertisements.segment(name).or_else(|| self.trust.certificate_for(interest));
        match known.or_else(|| self.publisher.answer(name, &self.names, &self.trust, self.out.now.unix_ms)) {
            Some(data) => self.out.frames.push(data.to_vec()),
            // Left pending, the Interest could be answered by anyone, and that answer be cached.
            None => self.out.send(&Headers { nack: Some(NackReason::NoRoute), ..Headers::NONE }, interest.wire()),
        }
    }

    /// Takes a heartbeat, a hello or a state vector: an Interest whose parameters are signed Data.
    fn handle_message(&mut self, interest: &Interest<'_>, rx: Received<'_>, role_of: &dyn Fn(FaceId) -> FaceRole) {
        let data = interest.parameters().and_then(|parameters| Data::parse(parameters).ok());
        let Some((data, sender)) = data.and_then(|data| Some((data, self.names.signer_of(data.name())?))) else {
            return self.out.count(Counter::Malformed);
        };
        if let Some(Err(why)) = rx.verdict {
            return self.refuse_untrusted(&data, rx.face, why);
        }
        let name = interest.name().parent().unwrap_or_default();
        let is_named = |suffix| data.name() == join(&[advertisements(sender).as_name(), suffix]).as_name();
        match name.strip_prefix(self.names.heartbeats()) {
            Some(kind) if (kind == ACTIVE || kind == PASSIVE) && is_named(SYNC) => {
                self.handle_heartbeat(&data, sender, rx, role_of(rx.face));
            }
            Some(kind) if kind == HELLO && is_named(HELLO) => self.handle_hello(&data, sender, rx, role_of(rx.face)),
            None if name.strip_prefix(self.names.group()) == Some(SVS) => self.handle_vector(&data, sender, rx),
            _ => self.out.count(Counter::Malformed),
        }
    }

    /// The ApplicationParameters element of a heartbeat, a hello or a state vector.
    pub(super) fn wrap(&self, data: DataBuilder<'_>) -> Vec<u8> {
        let data = self.trust.sign(data, self.out.now.unix_ms);
        let mut parameters = Vec::new();
        tlv::put(&mut parameters, types::APPLICATION_PARAMETERS, &data);
        parameters
    }

    /// Sends a heartbeat or a hello.
    pub(super) fn send_one_hop(&mut self, kind: Name<'_>, data_name: Name<'_>, content: &[u8], face: FaceId) {
        // Nobody reads the freshness. It makes the Interests on parallel links differ, or the far PIT would merge them.
        let parameters = &self.wrap(DataBuilder::new(data_name, content).freshness_ms(face.0.into()));
        let name = join(&[self.names.heartbeats(), kind]);
        let interest = InterestBuilder::new(name.as_name()).hop_limit(HOP_LIMIT).parameters_and_signature(parameters);
        self.out.express(interest, Some(face));
    }

    fn handle_data(&mut self, data: &Data<'_>, rx: Received<'_>) {
        if rx.verdict.is_none() && self.trust.handle_data(data, self.out.now) {
            return;
        }
        let name = data.name();
        let Some(router) = self.names.signer_of(name) else { return };
        let is_update = self.subscriptions.awaits(router, name);
        if !is_update && self.faces_awaiting(name).is_empty() {
            return;
        }
        // The forwarder lets any face answer a pending Interest.
        let is_accepted = if rx.face == FaceId::CONTENT_STORE || self.is_neighbour_face(rx.face) {
            let Some(is_trusted) = self.check(data, router, rx) else { return };
            is_trusted
        } else {
            self.out.count(Counter::NotFromNeighbour);
            false
        };
        if !is_accepted {
            self.out.events.push(Event::BadData(name.to_buf()));
            self.fail_fetches(name);
        } else if !is_update {
            self.handle_advertisement(data);
        } else if self.subscriptions.handle_data(router, data, &self.names, &mut self.out) {
            self.vectors.reset(self.out.now.time);
        }
    }

    fn fail_fetches(&mut self, name: Name<'_>) {
        let Some(router) = self.names.signer_of(name) else { return };
        if self.subscriptions.awaits(router, name) {
            self.subscriptions.handle_failure(router, &self.names, &mut self.out);
        }
        self.fail_advertisement(name);
    }

    /// Whether `signer` signed `data`. `None` if that is not known yet, or was not looked at.
    pub(super) fn check(&mut self, data: &Data<'_>, signer: Name<'_>, rx: Received<'_>) -> Option<bool> {
        if !self.trust.is_signed() {
            return Some(true);
        }
        let verdict = match rx.verdict {
            Some(verdict) => verdict.clone(),
            None => {
                let is_stranger = rx.face != FaceId::CONTENT_STORE && !self.is_neighbour_face(rx.face);
                if is_stranger && !self.stranger_checks.allows(self.out.now.time, STRANGER_CHECKS_PER_SECOND) {
                    self.out.count(Counter::ChecksSkipped);
                    return None;
                }
                self.trust.check(data, signer, rx.wire, rx.face, self.out.now)?
            }
        };
        Some(verdict.inspect_err(|why| self.refuse_untrusted(data, rx.face, why)).is_ok())
    }

    fn refuse_untrusted(&mut self, data: &Data<'_>, face: FaceId, why: &str) {
        self.out.refuse(Counter::Untrusted, format!("refused {} from face {face}: {why}", data.name().prefix(12)));
    }
}
