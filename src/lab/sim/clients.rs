//! The consumers: each request is a transfer of its own, on its client's one face.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use smallvec::SmallVec;

use super::event_queue::EventQueue;
use super::links::{Kind, Links, PathInfo};
use super::meter::{Meter, RequestInfo};
use super::transfer::Transfer;
use crate::lab::network::Network;
use crate::lab::random::{self, Random};
use crate::lab::scenario;
use crate::lab::workload::{Chunk, Request, names};
use crate::pipeline::Time;
use crate::wire::{Frame, InterestBuilder, NameBuf, Packet};

/// An overloaded network would pile up requests without end; past this many, new ones fail.
const MAX_DOWNLOADS: usize = 1_000_000;
const DEFAULT_LIFETIME_MS: u64 = 4000;

/// The connections from clients to their routers: simulated channels, or a testbed's sockets.
pub(crate) trait Uplinks {
    fn send_interest(&mut self, now: Time, channel: usize, write: impl FnOnce(&mut Vec<u8>));
}

impl Uplinks for Links {
    #[inline]
    fn send_interest(&mut self, now: Time, channel: usize, write: impl FnOnce(&mut Vec<u8>)) {
        self.send(now, channel, Kind::Interest, PathInfo::default(), write);
    }
}

/// What a client is to fetch.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct DownloadSpec {
    pub client: u32,
    pub object: u64,
    pub repository: usize,
    pub chunks: u32,
    pub info: RequestInfo,
}

impl DownloadSpec {
    /// `prices` are the network's, and `number` is the request's among the counted ones.
    #[inline]
    pub fn new(request: &Request, network: &Network, prices: &[f64], started: Time, number: Option<u64>) -> Self {
        let (object, repository) = (request.object, network.catalog.repository_of(request.object));
        let full_distance = network.repositories[repository].distance_from(network.clients[request.client]);
        let bytes = network.catalog.bytes_for(request);
        let chunks = network.catalog.chunks_in(bytes);
        let bytes_per_chunk = bytes as f64 / f64::from(chunks);
        let info = RequestInfo {
            started,
            number,
            full_distance,
            price: prices[repository],
            bytes_per_chunk,
            has_missed: false,
            rank_class: None,
        };
        Self { client: request.client as u32, object, repository, chunks, info }
    }
}

#[derive(Default)]
struct Download {
    spec: DownloadSpec,
    transfer: Transfer,
    /// Rises when the slot is freed, which cancels its timer.
    generation: u32,
}

pub(crate) struct Clients {
    settings: scenario::Clients,
    /// By client, the channel to its router.
    channels: Vec<usize>,
    prefixes: Vec<NameBuf>,
    downloads: Vec<Download>,
    free_slots: Vec<u32>,
    /// The downloads that wait for a chunk. One Data serves them all, as it does on a real face.
    waiting: HashMap<(u32, Chunk), SmallVec<[u32; 2]>>,
    /// One for each download: its slot and generation.
    timers: EventQueue<(u32, u32)>,
    name: NameBuf,
    nonce: u32,
    must_be_fresh: bool,
    random: Random,
}

impl Clients {
    pub fn new(settings: scenario::Clients, channels: Vec<usize>, repositories: usize) -> Self {
        Self {
            settings,
            channels,
            prefixes: (0..repositories).map(names::prefix).collect(),
            downloads: Vec::new(),
            free_slots: Vec::new(),
            waiting: HashMap::new(),
            timers: EventQueue::default(),
            name: NameBuf::new(),
            nonce: 0,
            must_be_fresh: false,
            random: random::stream(0, "windows"),
        }
    }

    /// The seed decides when a delay-based window shrinks.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { random: random::stream(seed, "windows"), ..self }
    }

    /// For Data that turns stale.
    pub fn with_must_be_fresh(self, must_be_fresh: bool) -> Self {
        Self { must_be_fresh, ..self }
    }

    /// For a testbed, whose routers would take the nonces of an earlier run for loops.
    pub fn with_first_nonce(self, nonce: u32) -> Self {
        Self { nonce, ..self }
    }

    pub fn are_idle(&self) -> bool {
        self.in_progress() == 0
    }

    pub fn in_progress(&self) -> usize {
        self.downloads.len() - self.free_slots.len()
    }

    /// Takes time in proportion to the Interests in flight.
    pub fn are_fetching(&self, object: u64) -> bool {
        self.waiting.keys().any(|(_, chunk)| chunk.object == object)
    }

    #[inline]
    pub fn next_time(&self) -> Time {
        self.timers.next_time()
    }

    pub fn start(&mut self, now: Time, spec: DownloadSpec, uplinks: &mut impl Uplinks, meter: &mut Meter) {
        let slot = match self.free_slots.pop() {
            Some(slot) => slot,
            None if self.downloads.len() == MAX_DOWNLOADS => return meter.fail(&spec.info),
            None => {
                self.downloads.push(Download::default());
                self.downloads.len() as u32 - 1
            }
        };
        let download = &mut self.downloads[slot as usize];
        download.spec = spec;
        download.transfer.restart(spec.chunks, &self.settings);
        self.fill_window(now, slot, uplinks, meter);
        self.set_timer(slot);
    }

    /// Nacks are ignored: retrying only after the time-out keeps a refused request from looping at once.
    pub fn receive(
        &mut self,
        now: Time,
        client: u32,
        frame: &[u8],
        mut path: PathInfo,
        uplinks: &mut impl Uplinks,
        meter: &mut Meter,
    ) {
        let Ok(Frame { packet: Packet::Data(data), .. }) = Frame::parse(frame) else { return };
        let Some(chunk) = Chunk::from_name(data.name()) else { return };
        for slot in self.waiting.remove(&(client, chunk)).unwrap_or_default() {
            let download = &mut self.downloads[slot as usize];
            meter.deliver(&download.spec.info, path);
            download.spec.info.has_missed |= !path.from_cache;
            path.is_aggregated = true;
            download.transfer.receive(now, chunk.index, path.route, &self.settings, &mut self.random);
            if download.transfer.is_complete() {
                meter.complete(&download.spec.info, now);
                self.free(slot);
            } else {
                self.fill_window(now, slot, uplinks, meter);
            }
        }
    }

    pub fn handle_timer(&mut self, now: Time, uplinks: &mut impl Uplinks, meter: &mut Meter) {
        let Some((slot, generation)) = self.timers.pop() else { return };
        let download = &mut self.downloads[slot as usize];
        if download.generation != generation {
            return;
        }
        if download.transfer.expire(now, &self.settings) {
            self.fill_window(now, slot, uplinks, meter);
            return self.set_timer(slot);
        }
        let DownloadSpec { client, object, info, .. } = download.spec;
        for index in download.transfer.awaited() {
            if let Entry::Occupied(mut entry) = self.waiting.entry((client, Chunk { object, index })) {
                entry.get_mut().retain(|other| *other != slot);
                if entry.get().is_empty() {
                    entry.remove();
                }
            }
        }
        meter.fail(&info);
        self.free(slot);
    }

    fn fill_window(&mut self, now: Time, slot: u32, uplinks: &mut impl Uplinks, meter: &mut Meter) {
        let Download { spec, transfer, .. } = &mut self.downloads[slot as usize];
        while let Some((index, is_repeat)) = transfer.send(now) {
            let chunk = Chunk { object: spec.object, index };
            if is_repeat {
                meter.retransmit(&spec.info);
            } else {
                self.waiting.entry((spec.client, chunk)).or_default().push(slot);
            }
            chunk.write_name(self.prefixes[spec.repository].as_name(), &mut self.name);
            self.nonce = self.nonce.wrapping_add(1);
            // Routers must not give up on an Interest before its client does.
            let lifetime = DEFAULT_LIFETIME_MS.max(2 * transfer.timeout(&self.settings).as_millis() as u64);
            let interest = InterestBuilder::new(self.name.as_name()).nonce(self.nonce).lifetime_ms(lifetime);
            let interest = interest.must_be_fresh(self.must_be_fresh);
            let channel = self.channels[spec.client as usize];
            uplinks.send_interest(now, channel, |frame| interest.encode(frame));
        }
    }

    fn set_timer(&mut self, slot: u32) {
        let download = &self.downloads[slot as usize];
        if let Some(deadline) = download.transfer.deadline(&self.settings) {
            self.timers.add(deadline, (slot, download.generation));
        }
    }

    fn free(&mut self, slot: u32) {
        let download = &mut self.downloads[slot as usize];
        download.generation = download.generation.wrapping_add(1);
        self.timers.cancel_single(|&(timed, _)| timed == slot);
        self.free_slots.push(slot);
    }
}
