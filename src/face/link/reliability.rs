//! NDNLPv2's best-effort reliability, as NFD does it: every frame is acknowledged, and resent up to three times.
//!
//! A link keeps at most 4 MiB from its oldest unacknowledged frame on, and gives up on the oldest beyond that.

use std::time::Duration;

use super::duplicates::DuplicateFilter;
use super::fields::{ACK_SIZE, LpFields, encode_ack};
use super::frames::FrameBuffer;
use super::unacked::{UnackedFrame, UnackedFrames};
use crate::face::counters::{Counter, Counters};
use crate::pipeline::Time;

const MAX_RETRANSMISSIONS: u8 = 3;
/// A frame counts as lost once this many later ones are acknowledged.
const LOSS_THRESHOLD: usize = 3;
const ACK_DELAY: Duration = Duration::from_millis(5);
/// This many acknowledgements go out at once. They fit one Ethernet frame.
const ACKS_PER_FRAME: usize = 96;
const MAX_UNACKED_BYTES: usize = 4 << 20;
const INITIAL_TIMEOUT: Duration = Duration::from_secs(1);
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
const MAX_TIMEOUT: Duration = Duration::from_secs(60);

pub(in crate::face) struct Reliability {
    unacked: UnackedFrames,
    /// The highest TxSequences that have been acknowledged, in rising order. Frames below the first are lost.
    highest_acked: [u64; LOSS_THRESHOLD],
    /// The smoothed round-trip time and its variation.
    round_trip: Option<(Duration, Duration)>,
    /// When the frame that gave the last sample of it was sent.
    last_sampled: Option<Time>,
    timeout: Duration,
    /// Encoded Ack headers. Those before `acks_sent` have left.
    acks: Vec<u8>,
    acks_sent: usize,
    /// When the oldest of the others must leave.
    acks_due: Time,
    duplicates: DuplicateFilter,
}

impl Reliability {
    pub(super) fn new(first_tx_sequence: u64) -> Self {
        Self {
            unacked: UnackedFrames::new(first_tx_sequence),
            highest_acked: [0; LOSS_THRESHOLD],
            round_trip: None,
            last_sampled: None,
            timeout: INITIAL_TIMEOUT,
            acks: Vec::new(),
            acks_sent: 0,
            acks_due: Time::ZERO,
            duplicates: DuplicateFilter::default(),
        }
    }

    /// Forgets everything in flight.
    pub fn reset(&mut self) {
        *self = Self::new(self.unacked.next_tx_sequence());
    }

    /// Takes in a frame's link headers, and returns false if the frame is a repeat. Call `poll` after the burst.
    #[inline]
    pub fn receive(&mut self, now: Time, fields: &LpFields<'_>) -> bool {
        for ack in fields.acks() {
            self.on_ack(now, ack);
        }
        let Some(tx_sequence) = fields.tx_sequence else { return true };
        if fields.payload.is_empty() {
            return true;
        }
        if self.acks.is_empty() {
            self.acks_due = now + ACK_DELAY;
        }
        self.acks.extend_from_slice(&encode_ack(tx_sequence));
        fields.sequence.is_none_or(|sequence| self.duplicates.insert(now, sequence, self.timeout + self.timeout))
    }

    #[inline]
    fn on_ack(&mut self, now: Time, tx_sequence: u64) {
        let Some(frame) = self.unacked.remove(tx_sequence) else { return };
        // Frames that left together would all give much the same sample, so one of them is enough.
        if frame.retransmissions == 0 && self.last_sampled != Some(frame.sent_at) {
            self.last_sampled = Some(frame.sent_at);
            self.update_timeout(now - frame.sent_at);
        }
        let [low, middle, high] = self.highest_acked;
        if tx_sequence > high {
            self.highest_acked = [middle, high, tx_sequence];
        } else if tx_sequence > low {
            self.highest_acked = [middle.min(tx_sequence), middle.max(tx_sequence), high];
        }
    }

    /// As in RFC 6298.
    fn update_timeout(&mut self, sample: Duration) {
        let (mean, variation) = match self.round_trip {
            None => (sample, sample / 2),
            Some((mean, variation)) => ((7 * mean + sample) / 8, (3 * variation + mean.abs_diff(sample)) / 4),
        };
        self.round_trip = Some((mean, variation));
        self.timeout = (mean + 4 * variation).clamp(MIN_TIMEOUT, MAX_TIMEOUT);
    }

    /// Sends a frame that has its Sequence, and leaves room for a TxSequence.
    #[inline]
    pub(super) fn send(&mut self, now: Time, fields: &LpFields<'_>, mtu: usize, out: &mut FrameBuffer) {
        let packet = if fields.count > 1 { fields.first_sequence() } else { None };
        self.transmit(UnackedFrame { sent_at: now, retransmissions: 0, packet }, fields, mtu, out);
    }

    #[inline]
    fn transmit(&mut self, frame: UnackedFrame, fields: &LpFields<'_>, mtu: usize, out: &mut FrameBuffer) {
        let tx_sequence = Some(self.unacked.next_tx_sequence());
        let start = out.bytes.len();
        self.write_with_acks(LpFields { tx_sequence, acks: &[], ..*fields }, mtu, out);
        self.unacked.push(frame, &out.bytes[start..]);
    }

    /// Writes the frame with as many acknowledgements as fit.
    #[inline]
    fn write_with_acks(&mut self, fields: LpFields<'_>, mtu: usize, out: &mut FrameBuffer) {
        if self.acks.is_empty() {
            out.push(&fields);
            return;
        }
        // The frame's length field may grow by two bytes.
        let room = (mtu.saturating_sub(fields.size() + 2) / ACK_SIZE).min(ACKS_PER_FRAME) * ACK_SIZE;
        let end = self.acks.len().min(self.acks_sent + room);
        out.push(&LpFields { acks: &self.acks[self.acks_sent..end], ..fields });
        self.acks_sent = end;
        if end == self.acks.len() {
            self.acks.clear();
            self.acks_sent = 0;
        }
    }

    /// Writes the retransmissions and acknowledgements that are due, and returns when to call again.
    pub(super) fn poll(&mut self, now: Time, mtu: usize, out: &mut FrameBuffer, counters: &Counters) -> Option<Time> {
        while self.unacked.size() > MAX_UNACKED_BYTES
            && let Some((oldest, _)) = self.unacked.oldest()
        {
            self.unacked.remove(oldest);
            counters.add(Counter::Abandoned, 1);
        }
        while let Some((tx_sequence, frame)) = self.unacked.oldest()
            && (tx_sequence < self.highest_acked[0] || now - frame.sent_at >= self.timeout)
        {
            self.on_oldest_lost(now, tx_sequence, frame, mtu, out, counters);
        }
        while !self.acks.is_empty()
            && (now >= self.acks_due || self.acks.len() - self.acks_sent >= ACKS_PER_FRAME * ACK_SIZE)
        {
            self.write_with_acks(LpFields::IDLE, mtu, out);
        }
        self.acks.drain(..std::mem::take(&mut self.acks_sent));
        let resend_at = self.unacked.oldest().map(|(_, frame)| frame.sent_at + self.timeout);
        let ack_at = if self.acks.is_empty() { None } else { Some(self.acks_due) };
        resend_at.into_iter().chain(ack_at).min()
    }

    #[cold]
    fn on_oldest_lost(
        &mut self,
        now: Time,
        tx_sequence: u64,
        frame: UnackedFrame,
        mtu: usize,
        out: &mut FrameBuffer,
        counters: &Counters,
    ) {
        let bytes = self.unacked.oldest_bytes().to_vec();
        self.unacked.remove(tx_sequence);
        if frame.retransmissions >= MAX_RETRANSMISSIONS {
            // The packet can no longer arrive whole, so its other fragments are not worth resending.
            let other_fragments = frame.packet.map_or(0, |packet| self.unacked.remove_packet(packet));
            counters.add(Counter::Abandoned, 1 + other_fragments);
        } else if let Ok(fields) = LpFields::parse(&bytes) {
            counters.add(Counter::Retransmissions, 1);
            let again = UnackedFrame { sent_at: now, retransmissions: frame.retransmissions + 1, ..frame };
            self.transmit(again, &fields, mtu, out);
        }
    }
}
