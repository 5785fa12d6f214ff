//! Puts fragments back together. Each worker has its own table, since one sender's fragments all reach one worker.
//!
//! A partial packet lives for 500 ms after its latest fragment. When the table is full, an eighth of it is dropped,
//! taken from the faces that hold most.

use std::time::Duration;

use hashbrown::HashMap;

use super::encoder::MAX_FRAGMENTS;
use super::fields::LpFields;
use crate::face::counters::{Counter, Counters};
use crate::face::fairness::choose_victims;
use crate::face::peer::Peer;
use crate::pipeline::{FaceId, Time};
use crate::wire::{MAX_FRAME, tlv, types};

const LIFETIME: Duration = Duration::from_millis(500);
/// A packet of the largest size, with room for its headers.
const MAX_BYTES: usize = MAX_FRAME + 1200;
/// What one partial packet is charged against the limit: the most that it can take.
const CHARGE: usize = MAX_BYTES + MAX_FRAGMENTS * size_of::<Slice>() + 256;
/// Kept free on either side of the packet's headers, for the type and length of the LpPacket and of the Fragment.
const GAP: usize = 4;
/// Buffers kept for reuse, so that steady traffic allocates nothing, even from a peer that interleaves its packets.
const SPARES: usize = 128;

/// The face, the sender on it, and the Sequence of the packet's first fragment.
type Key = (FaceId, Peer, u64);
/// The start and the end of a payload in `PartialPacket::bytes`. The end is 0 until it has arrived.
type Slice = (u16, u16);

#[derive(Default)]
struct PartialPacket {
    /// The payloads in order of arrival. The packet's headers, between two gaps, come before that of fragment 0.
    bytes: Vec<u8>,
    /// By FragIndex.
    slices: Vec<Slice>,
    missing: usize,
    headers_size: usize,
    /// Whether the fragments have so far come in order, so that `bytes` holds the packet in one piece.
    is_in_order: bool,
    heard: Time,
}

/// A reassembled frame. Give it back with [`Reassembler::recycle`].
pub(in crate::face) struct WholeFrame {
    packet: PartialPacket,
    start: usize,
}

impl WholeFrame {
    pub fn bytes(&self) -> &[u8] {
        &self.packet.bytes[self.start..]
    }
}

#[derive(Default)]
pub(in crate::face) struct Reassembler {
    partials: HashMap<Key, PartialPacket>,
    spares: Vec<PartialPacket>,
    next_sweep: Option<Time>,
    scratch: Vec<u8>,
}

impl Reassembler {
    /// Takes one fragment, and returns the whole frame if that was the last. The table may hold `budget` bytes.
    pub fn add(
        &mut self,
        now: Time,
        (face, sender): (FaceId, Peer),
        fields: &LpFields<'_>,
        budget: usize,
        counters: &Counters,
    ) -> Option<WholeFrame> {
        let is_sound =
            fields.index < fields.count && fields.count <= MAX_FRAGMENTS as u64 && !fields.payload.is_empty();
        let Some(first_sequence) = fields.first_sequence().filter(|_| is_sound) else {
            counters.add(Counter::BadFragments, 1);
            return None;
        };
        let key = (face, sender, first_sequence);
        if self.partials.len() >= (budget / CHARGE).max(1) && !self.partials.contains_key(&key) {
            self.make_room(counters);
        }
        self.next_sweep.get_or_insert(now + LIFETIME);
        let partial =
            self.partials.entry(key).or_insert_with(|| self.spares.pop().unwrap_or_default().reset(fields.count));
        if !partial.add(now, fields) {
            counters.add(Counter::BadFragments, 1);
        }
        if partial.missing > 0 {
            return None;
        }
        let mut packet = self.partials.remove(&key)?;
        let start = packet.make_frame(&mut self.scratch);
        Some(WholeFrame { packet, start })
    }

    /// Takes back a frame's buffer for reuse.
    pub fn recycle(&mut self, frame: WholeFrame) {
        if self.spares.len() < SPARES {
            self.spares.push(frame.packet);
        }
    }

    #[cold]
    fn make_room(&mut self, counters: &Counters) {
        let entries = self.partials.iter().map(|(key, partial)| (key.0, partial.heard, *key));
        let chosen = choose_victims(entries, self.partials.len().div_ceil(8));
        counters.add(Counter::ReassemblyEvicted, chosen.len());
        for key in &chosen {
            self.partials.remove(key);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.next_sweep
    }

    pub fn expire(&mut self, now: Time, counters: &Counters) {
        let before = self.partials.len();
        self.partials.retain(|_, partial| now - partial.heard < LIFETIME);
        counters.add(Counter::ReassemblyTimeouts, before - self.partials.len());
        self.next_sweep = (!self.partials.is_empty()).then(|| now + LIFETIME / 4);
    }
}

impl PartialPacket {
    fn reset(mut self, count: u64) -> Self {
        self.missing = count as usize;
        self.bytes.clear();
        self.bytes.reserve_exact(MAX_BYTES);
        self.is_in_order = true;
        self.slices.clear();
        self.slices.reserve_exact(self.missing);
        self.slices.resize(self.missing, (0, 0));
        self
    }

    /// Returns false if the fragment is a repeat, or does not belong with the others.
    fn add(&mut self, now: Time, fields: &LpFields<'_>) -> bool {
        let index = fields.index as usize;
        let headers = if index == 0 { GAP + fields.packet_headers_size() + GAP } else { 0 };
        let end = self.bytes.len() + headers + fields.payload.len();
        if self.slices.len() as u64 != fields.count || self.slices[index].1 != 0 || end > MAX_BYTES {
            return false;
        }
        if index == 0 {
            for part in [&[0; GAP], fields.early_headers, fields.mark, fields.late_headers, &[0; GAP]] {
                self.bytes.extend_from_slice(part);
            }
            self.headers_size = fields.packet_headers_size();
        }
        self.is_in_order &= index == self.slices.len() - self.missing;
        self.slices[index] = (self.bytes.len() as u16, end as u16);
        self.bytes.extend_from_slice(fields.payload);
        self.missing -= 1;
        self.heard = now;
        true
    }

    /// Turns `bytes` into a whole frame, and returns where that starts. Fragments that came in order are not copied.
    fn make_frame(&mut self, scratch: &mut Vec<u8>) -> usize {
        let payload_start = GAP + self.headers_size + GAP;
        if !self.is_in_order {
            self.sort_fragments(payload_start, scratch);
        }
        if self.headers_size == 0 {
            return payload_start;
        }
        let payload_size = self.bytes.len() - payload_start;
        scratch.clear();
        tlv::put_header(scratch, types::LP_PACKET, self.headers_size + tlv::size(types::FRAGMENT, payload_size));
        scratch.extend_from_slice(&self.bytes[GAP..GAP + self.headers_size]);
        tlv::put_header(scratch, types::FRAGMENT, payload_size);
        let start = payload_start - scratch.len();
        self.bytes[start..payload_start].copy_from_slice(scratch);
        start
    }

    fn sort_fragments(&mut self, payload_start: usize, scratch: &mut Vec<u8>) {
        let first_payload = usize::from(self.slices[0].0);
        scratch.clear();
        scratch.reserve_exact(MAX_BYTES);
        scratch.extend_from_slice(&self.bytes[first_payload - payload_start..first_payload]);
        for &(start, end) in &self.slices {
            scratch.extend_from_slice(&self.bytes[start.into()..end.into()]);
        }
        std::mem::swap(&mut self.bytes, scratch);
    }
}
