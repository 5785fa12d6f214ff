//! What the parts of a router share: the time, and all that waits for its caller.

use std::collections::BTreeMap;

use crate::table::{FaceId, Random, Time};
use crate::wire::{Headers, InterestBuilder, NameBuf};

/// Every Interest of the protocol lives this long.
const LIFETIME_MS: u64 = 1000;

#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub time: Time,
    /// For signatures and certificates. No timer depends on it.
    pub unix_ms: u64,
}

/// What the caller should log or act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    NeighbourUp(FaceId, NameBuf),
    /// With the reason.
    NeighbourDown(FaceId, NameBuf, &'static str),
    /// A router on the LAN of this multicast face can be reached at `uri`.
    Hello {
        face: FaceId,
        router: NameBuf,
        uri: String,
    },
    /// Data of this name was refused, so the forwarder's cache must not answer with it again.
    BadData(NameBuf),
    /// Peers decide how often these come.
    Warning(String),
    /// The network has come near one of the protocol's limits.
    NearLimit(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    AdvertisementsPublished,
    AdvertisementsFetched,
    UpdatesPublished,
    UpdatesFetched,
    FetchesFailed,
    NeighboursLost,
    Malformed,
    NotFromNeighbour,
    Untrusted,
    ChecksSkipped,
    NeighboursRefused,
    RoutersRefused,
    PrefixesRefused,
}

const COUNTERS: [(Counter, &str); 13] = [
    (Counter::AdvertisementsPublished, "advertisements_published"),
    (Counter::AdvertisementsFetched, "advertisements_fetched"),
    (Counter::UpdatesPublished, "updates_published"),
    (Counter::UpdatesFetched, "updates_fetched"),
    (Counter::FetchesFailed, "fetches_failed"),
    (Counter::NeighboursLost, "neighbours_lost"),
    (Counter::Malformed, "malformed"),
    (Counter::NotFromNeighbour, "not_from_neighbour"),
    (Counter::Untrusted, "untrusted"),
    (Counter::ChecksSkipped, "checks_skipped"),
    (Counter::NeighboursRefused, "neighbours_refused"),
    (Counter::RoutersRefused, "routers_refused"),
    (Counter::PrefixesRefused, "prefixes_refused"),
];

pub struct Output {
    pub now: Now,
    pub random: Random,
    pub frames: Vec<Vec<u8>>,
    pub events: Vec<Event>,
    counts: [u64; COUNTERS.len()],
}

impl Output {
    pub fn new(now: Now, seed: u64) -> Self {
        let random = Random::new(seed, "routing", 0);
        Self { now, random, frames: Vec::new(), events: Vec::new(), counts: Default::default() }
    }

    /// Sends an Interest to `face`, or else where the FIB leads.
    pub fn express(&mut self, interest: InterestBuilder<'_>, face: Option<FaceId>) {
        let interest = interest.nonce(self.random.nonce()).lifetime_ms(LIFETIME_MS).to_vec();
        self.send(&Headers { next_hop_face: face.map(|face| face.0.into()), ..Headers::NONE }, &interest);
    }

    pub fn send(&mut self, headers: &Headers<'_>, packet: &[u8]) {
        let mut frame = Vec::new();
        headers.encode(packet, &mut frame);
        self.frames.push(frame);
    }

    pub fn count(&mut self, counter: Counter) {
        self.counts[counter as usize] += 1;
    }

    /// Counts something that was refused, and says why.
    pub fn refuse(&mut self, counter: Counter, warning: String) {
        self.count(counter);
        self.events.push(Event::Warning(warning));
    }

    pub fn counts(&self) -> BTreeMap<String, u64> {
        COUNTERS.iter().map(|(counter, name)| (name.to_string(), self.counts[*counter as usize])).collect()
    }
}
