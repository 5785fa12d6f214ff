//! Finding out whether a face's peer is there.
//!
//! A *check* is an Interest for `/localhop/namefwd/alive`. Any forwarder that sends Nacks refuses it at once, whatever
//! its producers are doing, and that Nack is the *answer*. Checks and answers bypass the tables and the packet counters.
//! The nonce is the time of sending, so the sender keeps no state for a check.
//!
//! The pipelines only gather [`Evidence`]. A [`Monitor`] for each face, which the daemon or the simulator polls, decides
//! when to check and whether the face is down.

mod monitor;
#[cfg(test)]
mod tests;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub(crate) use monitor::{DownReason, Evidence, Monitor};

use super::context::PipelineCx;
use super::counters::Kind;
use super::rx::RxInterest;
use super::{Control, PacketCounts};
use crate::table::{Face, FaceId, PitEntry, Route, Time};
use crate::wire::{Frame, Headers, Interest, InterestBuilder, NackReason, Name, Packet};

const CHECK: Name<'static> = Name::trusted(b"\x08\x08localhop\x08\x07namefwd\x08\x05alive");
/// A peer that sends no Nacks keeps a check in its PIT this long.
const CHECK_LIFETIME_MS: u64 = 100;
/// An answer that claims a longer round trip is none of ours.
const MAX_RTT: Duration = Duration::from_secs(30);

#[inline(always)]
pub(super) fn is_check(interest: &Interest<'_>) -> bool {
    interest.name().as_bytes() == CHECK.as_bytes()
}

/// Whether a frame is a check or its answer.
pub(crate) fn is_check_frame(frame: &[u8]) -> bool {
    let packet = Frame::parse(frame).map(|frame| frame.packet);
    matches!(packet, Ok(Packet::Interest(interest) | Packet::Nack(_, interest)) if is_check(&interest))
}

/// Microseconds, which wrap after 71 minutes.
fn timestamp(now: Time) -> u32 {
    (now.as_nanos() / 1000) as u32
}

impl PipelineCx<'_> {
    pub(super) fn send_check(&mut self, face: FaceId) {
        let check = InterestBuilder::new(CHECK).nonce(timestamp(self.now)).lifetime_ms(CHECK_LIFETIME_MS);
        self.outbox.push(face, |bytes| check.encode(bytes));
    }

    #[cold]
    pub(super) fn on_incoming_check(&mut self, face: &Face, headers: &Headers<'_>, check: &Interest<'_>) {
        face.health.checks.fetch_add(1, Relaxed);
        if face.is_point_to_point() {
            let headers = Headers { pit_token: headers.pit_token, nack: Some(NackReason::NoRoute), ..Headers::NONE };
            self.outbox.push(face.id, |bytes| headers.encode(check.wire(), bytes));
        }
    }

    #[cold]
    pub(super) fn on_check_answered(&self, face: &Face, check: &Interest<'_>) {
        let Some(sent) = check.nonce() else { return };
        let rtt = Duration::from_micros(timestamp(self.now).wrapping_sub(sent).into());
        if rtt <= MAX_RTT {
            face.health.add_rtt(rtt);
            face.health.answers.fetch_add(1, Relaxed);
        }
    }

    /// Sends a copy of the Interest to each next hop that is down and due for a trial. A peer that answers no checks
    /// could otherwise never be heard again. The copy has no out-record, so nothing waits for it.
    #[cold]
    pub(super) fn try_down_hops(&mut self, route: &Route, entry: &PitEntry, rx: &RxInterest<'_>) {
        let (tables, interest) = (self.tables, rx.interest);
        if !interest.name().scope().allows(rx.face.info.local, false) || interest.hop_limit() == Some(0) {
            return;
        }
        for face in route.value.iter().filter_map(|hop| tables.faces.get(hop.face)) {
            let is_skipped = !face.info.up && face.id != rx.face.id && entry.out_record(face.id).is_none();
            if is_skipped && face.health.take_trial() {
                let nonce = self.state.random.nonce();
                self.send_with_nonce(face, Kind::Interest, &Headers::NONE, interest, nonce);
            }
        }
    }

    /// Counts a time-out for each upstream that let the expiring entry's Interest go unanswered.
    pub(super) fn count_timeouts(&self, entry: &PitEntry) {
        if entry.expiry > self.now || entry.name().is_routing_message() {
            return;
        }
        let unanswered = entry.outs.iter().filter(|record| record.nack.is_none() && !record.has_timed_out);
        for face in unanswered.filter_map(|record| self.tables.faces.get(record.face)) {
            face.health.timeouts.fetch_add(1, Relaxed);
        }
    }
}

impl Control {
    /// What the pipelines know of a face's peer. The caller adds what only the link knows.
    pub(crate) fn evidence(&self, id: FaceId) -> Option<Evidence> {
        let tables = self.0.tables.load();
        let face = tables.faces.get(id)?;
        let packets = PacketCounts::sum(face.traffic.iter());
        Some(Evidence {
            interests_sent: packets.out_interests,
            packets_received: packets.in_interests + packets.in_data + packets.in_nacks,
            answers: face.health.answers.load(Relaxed),
            checks_received: face.health.checks.load(Relaxed),
            rtt: face.health.rtt(),
            ..Evidence::default()
        })
    }

    /// Lets a copy of one Interest go to a face although it is down.
    pub(crate) fn allow_trial(&self, id: FaceId) {
        if let Some(face) = self.0.tables.load().faces.get(id) {
            face.health.allow_trial();
        }
    }

    /// The round trip of the face's checks, or else of its latest Interest; and how many Interests have timed out on it.
    pub(crate) fn rtt_and_timeouts(&self, id: FaceId) -> (Option<Duration>, u64) {
        let tables = self.0.tables.load();
        let Some(face) = tables.faces.get(id) else { return (None, 0) };
        let waits = face.traffic.iter().map(|worker| worker.latest_wait.get()).filter(|wait| *wait != 0);
        let rtt = face.health.rtt().or_else(|| waits.min().map(Duration::from_nanos));
        (rtt, face.health.timeouts.load(Relaxed))
    }
}
