//! What the pipelines work with: a worker's own state, and its view of the forwarder during one call.

use super::counters::{Kind, WorkerCounters};
use super::fib_lookup::FibLookup;
use super::handoff::Handoff;
use super::sampling::Sampler;
use super::shared::Shared;
use super::timers::Deadlines;
use super::{DropReason, Outbox, Step, Tables};
use crate::strategy::Action;
use crate::table::{CachedPrefixReader, Face, FaceId, Random, Time};
use crate::wire::{Headers, Name};

/// What a worker keeps between calls. Its buffers are kept only to spare the allocator.
pub struct WorkerState {
    pub deadlines: Deadlines,
    pub handoff: Handoff,
    /// Present if there are enough shards to need it.
    pub cached_prefixes: Option<CachedPrefixReader>,
    /// The least that an Interest has waited for its Data, in nanoseconds, since the worker last asked.
    pub shortest_wait: u64,
    pub random: Random,
    pub sampler: Sampler,
    /// What the strategy asked for in its latest call.
    pub actions: Vec<Action>,
    /// The name hashes of Interests whose search for a copy has just ended.
    pub released: Vec<u64>,
    /// The prefix that [`PipelineCx::last_lookup`] holds for.
    pub last_lookup_prefix: Vec<u8>,
    pub slot_buffer: Vec<u32>,
    pub packet_buffer: Vec<u8>,
    /// For copies of PIT entries' Interests. There are several, since calls that use one can nest.
    pub interest_buffers: Vec<Vec<u8>>,
    /// While `notes_output_starts` is set, this gets the outbox's length before each frame runs.
    pub output_starts: Vec<usize>,
    pub notes_output_starts: bool,
}

impl WorkerState {
    pub fn new(shared: &Shared, worker_id: usize) -> Self {
        Self {
            deadlines: Deadlines::new(shared.shards.len()),
            handoff: Handoff::new(shared.shards.len()),
            cached_prefixes: shared.cached_prefixes.clone().map(CachedPrefixReader::new),
            shortest_wait: u64::MAX,
            random: Random::new(shared.seed, "strategy", worker_id),
            sampler: Sampler::default(),
            actions: Vec::new(),
            released: Vec::new(),
            last_lookup_prefix: Vec::new(),
            slot_buffer: Vec::new(),
            packet_buffer: Vec::new(),
            interest_buffers: Vec::new(),
            output_starts: Vec::new(),
            notes_output_starts: false,
        }
    }
}

/// One call of a [`Forwarder`](super::Forwarder). The pipelines are its methods.
pub struct PipelineCx<'a> {
    pub now: Time,
    pub shared: &'a Shared,
    /// One version for the whole call.
    pub tables: &'a Tables,
    pub worker_id: usize,
    pub counters: &'a WorkerCounters,
    pub state: &'a mut WorkerState,
    pub outbox: &'a mut Outbox,
    /// The latest FIB lookup, which is good for every name under [`WorkerState::last_lookup_prefix`].
    pub last_lookup: Option<FibLookup<'a>>,
    /// Whether a trace may want the steps of the present packet.
    pub is_traced: bool,
}

impl<'a> PipelineCx<'a> {
    #[inline]
    pub fn new(
        now: Time,
        shared: &'a Shared,
        tables: &'a Tables,
        worker_id: usize,
        state: &'a mut WorkerState,
        outbox: &'a mut Outbox,
    ) -> Self {
        let counters = &shared.counters[worker_id];
        Self { now, shared, tables, worker_id, counters, state, outbox, last_lookup: None, is_traced: false }
    }

    /// Puts a packet in the outbox, in a frame with these headers. Every Interest, Data and Nack leaves this way.
    #[inline(always)]
    pub fn send(&mut self, face: &Face, kind: Kind, headers: &Headers<'_>, packet: &[u8], name: Name<'_>) {
        self.counters.traffic.sent[kind as usize].add(1);
        face.traffic[self.worker_id].sent[kind as usize].add(1);
        self.outbox.push(
            face.id,
            #[inline(always)]
            |bytes| headers.encode_for_link(packet, &face.info.fragments, bytes),
        );
        if self.is_traced {
            self.trace_sent(kind, name);
        }
    }

    /// Looks for a face that this call's tables lack. Another worker, with newer tables, may have put it in a PIT entry.
    #[cold]
    pub fn newer_face(&self, id: FaceId) -> Option<Face> {
        self.shared.tables.load().faces.get(id).cloned()
    }

    /// Counts a packet that goes no further. Every drop of one that parses passes through here.
    #[cold]
    pub fn drop(&self, reason: DropReason, face: Option<FaceId>, name: Name<'_>) {
        self.counters.drops[reason as usize].add(1);
        self.tables.trace(self.now, Step::Dropped(reason), face, name);
    }
}
