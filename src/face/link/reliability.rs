//! NDNLPv2's best-effort reliability, as NFD does it: every frame is acknowledged, and resent up to three times.
//!
//! A link keeps at most 4 MiB unacknowledged, and gives up on the oldest frames beyond that.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hashbrown::HashSet;

use super::fields::ACK_SIZE;
use super::{FrameBuffer, LpFields};
use crate::face::counters::{Counter, Counters};
use crate::pipeline::Time;
use crate::wire::{tlv, types};

const MAX_RETRANSMISSIONS: u8 = 3;
/// A frame counts as lost once this many later ones are acknowledged.
const LOSS_THRESHOLD: u8 = 3;
const ACK_DELAY: Duration = Duration::from_millis(5);
/// This many acknowledgements go out at once. They fit one Ethernet frame.
const ACKS_PER_FRAME: usize = 96;
const MAX_UNACKED_BYTES: usize = 4 << 20;
const MAX_REMEMBERED: usize = 16_384;
const INITIAL_TIMEOUT: Duration = Duration::from_secs(1);
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
const MAX_TIMEOUT: Duration = Duration::from_secs(60);

struct UnackedFrame {
    /// Encoded without Acks and TxSequence.
    frame: Vec<u8>,
    /// The Sequence of the first fragment, if the packet has several.
    packet: Option<u64>,
    at: Time,
    retransmissions: u8,
    overtaken: u8,
}

impl UnackedFrame {
    fn charge(&self) -> usize {
        self.frame.len() + 2 * size_of::<Self>()
    }
}

#[derive(Default)]
pub(in crate::face) struct Reliability {
    next_tx_sequence: u64,
    /// By TxSequence, and so by age.
    unacked: BTreeMap<u64, UnackedFrame>,
    unacked_bytes: usize,
    /// The smoothed round-trip time and its variation.
    round_trip: Option<(Duration, Duration)>,
    /// Encoded Ack headers, and when the first of them must leave.
    acks: VecDeque<u8>,
    acks_due: Time,
    seen: HashSet<u64>,
    seen_order: VecDeque<(Time, u64)>,
    scratch: Vec<u8>,
}

impl Reliability {
    pub(super) fn new(first_tx_sequence: u64) -> Self {
        Self { next_tx_sequence: first_tx_sequence, ..Self::default() }
    }

    /// Forgets everything in flight.
    pub fn reset(&mut self) {
        *self = Self::new(self.next_tx_sequence);
    }

    fn timeout(&self) -> Duration {
        self.round_trip.map_or(INITIAL_TIMEOUT, |(mean, spread)| (mean + 4 * spread).clamp(MIN_TIMEOUT, MAX_TIMEOUT))
    }

    /// Takes in a frame's link headers, and returns false if the frame is a repeat. Call `poll` after the burst.
    pub fn receive(&mut self, now: Time, fields: &LpFields<'_>) -> bool {
        for ack in fields.acks() {
            self.acknowledged(now, ack);
        }
        let (Some(tx_sequence), false) = (fields.tx_sequence, fields.payload.is_empty()) else { return true };
        if self.acks.is_empty() {
            self.acks_due = now + ACK_DELAY;
        }
        self.scratch.clear();
        tlv::put(&mut self.scratch, types::ACK, &tx_sequence.to_be_bytes());
        self.acks.extend(&self.scratch);
        fields.sequence.is_none_or(|sequence| self.is_new(now, sequence))
    }

    fn is_new(&mut self, now: Time, sequence: u64) -> bool {
        let memory = 2 * self.timeout();
        while let Some(&(at, oldest)) = self.seen_order.front()
            && (now - at > memory || self.seen.len() >= MAX_REMEMBERED)
        {
            self.seen.remove(&oldest);
            self.seen_order.pop_front();
        }
        let is_new = self.seen.insert(sequence);
        self.seen_order.extend(is_new.then_some((now, sequence)));
        is_new
    }

    fn acknowledged(&mut self, now: Time, tx_sequence: u64) {
        let Some(sent) = self.unacked.remove(&tx_sequence) else { return };
        self.unacked_bytes -= sent.charge();
        if sent.retransmissions == 0 {
            let sample = now - sent.at;
            self.round_trip = Some(self.round_trip.map_or((sample, sample / 2), |(mean, spread)| {
                ((7 * mean + sample) / 8, (3 * spread + mean.abs_diff(sample)) / 4)
            }));
        }
        // Older frames have been overtaken at least as often, so the walk back ends at the first lost one.
        let earlier = self.unacked.range_mut(..tx_sequence).rev().map(|(_, sent)| sent);
        for sent in earlier.take_while(|sent| sent.overtaken < LOSS_THRESHOLD) {
            sent.overtaken += 1;
        }
    }

    /// Sends a frame that has its Sequence, and leaves room for a TxSequence.
    pub(super) fn send(
        &mut self,
        now: Time,
        fields: &LpFields<'_>,
        mtu: usize,
        out: &mut FrameBuffer,
        counters: &Counters,
    ) {
        let mut frame = Vec::with_capacity(fields.size());
        fields.encode(&mut frame);
        let packet = fields.sequence.filter(|_| fields.count > 1).map(|sequence| sequence.wrapping_sub(fields.index));
        self.transmit(UnackedFrame { frame, packet, at: now, retransmissions: 0, overtaken: 0 }, mtu, out);
        while self.unacked_bytes > MAX_UNACKED_BYTES && self.take_oldest().is_some() {
            counters.add(Counter::Abandoned, 1);
        }
    }

    fn transmit(&mut self, sent: UnackedFrame, mtu: usize, out: &mut FrameBuffer) {
        let Ok(fields) = LpFields::parse(&sent.frame) else { return };
        self.emit(&LpFields { tx_sequence: Some(self.next_tx_sequence), ..fields }, mtu, out);
        self.unacked_bytes += sent.charge();
        self.unacked.insert(self.next_tx_sequence, sent);
        self.next_tx_sequence += 1;
    }

    /// Writes the frame with as many acknowledgements as fit.
    fn emit(&mut self, fields: &LpFields<'_>, mtu: usize, out: &mut FrameBuffer) {
        // The frame's length field may grow by two bytes.
        let room = (mtu.saturating_sub(fields.size() + 2) / ACK_SIZE).min(ACKS_PER_FRAME) * ACK_SIZE;
        self.scratch.clear();
        self.scratch.extend(self.acks.drain(..room.min(self.acks.len())));
        out.push(&LpFields { acks: &self.scratch, ..*fields });
    }

    fn take_oldest(&mut self) -> Option<UnackedFrame> {
        self.unacked.pop_first().map(|(_, sent)| sent).inspect(|sent| self.unacked_bytes -= sent.charge())
    }

    /// Writes the retransmissions and acknowledgements that are due, and returns when to call again.
    pub(super) fn poll(&mut self, now: Time, mtu: usize, out: &mut FrameBuffer, counters: &Counters) -> Option<Time> {
        let timeout = self.timeout();
        let is_lost = |sent: &UnackedFrame| sent.overtaken >= LOSS_THRESHOLD || now - sent.at >= timeout;
        while self.unacked.first_key_value().is_some_and(|(_, sent)| is_lost(sent))
            && let Some(sent) = self.take_oldest()
        {
            if sent.retransmissions < MAX_RETRANSMISSIONS {
                counters.add(Counter::Retransmissions, 1);
                self.transmit(
                    UnackedFrame { at: now, retransmissions: sent.retransmissions + 1, overtaken: 0, ..sent },
                    mtu,
                    out,
                );
            } else {
                counters.add(Counter::Abandoned, 1 + sent.packet.map_or(0, |packet| self.abandon(packet)));
            }
        }
        while !self.acks.is_empty() && (now >= self.acks_due || self.acks.len() >= ACKS_PER_FRAME * ACK_SIZE) {
            self.emit(&LpFields::IDLE, mtu, out);
        }
        let resend_at = self.unacked.first_key_value().map(|(_, sent)| sent.at + timeout);
        resend_at.into_iter().chain((!self.acks.is_empty()).then_some(self.acks_due)).min()
    }

    /// Forgets the other fragments of a packet that can no longer arrive whole, and returns their number.
    fn abandon(&mut self, packet: u64) -> usize {
        let siblings = self.unacked.extract_if(.., |_, sent| sent.packet == Some(packet));
        siblings.map(|(_, sent)| self.unacked_bytes -= sent.charge()).count()
    }
}
