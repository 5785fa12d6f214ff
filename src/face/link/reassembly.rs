//! Puts fragments back together. Each worker has its own table, since one sender's fragments all reach one worker.
//!
//! A partial packet lives for 500 ms after its latest fragment. When the table is full, an eighth of it is dropped,
//! taken from the faces that hold most.

use std::time::Duration;

use hashbrown::HashMap;

use super::LpFields;
use super::encoder::MAX_FRAGMENTS;
use crate::face::counters::{Counter, Counters};
use crate::face::fairness::choose_victims;
use crate::face::peer::Peer;
use crate::pipeline::{FaceId, Time};
use crate::wire::MAX_FRAME;

const LIFETIME: Duration = Duration::from_millis(500);
/// A packet of the largest size, with room for its headers.
const MAX_BYTES: usize = MAX_FRAME + 1200;
/// What one partial packet is charged against the limit: the most that it can take.
const CHARGE: usize = MAX_BYTES + MAX_FRAGMENTS * size_of::<Slice>() + 256;
/// Buffers kept for reuse, so that steady traffic allocates nothing.
const SPARES: usize = 16;

/// The face, the sender on it, and the Sequence of the packet's first fragment.
type Key = (FaceId, Peer, u64);
/// The start and the end of a payload in `PartialPacket::bytes`. The end is 0 until it has arrived.
type Slice = (u16, u16);

#[derive(Default)]
struct PartialPacket {
    bytes: Vec<u8>,
    slices: Vec<Slice>,
    missing: usize,
    /// The first fragment's headers end where its payload starts. These are the lengths of their three groups.
    headers: [usize; 3],
    heard: Time,
}

#[derive(Default)]
pub(in crate::face) struct Reassembler {
    partials: HashMap<Key, PartialPacket>,
    spares: Vec<PartialPacket>,
    next_sweep: Option<Time>,
    packet: Vec<u8>,
    frame: Vec<u8>,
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
    ) -> Option<Vec<u8>> {
        let is_sound =
            fields.index < fields.count && fields.count <= MAX_FRAGMENTS as u64 && !fields.payload.is_empty();
        let Some(sequence) = fields.sequence.filter(|_| is_sound) else {
            counters.add(Counter::BadFragments, 1);
            return None;
        };
        let key = (face, sender, sequence.wrapping_sub(fields.index));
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
        partial.join(&mut self.packet, &mut self.frame);
        self.remove(&key);
        Some(std::mem::take(&mut self.frame))
    }

    /// Takes back a frame's buffer for reuse.
    pub fn recycle(&mut self, frame: Vec<u8>) {
        self.frame = frame;
    }

    #[cold]
    fn make_room(&mut self, counters: &Counters) {
        let entries = self.partials.iter().map(|(key, partial)| (key.0, partial.heard, *key));
        let chosen = choose_victims(entries, self.partials.len().div_ceil(8));
        counters.add(Counter::ReassemblyEvicted, chosen.len());
        for key in &chosen {
            self.remove(key);
        }
    }

    fn remove(&mut self, key: &Key) {
        if let Some(partial) = self.partials.remove(key)
            && self.spares.len() < SPARES
        {
            self.spares.push(partial);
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
        self.slices.clear();
        self.slices.reserve_exact(self.missing);
        self.slices.resize(self.missing, (0, 0));
        self
    }

    /// Returns false if the fragment is a repeat, or does not belong with the others.
    fn add(&mut self, now: Time, fields: &LpFields<'_>) -> bool {
        let index = fields.index as usize;
        let headers = if index == 0 { fields.packet_headers_size() } else { 0 };
        let end = self.bytes.len() + headers + fields.payload.len();
        if self.slices.len() as u64 != fields.count || self.slices[index].1 != 0 || end > MAX_BYTES {
            return false;
        }
        if index == 0 {
            let groups = [fields.early_headers, fields.mark, fields.late_headers];
            for group in groups {
                self.bytes.extend_from_slice(group);
            }
            self.headers = groups.map(<[u8]>::len);
        }
        self.slices[index] = (self.bytes.len() as u16, end as u16);
        self.bytes.extend_from_slice(fields.payload);
        self.missing -= 1;
        self.heard = now;
        true
    }

    fn join(&self, packet: &mut Vec<u8>, frame: &mut Vec<u8>) {
        packet.clear();
        for &(start, end) in &self.slices {
            packet.extend_from_slice(&self.bytes[start.into()..end.into()]);
        }
        let end = usize::from(self.slices[0].0);
        let (early_headers, rest) = self.bytes[end - self.headers.iter().sum::<usize>()..end].split_at(self.headers[0]);
        let (mark, late_headers) = rest.split_at(self.headers[1]);
        frame.clear();
        LpFields { early_headers, mark, late_headers, payload: packet, ..LpFields::IDLE }.encode(frame);
    }
}
