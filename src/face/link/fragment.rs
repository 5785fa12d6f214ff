//! Makes outgoing frames fit the link: cuts them to its MTU, and adds marks and reliability headers.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::parts::{ACK_SIZE, SEQUENCE_SIZE};
use super::{Parts, Reliability};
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
pub(in crate::face) struct Frames {
    pub bytes: Vec<u8>,
    pub ranges: Vec<Range<usize>>,
}

impl Frames {
    pub fn push(&mut self, parts: &Parts<'_>) {
        let start = self.bytes.len();
        parts.encode(&mut self.bytes);
        self.ranges.push(start..self.bytes.len());
    }
}

/// Wraps one burst for one face.
pub(in crate::face) struct Wrapper<'a> {
    pub now: Time,
    /// `None` for a stream, whose reader cannot reassemble.
    pub mtu: Option<usize>,
    /// The next packet with room for it gets a congestion mark.
    pub mark: bool,
    pub next_sequence: &'a AtomicU64,
    pub reliability: Option<&'a mut Reliability>,
    pub counters: &'a Counters,
    pub out: &'a mut Frames,
}

impl Wrapper<'_> {
    pub fn wrap(&mut self, frame: &[u8]) {
        let Ok(mut parts) = Parts::parse(frame) else { return };
        let limit = self.mtu.unwrap_or(MAX_FRAME);
        let marked = Parts { mark: MARK, ..parts };
        if self.mark && !parts.payload.is_empty() && marked.size() <= MAX_FRAME {
            (parts, self.mark) = (marked, false);
            self.counters.add(Counter::CongestionMarks, 1);
        }
        let is_reliable = self.reliability.is_some() && !parts.payload.is_empty();
        let numbered = Parts { sequence: Some(0), tx_sequence: Some(0), ..parts };
        let can_cut = self.mtu.is_some() && !parts.payload.is_empty();
        if is_reliable && numbered.size() <= limit {
            let sequence = Some(self.next_sequence.fetch_add(1, Relaxed));
            self.emit(&Parts { sequence, ..parts }, limit);
        } else if parts.size() <= limit && !(is_reliable && can_cut) {
            self.out.push(&parts);
        } else if !can_cut || self.cut(&parts, limit).is_none() {
            self.counters.add(Counter::Oversized, 1);
        }
    }

    /// All slices but the last come out equally long, so that GSO can take them as one message.
    fn cut(&mut self, whole: &Parts<'_>, mtu: usize) -> Option<()> {
        let room = mtu.checked_sub(FRAGMENT_OVERHEAD + self.reliability.as_ref().map_or(0, |_| ACK_SIZE))?;
        let first_room = room.checked_sub(whole.packet_headers_size()).filter(|room| *room > 0)?;
        let (first, rest) = whole.payload.split_at_checked(first_room)?;
        let count = Some(1 + rest.len().div_ceil(room)).filter(|count| *count <= MAX_FRAGMENTS)? as u64;
        let start = self.next_sequence.fetch_add(count, Relaxed);
        self.emit(&Parts { sequence: Some(start), count, payload: first, ..*whole }, mtu);
        for (index, payload) in (1..).zip(rest.chunks(room)) {
            self.emit(&Parts { sequence: Some(start.wrapping_add(index)), index, count, payload, ..Parts::IDLE }, mtu);
        }
        Some(())
    }

    fn emit(&mut self, parts: &Parts<'_>, mtu: usize) {
        match &mut self.reliability {
            Some(reliability) => reliability.send(self.now, parts, mtu, self.out, self.counters),
            None => self.out.push(parts),
        }
    }

    /// Adds the retransmissions and acknowledgements that are due, and returns when more will be.
    pub fn finish(self) -> Option<Time> {
        self.reliability?.poll(self.now, self.mtu.unwrap_or(MAX_FRAME), self.out, self.counters)
    }
}
