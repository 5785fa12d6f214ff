//! Makes outgoing frames fit the link: cuts them to its MTU, and adds marks and reliability headers.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::fields::{ACK_SIZE, SEQUENCE_SIZE};
use super::{LpFields, Reliability};
use crate::face::counters::{Counter, Counters};
use crate::pipeline::Time;
use crate::wire::MAX_FRAME;

/// NFD accepts no more, and neither do we.
pub(super) const MAX_FRAGMENTS: usize = 400;
/// The LpPacket's and the Fragment's type and length, Sequence, FragIndex and FragCount, at their longest.
const FRAGMENT_OVERHEAD: usize = 4 + 4 + SEQUENCE_SIZE + 4 + 4;
/// A CongestionMark of 1.
const MARK: &[u8] = &[0xFD, 0x03, 0x40, 1, 1];

/// Encoded frames, one after another.
#[derive(Default)]
pub(in crate::face) struct FrameBuffer {
    pub bytes: Vec<u8>,
    pub ranges: Vec<Range<usize>>,
}

impl FrameBuffer {
    pub fn push(&mut self, fields: &LpFields<'_>) {
        let start = self.bytes.len();
        fields.encode(&mut self.bytes);
        self.ranges.push(start..self.bytes.len());
    }
}

/// Encodes one burst for one face.
pub(in crate::face) struct LinkEncoder<'a> {
    pub now: Time,
    /// `None` for a stream, whose reader cannot reassemble.
    pub mtu: Option<usize>,
    /// The next packet with room for it gets a congestion mark.
    pub mark: bool,
    pub next_sequence: &'a AtomicU64,
    pub reliability: Option<&'a mut Reliability>,
    pub counters: &'a Counters,
    pub out: &'a mut FrameBuffer,
}

impl LinkEncoder<'_> {
    pub fn encode(&mut self, frame: &[u8]) {
        let Ok(mut fields) = LpFields::parse(frame) else { return };
        let limit = self.mtu.unwrap_or(MAX_FRAME);
        let has_payload = !fields.payload.is_empty();
        let marked = LpFields { mark: MARK, ..fields };
        if self.mark && has_payload && marked.size() <= MAX_FRAME {
            fields = marked;
            self.mark = false;
            self.counters.add(Counter::CongestionMarks, 1);
        }
        let is_reliable = self.reliability.is_some() && has_payload;
        let can_fragment = self.mtu.is_some() && has_payload;
        let numbered = LpFields { sequence: Some(0), tx_sequence: Some(0), ..fields };
        if is_reliable && numbered.size() <= limit {
            let sequence = Some(self.next_sequence.fetch_add(1, Relaxed));
            self.emit(&LpFields { sequence, ..fields }, limit);
        } else if fields.size() <= limit && !(is_reliable && can_fragment) {
            // On a reliable stream, a frame that has no room for the numbers goes without them.
            self.out.push(&fields);
        } else if !can_fragment || !self.fragment(&fields, limit) {
            self.counters.add(Counter::Oversized, 1);
        }
    }

    /// Returns false if the frame cannot be cut to this MTU.
    ///
    /// All fragments but the last come out equally long, so that GSO can take them as one message.
    fn fragment(&mut self, whole: &LpFields<'_>, mtu: usize) -> bool {
        let tx_sequence_size = if self.reliability.is_some() { ACK_SIZE } else { 0 };
        let room = mtu.saturating_sub(FRAGMENT_OVERHEAD + tx_sequence_size);
        let first_room = room.saturating_sub(whole.packet_headers_size());
        if first_room == 0 || first_room > whole.payload.len() {
            return false;
        }
        let (first, rest) = whole.payload.split_at(first_room);
        let count = 1 + rest.len().div_ceil(room) as u64;
        if count > MAX_FRAGMENTS as u64 {
            return false;
        }
        let start = self.next_sequence.fetch_add(count, Relaxed);
        self.emit(&LpFields { sequence: Some(start), count, payload: first, ..*whole }, mtu);
        for (index, payload) in (1..).zip(rest.chunks(room)) {
            let sequence = Some(start.wrapping_add(index));
            self.emit(&LpFields { sequence, index, count, payload, ..LpFields::IDLE }, mtu);
        }
        true
    }

    fn emit(&mut self, fields: &LpFields<'_>, mtu: usize) {
        match &mut self.reliability {
            Some(reliability) => reliability.send(self.now, fields, mtu, self.out, self.counters),
            None => self.out.push(fields),
        }
    }

    /// Adds the retransmissions and acknowledgements that are due, and returns when more will be.
    pub fn finish(self) -> Option<Time> {
        self.reliability?.poll(self.now, self.mtu.unwrap_or(MAX_FRAME), self.out, self.counters)
    }
}
