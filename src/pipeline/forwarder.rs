//! One worker's entry to the core: parsing, and the staging of bursts.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::ArcSwap;
use smallvec::SmallVec;

use super::counters::Kind;
use super::pass::{Arrival, Pass, Scratch};
use super::shared::{MOST_SHARDS, Shard, Shared};
use super::{Control, DropReason, Outbox, Settings, Step, Tables};
use crate::table::{FaceId, Time, hash_name};
use crate::wire::{Frame, MAX_FRAME, Name, Packet};

/// Packets staged together when there is one shard: enough to hide a miss to memory, and few enough that all
/// they touch stays in the first-level cache.
const STAGE: usize = 32;
/// With several shards a longer stage spreads each lock over more packets.
const SHARDED_STAGE: usize = 128;

/// The forwarding core, as one thread sees it.
///
/// Give it each frame that arrives, and call [`handle_timers`](Self::handle_timers) when
/// [`next_deadline`](Self::next_deadline) comes; any call may move that deadline. After each, send what is in the
/// outbox and clear it. Time must not run backwards. Frames are whole: fragmentation is the link's business.
pub struct Forwarder {
    shared: Arc<Shared>,
    tables: arc_swap::Cache<Arc<ArcSwap<Tables>>, Arc<Tables>>,
    lane: usize,
    scratch: Scratch,
}

impl Drop for Forwarder {
    fn drop(&mut self) {
        self.shared.lane_users.lock()[self.lane] -= 1;
    }
}

impl Forwarder {
    /// A forwarder with no faces and no routes.
    pub fn new(settings: Settings) -> Self {
        Self::join(Arc::new(Shared::new(settings)))
    }

    pub(super) fn join(shared: Arc<Shared>) -> Self {
        let mut users = shared.lane_users.lock();
        let lane = (0..users.len()).min_by_key(|lane| users[*lane]).unwrap_or(0);
        users[lane] += 1;
        drop(users);
        Self {
            tables: arc_swap::Cache::new(shared.tables.clone()),
            lane,
            scratch: Scratch::new(shared.seed, lane),
            shared,
        }
    }

    /// The handle that changes and inspects it, and makes more workers.
    pub fn control(&self) -> Control {
        Control(self.shared.clone())
    }

    #[inline(always)]
    fn pass<'a>(&'a mut self, now: Time, outbox: &'a mut Outbox) -> Pass<'a> {
        let mut pass = Pass::new(now, &self.shared, self.tables.load(), self.lane, &mut self.scratch, outbox);
        if pass.tables.hops_gained > pass.shared.hops_announced.load(Relaxed) {
            pass.announce_new_hops();
        }
        pass
    }

    /// Handles one frame that arrived on `face`.
    pub fn handle_packet(&mut self, now: Time, face: FaceId, frame: &[u8], outbox: &mut Outbox) {
        let mut pass = self.pass(now, outbox);
        let mut parsed = Frame::IDLE;
        let Some(arrival) = pass.receive(face, frame, &mut parsed) else { return };
        if arrival.is_sharded() {
            let mut shard = pass.shared.shard(arrival.hash).lock();
            pass.dispatch(&mut shard, &arrival);
            pass.settle_wake_up(&shard);
        } else {
            pass.dispatch_unsharded(&arrival);
        }
    }

    /// Handles frames that arrived together. The result is that of handling each in turn, but the waits for
    /// memory overlap and each lock is taken once.
    pub fn handle_burst(&mut self, now: Time, frames: &[(FaceId, &[u8])], outbox: &mut Outbox) {
        if let [(face, frame)] = frames {
            return self.handle_packet(now, *face, frame, outbox);
        }
        let mut pass = self.pass(now, outbox);
        let stage = if pass.shared.shards.len() == 1 { STAGE } else { SHARDED_STAGE };
        for frames in frames.chunks(stage) {
            let mut parsed: SmallVec<[Frame<'_>; SHARDED_STAGE]> = SmallVec::new();
            parsed.extend(frames.iter().map(|_| Frame::IDLE));
            let mut arrivals: SmallVec<[Arrival<'_>; SHARDED_STAGE]> = SmallVec::new();
            for (&(face, frame), parsed) in frames.iter().zip(&mut parsed) {
                match pass.receive(face, frame, parsed) {
                    Some(arrival) if arrival.is_sharded() => {
                        // Two such Data may belong to different shards, and yet the first must be the one that answers.
                        let ends_stage = stage == SHARDED_STAGE && pass.may_satisfy_prefix(&arrival);
                        arrivals.push(arrival);
                        if ends_stage {
                            pass.run_stage(&arrivals);
                            arrivals.clear();
                        }
                    }
                    Some(arrival) => {
                        pass.run_stage(&arrivals);
                        arrivals.clear();
                        pass.dispatch_unsharded(&arrival);
                    }
                    None => {}
                }
            }
            pass.run_stage(&arrivals);
        }
    }

    /// Ends the PIT entries that have expired, and wakes the strategies that asked for it.
    pub fn handle_timers(&mut self, now: Time, outbox: &mut Outbox) {
        let mut pass = self.pass(now, outbox);
        if pass.scratch.wake_at <= now {
            pass.run_timers();
        }
    }

    /// When [`handle_timers`](Self::handle_timers) next has work for this worker. It may prove to have none.
    #[inline]
    pub fn next_deadline(&self) -> Option<Time> {
        Some(self.scratch.wake_at).filter(|deadline| *deadline != Time::MAX)
    }
}

impl<'a> Pass<'a> {
    /// Parses, counts and hashes a frame, which needs no lock.
    #[inline(always)]
    fn receive<'w, 'f>(&mut self, face: FaceId, wire: &'w [u8], frame: &'f mut Frame<'w>) -> Option<Arrival<'f>>
    where
        'a: 'f,
    {
        let Some(face) = self.tables.faces.get(face) else {
            self.drop(DropReason::UnknownFace, Some(face), Name::ROOT);
            return None;
        };
        if frame.read(wire).is_err() {
            self.drop(DropReason::Malformed, Some(face.id), Name::ROOT);
            return None;
        }
        let (kind, name, packet) = match &frame.packet {
            Packet::Interest(interest) => (Kind::Interest, interest.split_digest().0, interest.wire()),
            Packet::Data(data) => (Kind::Data, data.name(), data.wire()),
            Packet::Nack(_, interest) => (Kind::Nack, interest.split_digest().0, interest.wire()),
            Packet::Probe(_) => return Some(Arrival { face, frame, hash: 0 }),
            Packet::Idle => return None,
        };
        if packet.len() > MAX_FRAME {
            self.drop(DropReason::TooLarge, Some(face.id), name);
            return None;
        }
        self.counters.traffic.received[kind as usize].add(1);
        face.traffic[self.lane].received[kind as usize].add(1);
        if frame.headers.tags.tsi.is_some() && !face.sent_tags.load(Relaxed) {
            face.sent_tags.store(true, Relaxed);
        }
        self.trace(Step::Received(kind, wire), Some(face.id), name);
        if self.tables.rules.sample_names && kind == Kind::Interest {
            self.sample(name);
        }
        Some(Arrival { face, frame, hash: hash_name(name, self.shared.seed) })
    }

    #[inline(always)]
    fn dispatch(&mut self, shard: &mut Shard, arrival: &Arrival<'_>) {
        match &arrival.frame.packet {
            Packet::Interest(interest) => self.on_exact_interest(shard, arrival, interest),
            Packet::Data(data) => self.on_incoming_data(shard, arrival, data),
            Packet::Nack(reason, interest) => self.on_incoming_nack(&mut shard.pit, arrival, *reason, interest),
            Packet::Probe(_) | Packet::Idle => {}
        }
    }

    /// Handles a packet that belongs to no one shard. No lock is held.
    #[inline(never)]
    fn dispatch_unsharded(&mut self, arrival: &Arrival<'_>) {
        match &arrival.frame.packet {
            Packet::Interest(interest) => self.on_incoming_interest(None, arrival, interest),
            Packet::Nack(reason, interest) => {
                self.on_incoming_nack(&mut self.shared.prefix_pit.0.lock(), arrival, *reason, interest);
            }
            Packet::Probe(value) => self.on_incoming_probe(arrival.face, value),
            Packet::Data(_) | Packet::Idle => {}
        }
    }

    #[inline(always)]
    pub(super) fn may_satisfy_prefix(&self, arrival: &Arrival<'_>) -> bool {
        let (Packet::Data(data), filter) = (&arrival.frame.packet, &self.shared.prefix_filter) else { return false };
        !filter.is_empty() && filter.may_hold_prefix_of(data.name(), self.shared.seed)
    }

    /// A lone worker whose PITs are empty has nothing to wake up for.
    #[inline(always)]
    fn settle_wake_up(&mut self, shard: &Shard) {
        if shard.pit.len() == 0 && self.shared.shards.len() == 1 && self.shared.prefix_filter.is_empty() {
            self.scratch.wake_at = Time::MAX;
        }
    }

    #[inline(always)]
    fn prefetch<'f>(shard: &mut Shard, arrivals: impl Iterator<Item = &'f Arrival<'f>>) {
        let mut data = 0;
        for arrival in arrivals {
            shard.pit.prefetch(arrival.hash);
            shard.cache.prefetch(arrival.hash);
            data += usize::from(matches!(arrival.frame.packet, Packet::Data(_)));
        }
        if data != 0 {
            shard.cache.prefetch_victims(data);
        }
    }

    fn run_stage(&mut self, arrivals: &[Arrival<'_>]) {
        match &*self.shared.shards {
            _ if arrivals.is_empty() => {}
            [only] => {
                let mut shard = only.0.lock();
                Self::prefetch(&mut shard, arrivals.iter());
                for arrival in arrivals {
                    self.dispatch(&mut shard, arrival);
                }
                self.settle_wake_up(&shard);
            }
            _ => self.run_sharded_stage(arrivals),
        }
    }

    /// Visits each shard once, free ones first, and then puts the output back in the order of arrival.
    fn run_sharded_stage(&mut self, arrivals: &[Arrival<'_>]) {
        let (mut members, mut unvisited) = ([0u128; MOST_SHARDS], 0u64);
        for (position, arrival) in arrivals.iter().enumerate() {
            let number = self.shared.shard_number(arrival.hash);
            members[number] |= 1 << position;
            unvisited |= 1 << number;
        }
        let (shards, first_frame) = (&self.shared.shards, self.outbox.len());
        let mut outputs = [(0u32, 0u32); SHARDED_STAGE];
        while unvisited != 0 {
            let free = bits(unvisited.into()).find_map(|number| Some((number, shards[number].0.try_lock()?)));
            let (number, mut shard) = free.unwrap_or_else(|| {
                let number = unvisited.trailing_zeros() as usize;
                (number, shards[number].0.lock())
            });
            unvisited &= !(1 << number);
            Self::prefetch(&mut shard, bits(members[number]).map(|position| &arrivals[position]));
            for position in bits(members[number]) {
                let start = self.outbox.len() - first_frame;
                self.dispatch(&mut shard, &arrivals[position]);
                outputs[position] = (start as u32, (self.outbox.len() - first_frame) as u32);
            }
        }
        let by_shard = &mut self.scratch.spans;
        by_shard.clear();
        by_shard.extend(self.outbox.spans.drain(first_frame..));
        for &(start, end) in &outputs[..arrivals.len()] {
            (start..end).for_each(|frame| self.outbox.spans.push(by_shard[frame as usize]));
        }
    }
}

/// The positions of the set bits, lowest first.
#[inline(always)]
fn bits(mut set: u128) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}
