//! Puts fragments back together. Each worker has its own table, since one sender's fragments all reach one worker.
//!
//! A partial packet lives for 500 ms after its latest fragment. When the table is full, an eighth of it is dropped,
//! taken from the faces that hold most.

use std::net::SocketAddr;
use std::time::Duration;

use hashbrown::HashMap;

use super::Parts;
use super::fragment::MAX_FRAGMENTS;
use crate::face::Mac;
use crate::face::counters::{Counter, Counters};
use crate::face::fairness::give_way;
use crate::pipeline::{FaceId, Time};
use crate::wire::MAX_FRAME;

const LIFETIME: Duration = Duration::from_millis(500);
/// A packet of the largest size, with room for its headers.
const MAX_BYTES: usize = MAX_FRAME + 1200;
/// What one partial packet is charged against the limit: the most that it can take.
const CHARGE: usize = MAX_BYTES + MAX_FRAGMENTS * size_of::<Slice>() + 256;
/// Buffers kept for reuse, so that steady traffic allocates nothing.
const SPARES: usize = 16;

/// Tells apart the senders on a multi-access face.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::face) enum Origin {
    OnlyPeer,
    Socket(SocketAddr),
    Station(Mac),
}

type Key = (FaceId, Origin, u64);
/// The start and the end of a payload in `Partial::bytes`. The end is 0 until it has arrived.
type Slice = (u16, u16);

#[derive(Default)]
struct Partial {
    bytes: Vec<u8>,
    slices: Vec<Slice>,
    missing: usize,
    /// The first fragment's headers end where its payload starts. These are the lengths of their three groups.
    headers: [usize; 3],
    heard: Time,
}

#[derive(Default)]
pub(in crate::face) struct Reassembler {
    partials: HashMap<Key, Partial>,
    spares: Vec<Partial>,
    next_sweep: Option<Time>,
    packet: Vec<u8>,
    frame: Vec<u8>,
}

impl Reassembler {
    /// Takes one fragment, and returns the whole frame if that was the last. The table may hold `budget` bytes.
    pub fn add(
        &mut self,
        now: Time,
        (face, origin): (FaceId, Origin),
        parts: &Parts<'_>,
        budget: usize,
        counters: &Counters,
    ) -> Option<&[u8]> {
        let is_sound = parts.index < parts.count && parts.count <= MAX_FRAGMENTS as u64 && !parts.payload.is_empty();
        let Some(sequence) = parts.sequence.filter(|_| is_sound) else {
            counters.add(Counter::BadFragments, 1);
            return None;
        };
        let key = (face, origin, sequence.wrapping_sub(parts.index));
        if self.partials.len() >= (budget / CHARGE).max(1) && !self.partials.contains_key(&key) {
            self.make_room(counters);
        }
        self.next_sweep.get_or_insert(now + LIFETIME);
        let partial =
            self.partials.entry(key).or_insert_with(|| self.spares.pop().unwrap_or_default().reset(parts.count));
        if !partial.add(now, parts) {
            counters.add(Counter::BadFragments, 1);
        }
        if partial.missing > 0 {
            return None;
        }
        partial.join(&mut self.packet, &mut self.frame);
        self.remove(&key);
        Some(&self.frame)
    }

    #[cold]
    fn make_room(&mut self, counters: &Counters) {
        let entries = self.partials.iter().map(|(key, partial)| (key.0, partial.heard, *key));
        let chosen = give_way(entries, self.partials.len().div_ceil(8));
        counters.add(Counter::ReassemblyEvicted, chosen.len());
        chosen.iter().for_each(|key| self.remove(key));
    }

    fn remove(&mut self, key: &Key) {
        let partial = self.partials.remove(key);
        self.spares.extend(partial.filter(|_| self.spares.len() < SPARES));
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

impl Partial {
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
    fn add(&mut self, now: Time, parts: &Parts<'_>) -> bool {
        let index = parts.index as usize;
        let headers = if index == 0 { parts.packet_headers_size() } else { 0 };
        let end = self.bytes.len() + headers + parts.payload.len();
        if self.slices.len() as u64 != parts.count || self.slices[index].1 != 0 || end > MAX_BYTES {
            return false;
        }
        if index == 0 {
            let groups = [parts.early_headers, parts.mark, parts.late_headers];
            groups.iter().for_each(|group| self.bytes.extend_from_slice(group));
            self.headers = groups.map(<[u8]>::len);
        }
        self.slices[index] = (self.bytes.len() as u16, end as u16);
        self.bytes.extend_from_slice(parts.payload);
        (self.missing, self.heard) = (self.missing - 1, now);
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
        Parts { early_headers, mark, late_headers, payload: packet, ..Parts::IDLE }.encode(frame);
    }
}
