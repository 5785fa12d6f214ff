//! Makes outgoing frames fit the link: cuts them to its MTU, and adds marks and reliability headers.

use super::fields::{ACK_SIZE, LpFields, SEQUENCE_SIZE};
use super::frames::FrameBuffer;
use super::reliability::Reliability;
use super::sequences::Sequences;
use crate::face::counters::{Counter, Counters};
use crate::pipeline::Time;
use crate::wire::MAX_FRAME;

/// NFD accepts no more, and neither do we.
pub(super) const MAX_FRAGMENTS: usize = 400;
/// The LpPacket's and the Fragment's type and length, Sequence, FragIndex and FragCount, at their longest.
const FRAGMENT_OVERHEAD: usize = 4 + 4 + SEQUENCE_SIZE + 4 + 4;
/// A CongestionMark of 1.
const MARK: &[u8] = &[0xFD, 0x03, 0x40, 1, 1];

/// Encodes one burst for one face.
pub(in crate::face) struct LinkEncoder<'a> {
    pub now: Time,
    /// `None` for a stream, whose reader cannot reassemble.
    pub mtu: Option<usize>,
    /// The next packet with room for it gets a congestion mark.
    pub mark: bool,
    pub sequences: Sequences<'a>,
    pub reliability: Option<&'a mut Reliability>,
    pub counters: &'a Counters,
    pub out: &'a mut FrameBuffer,
}

impl LinkEncoder<'_> {
    pub fn encode(&mut self, frame: &[u8]) {
        let Ok(mut fields) = LpFields::parse(frame) else { return };
        let limit = self.mtu.unwrap_or(MAX_FRAME);
        let has_payload = !fields.payload.is_empty();
        if self.mark && has_payload && (LpFields { mark: MARK, ..fields }).size() <= MAX_FRAME {
            fields.mark = MARK;
            self.mark = false;
            self.counters.add(Counter::CongestionMarks, 1);
        }
        let is_reliable = self.reliability.is_some() && has_payload;
        let can_fragment = self.mtu.is_some() && has_payload;
        let numbered = LpFields { sequence: Some(0), tx_sequence: Some(0), ..fields };
        if is_reliable && numbered.size() <= limit {
            let sequence = Some(self.sequences.take(1));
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
    /// The fragments come out equally long. A short last one would end a GSO message after every packet.
    fn fragment(&mut self, whole: &LpFields<'_>, mtu: usize) -> bool {
        let tx_sequence_size = if self.reliability.is_some() { ACK_SIZE } else { 0 };
        let room = mtu.saturating_sub(FRAGMENT_OVERHEAD + tx_sequence_size);
        // The packet's headers go in the first fragment, and take the place of as much payload.
        let headers_size = whole.packet_headers_size();
        let total = headers_size + whole.payload.len();
        if room <= headers_size || total.div_ceil(room) > MAX_FRAGMENTS {
            return false;
        }
        let count = total.div_ceil(room);
        let share = total.div_ceil(count).max(headers_size + 1);
        let first_sequence = self.sequences.take(count as u64);
        let mut fields = LpFields { count: count as u64, ..*whole };
        let mut rest = whole.payload;
        for index in 0..count {
            // A fragment that has a byte less than its share makes up for it with a wider FragCount.
            let later_fragments = count - 1 - index;
            let full_length = share - fields.packet_headers_size();
            let is_short = index > 0 && rest.len() < (later_fragments + 1) * share;
            let length = if is_short { rest.len() / (later_fragments + 1) } else { full_length };
            (fields.payload, rest) = rest.split_at(length.min(rest.len()));
            fields.has_wide_count = is_short;
            fields.sequence = Some(first_sequence.wrapping_add(index as u64));
            fields.index = index as u64;
            self.emit(&fields, mtu);
            fields = LpFields { count: count as u64, ..LpFields::IDLE };
        }
        true
    }

    #[inline]
    fn emit(&mut self, fields: &LpFields<'_>, mtu: usize) {
        match &mut self.reliability {
            Some(reliability) => reliability.send(self.now, fields, mtu, self.out),
            None => self.out.push(fields),
        }
    }

    /// Adds the retransmissions and acknowledgements that are due, and returns when more will be.
    pub fn finish(self) -> Option<Time> {
        self.reliability?.poll(self.now, self.mtu.unwrap_or(MAX_FRAME), self.out, self.counters)
    }
}
