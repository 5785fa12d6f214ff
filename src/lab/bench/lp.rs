//! The generator's side of NDNLPv2 fragmentation and reliability.
//!
//! It is independent of the router's link service, so that a fault there cannot cancel out. It acknowledges every frame
//! but resends none: a lost frame shows as a lost Interest.

use hashbrown::HashMap;

use super::link::Frames;
use super::traffic::{Received, unwrap};
use crate::wire::{tlv, types};

/// The most that a frame takes beyond its payload and PIT token: the LpPacket's and the Fragment's type and length,
/// Sequence, FragIndex and FragCount.
const OVERHEAD: usize = 4 + 4 + 10 + 4 + 4;
/// The size of an Ack, and of a TxSequence.
const ACK_SIZE: usize = tlv::size(types::ACK, 8);
const MAX_ACKS_PER_FRAME: usize = 96;
/// Packets that lost a fragment are forgotten once there are this many.
const MAX_PARTIALS: usize = 65_536;

/// One end of a link that has an MTU, reliability, or both.
pub struct LinkService {
    mtu: usize,
    is_reliable: bool,
    /// Serves as both Sequence and TxSequence.
    next_sequence: u64,
    /// The TxSequences that have yet to be acknowledged.
    acks: Vec<u64>,
    /// By the Sequence of the first fragment.
    partials: HashMap<u64, Partial>,
    scratch: Vec<u8>,
}

struct Partial {
    /// The whole header, if there is one.
    pit_token: Vec<u8>,
    /// Empty until it has arrived.
    fragments: Vec<Vec<u8>>,
}

impl LinkService {
    pub fn new(mtu: usize, is_reliable: bool) -> Self {
        Self { mtu, is_reliable, next_sequence: 1, acks: Vec::new(), partials: HashMap::new(), scratch: Vec::new() }
    }

    /// Appends the frames, cut and numbered as needed. Each carries an acknowledgement if one is due, so that they keep
    /// equal sizes; any more follow in frames of their own.
    pub fn wrap(&mut self, frames: &Frames, out: &mut Frames) {
        let mut due = std::mem::take(&mut self.acks);
        let mut acks = due.drain(..);
        for frame in frames.iter() {
            if !self.is_reliable && frame.len() <= self.mtu {
                out.bytes.extend_from_slice(frame);
                out.close();
            } else {
                self.cut(unwrap(frame), &mut acks, out);
            }
        }
        for acks in acks.as_slice().chunks(((self.mtu - 4) / ACK_SIZE).min(MAX_ACKS_PER_FRAME)) {
            tlv::put_header(&mut out.bytes, types::LP_PACKET, acks.len() * ACK_SIZE);
            for ack in acks {
                tlv::put(&mut out.bytes, types::ACK, &ack.to_be_bytes());
            }
            out.close();
        }
        drop(acks);
        self.acks = due;
    }

    fn cut(&mut self, whole: Received<'_>, acks: &mut impl Iterator<Item = u64>, out: &mut Frames) {
        let reliability_size = if self.is_reliable { 2 * ACK_SIZE } else { 0 };
        let token_size = tlv::size(types::PIT_TOKEN, whole.pit_token.len());
        let fragments = whole.packet.chunks(self.mtu - OVERHEAD - reliability_size - token_size);
        let count = fragments.len() as u64;
        for (index, fragment) in (0..).zip(fragments) {
            let (headers, sequence) = (&mut self.scratch, self.next_sequence.to_be_bytes());
            self.next_sequence += 1;
            headers.clear();
            tlv::put(headers, types::SEQUENCE, &sequence);
            if count > 1 {
                tlv::put_nni(headers, types::FRAG_INDEX, index);
                tlv::put_nni(headers, types::FRAG_COUNT, count);
            }
            if index == 0 && !whole.pit_token.is_empty() {
                tlv::put(headers, types::PIT_TOKEN, whole.pit_token);
            }
            if let Some(ack) = acks.next() {
                tlv::put(headers, types::ACK, &ack.to_be_bytes());
            }
            if self.is_reliable {
                tlv::put(headers, types::TX_SEQUENCE, &sequence);
            }
            put_frame(headers, &[fragment], &mut out.bytes);
            out.close();
        }
    }

    /// Notes what to acknowledge, and gives `each` the frame, or the whole packet's once all its fragments are there.
    pub fn receive(&mut self, frame: &[u8], mut each: impl FnMut(&[u8])) {
        let Ok(fields) = tlv::whole(frame, types::LP_PACKET) else { return each(frame) };
        let (mut sequence, mut index, mut count) = (0, 0, 1);
        for field in tlv::elements(fields).flatten() {
            match (field.kind, field.nni()) {
                (types::SEQUENCE, Ok(number)) => sequence = number,
                (types::FRAG_INDEX, Ok(number)) => index = number,
                (types::FRAG_COUNT, Ok(number)) => count = number as u16,
                (types::TX_SEQUENCE, Ok(number)) => self.acks.push(number),
                _ => {}
            }
        }
        if count <= 1 {
            return each(frame);
        }
        if self.partials.len() >= MAX_PARTIALS {
            self.partials.clear();
        }
        let first = sequence.wrapping_sub(index);
        let new = || Partial { pit_token: Vec::new(), fragments: vec![Vec::new(); count.into()] };
        let partial = self.partials.entry(first).or_insert_with(new);
        let Received { packet, pit_token } = unwrap(frame);
        if let Some(fragment) = partial.fragments.get_mut(index as usize) {
            *fragment = packet.to_vec();
        }
        if index == 0 && !pit_token.is_empty() {
            partial.pit_token.clear();
            tlv::put(&mut partial.pit_token, types::PIT_TOKEN, pit_token);
        }
        if partial.fragments.iter().all(|fragment| !fragment.is_empty()) {
            self.scratch.clear();
            put_frame(&partial.pit_token, &partial.fragments, &mut self.scratch);
            self.partials.remove(&first);
            each(&self.scratch);
        }
    }
}

/// Appends an LpPacket with these encoded headers, whose Fragment is all the pieces.
fn put_frame(headers: &[u8], pieces: &[impl AsRef<[u8]>], out: &mut Vec<u8>) {
    let size = pieces.iter().map(|piece| piece.as_ref().len()).sum();
    tlv::put_header(out, types::LP_PACKET, headers.len() + tlv::size(types::FRAGMENT, size));
    out.extend_from_slice(headers);
    tlv::put_header(out, types::FRAGMENT, size);
    for piece in pieces {
        out.extend_from_slice(piece.as_ref());
    }
}
