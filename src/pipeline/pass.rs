//! One call's view of the forwarder, and the steps that every pipeline shares.

use super::counters::{Kind, Lane};
use super::outbox::Span;
use super::shared::Shared;
use super::{DropReason, Event, Outbox, Step, Tables, Tracer};
use crate::strategy::{Action, Strategy};
use crate::table::{Face, FaceId, InRecord, Pit, Random, Route, Time};
use crate::wire::{Envelope, Frame, Headers, Interest, Name, Packet};

/// A worker samples a name at most this often.
const SAMPLE_EVERY_MS: u64 = 2;
/// Samples that nobody collects stop at this many.
const MOST_SAMPLES: usize = 4096;
const SAMPLED_DEPTH: usize = 4;
const LONGEST_SAMPLE: usize = 256;

/// A frame that has been parsed and hashed.
pub struct Arrival<'a> {
    pub face: &'a Face,
    pub frame: &'a Frame<'a>,
    /// Of the name less any implicit digest.
    pub hash: u64,
}

impl Arrival<'_> {
    /// Whether the shard of its hash has all that it needs.
    #[inline(always)]
    pub fn is_sharded(&self) -> bool {
        match &self.frame.packet {
            Packet::Interest(interest) | Packet::Nack(_, interest) => {
                !interest.can_be_prefix() || interest.split_digest().1.is_some()
            }
            Packet::Data(_) => true,
            Packet::Probe(_) | Packet::Idle => false,
        }
    }
}

/// A worker's own state, most of it buffers that are kept to spare the allocator.
pub struct Scratch {
    /// The earliest timer that this worker has set or seen. Whoever sets a timer wakes for it.
    pub wake_at: Time,
    /// The least that an Interest has waited for its answer, in nanoseconds, since the worker last asked.
    pub shortest_wait: u64,
    pub random: Random,
    pub actions: Vec<Action>,
    pub downstreams: Vec<InRecord>,
    pub slots: Vec<u32>,
    pub spans: Vec<Span>,
    /// An arriving Interest after its changes, and a stored one on its way out.
    pub incoming: Vec<u8>,
    pub outgoing: Vec<u8>,
    /// Buffers for copies of stored Interests; calls that use one can nest.
    pub stored: Vec<Vec<u8>>,
    /// Of the last packet of each kind that was sent.
    envelopes: [Envelope; 3],
    memo_prefix: Vec<u8>,
    next_sample: Time,
    unsampled: u64,
}

impl Scratch {
    pub fn new(seed: u64, lane: usize) -> Self {
        Self {
            wake_at: Time::MAX,
            shortest_wait: u64::MAX,
            random: Random::new(seed, "strategy", lane),
            actions: Vec::new(),
            downstreams: Vec::new(),
            slots: Vec::new(),
            spans: Vec::new(),
            incoming: Vec::new(),
            outgoing: Vec::new(),
            stored: Vec::new(),
            envelopes: Default::default(),
            memo_prefix: Vec::new(),
            next_sample: Time::ZERO,
            unsampled: 0,
        }
    }
}

pub type Guidance<'a> = (&'a dyn Strategy, Option<&'a Route>);

pub struct Pass<'a> {
    pub now: Time,
    pub shared: &'a Shared,
    pub tables: &'a Tables,
    pub lane: usize,
    pub counters: &'a Lane,
    pub scratch: &'a mut Scratch,
    pub outbox: &'a mut Outbox,
    /// The last lookup's result, good for every name under `Scratch::memo_prefix`.
    memo: Option<Guidance<'a>>,
    /// The last lookup's foregone next hop, once it has been asked for.
    foregone: Option<Option<&'a Face>>,
}

impl<'a> Pass<'a> {
    #[inline(always)]
    pub fn new(
        now: Time,
        shared: &'a Shared,
        tables: &'a Tables,
        lane: usize,
        scratch: &'a mut Scratch,
        outbox: &'a mut Outbox,
    ) -> Self {
        Self { now, shared, tables, lane, counters: &shared.lanes[lane], scratch, outbox, memo: None, foregone: None }
    }

    /// The strategy and the route of an Interest.
    #[inline(always)]
    pub fn guidance(&mut self, interest: &Interest<'_>) -> Guidance<'a> {
        match self.memo {
            Some(known)
                if !interest.has_hint() && interest.name().starts_with(Name::trusted(&self.scratch.memo_prefix)) =>
            {
                known
            }
            _ => self.look_up(interest),
        }
    }

    /// Where a new Interest goes, if its strategy need not be asked.
    #[inline(always)]
    pub fn foregone_hop(&mut self, interest: &Interest<'_>) -> Option<&'a Face> {
        let ((strategy, route), tables) = (self.guidance(interest), self.tables);
        *self.foregone.get_or_insert_with(|| tables.faces.get(strategy.foregone_hop(&route?.value)?))
    }

    #[inline(never)]
    fn look_up(&mut self, interest: &Interest<'_>) -> Guidance<'a> {
        (self.memo, self.foregone) = (None, None);
        let (name, tables) = (interest.name(), self.tables);
        let strategy = tables.strategy_for(name);
        if interest.hints().next().is_some() {
            return (strategy, interest.hints().find_map(|hint| tables.fib.longest_match(hint)));
        }
        let found = (strategy, tables.fib.longest_match(name));
        if let Some(prefix) = name.prefixes().nth(tables.fib.deepest().max(tables.strategies.deepest())) {
            self.scratch.memo_prefix.clear();
            self.scratch.memo_prefix.extend_from_slice(prefix.as_bytes());
            self.memo = Some(found);
        }
        found
    }

    /// This PIT's part of a limit.
    #[inline(always)]
    pub fn share(&self, pit: &Pit, limit: usize) -> usize {
        let parts_log = if pit.is_for_prefixes() { 2 } else { self.shared.shards.len().trailing_zeros() };
        (limit >> parts_log).max(1)
    }

    #[inline(always)]
    pub fn wake_by(&mut self, deadline: Time) {
        self.scratch.wake_at = self.scratch.wake_at.min(deadline);
    }

    #[inline(always)]
    pub fn send(&mut self, face: &Face, kind: Kind, headers: &Headers<'_>, packet: &[u8], name: Name<'_>) {
        self.counters.traffic.sent[kind as usize].add(1);
        face.traffic[self.lane].sent[kind as usize].add(1);
        let frame = self.outbox.push(
            face.id,
            #[inline(always)]
            |bytes| headers.encode_reusing(&mut self.scratch.envelopes[kind as usize], packet, bytes),
        );
        trace(self.tables, self.now, Step::Sent(kind, frame), Some(face.id), name);
    }

    #[inline(always)]
    pub fn trace(&self, step: Step<'_>, face: Option<FaceId>, name: Name<'_>) {
        trace(self.tables, self.now, step, face, name);
    }

    /// Every drop passes through here.
    #[cold]
    pub fn drop(&self, reason: DropReason, face: Option<FaceId>, name: Name<'_>) {
        self.counters.drops[reason as usize].add(1);
        self.trace(Step::Dropped(reason), face, name);
    }

    #[inline(always)]
    pub fn sample(&mut self, name: Name<'_>) {
        self.scratch.unsampled += 1;
        if self.now >= self.scratch.next_sample {
            self.keep_sample(name);
        }
    }

    #[cold]
    fn keep_sample(&mut self, name: Name<'_>) {
        self.scratch.next_sample = self.now.plus_ms(SAMPLE_EVERY_MS);
        let interests = std::mem::take(&mut self.scratch.unsampled);
        let mut samples = self.shared.samples.0.lock();
        if samples.len() < MOST_SAMPLES && !name.is_management() {
            let short =
                name.prefixes().take(SAMPLED_DEPTH + 1).filter(|prefix| prefix.as_bytes().len() <= LONGEST_SAMPLE);
            samples.extend(short.last().map(|prefix| (prefix.to_buf(), interests)));
        }
    }
}

#[inline(always)]
pub fn trace(tables: &Tables, time: Time, step: Step<'_>, face: Option<FaceId>, name: Name<'_>) {
    if let Some(tracer) = &tables.tracer {
        record(&**tracer, Event { time, face, name, step });
    }
}

#[cold]
#[inline(never)]
fn record(tracer: &dyn Tracer, event: Event<'_>) {
    tracer.record(&event);
}
