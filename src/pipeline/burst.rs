//! Running a burst in stages: parse and hash with no lock held, then lock each shard once, prefetch, and handle.

use smallvec::SmallVec;

use super::express::{Body, Staged};
use super::pass::{Arrival, Pass};
use super::shared::{MOST_SHARDS, Shard};
use super::{DropReason, lookahead};
use crate::sys::memory::prefetch_whole;
use crate::table::{FaceId, Time};
use crate::wire::{Frame, Name, Packet};

/// Packets staged together: enough to spread the cost of a lock and of the first misses to memory, and few enough
/// that all they touch stays in the processor's cache.
pub const STAGE: usize = 128;
/// A FIB with more routes than this is unlikely to be in the processor's cache.
const LARGE_FIB: usize = 4096;
/// How often a worker tries the locks that it needs before it sleeps on one. They are held for microseconds.
const SPINS: usize = 400;

/// The frames of a stage that are parsed in full.
type Others<'f> = SmallVec<[Frame<'f>; STAGE]>;

impl<'a> Pass<'a> {
    #[inline(always)]
    pub(super) fn run_single(&mut self, id: FaceId, wire: &[u8]) {
        if let Some(face) = self.tables.faces.get(id).filter(|_| self.is_express_open()) {
            let mut staged = Staged { face, hash: 0, body: Body::Other(0) };
            if self.receive_express(face, wire, &mut staged).is_some() {
                let mut shard = self.shared.shard(staged.hash).lock();
                self.run_staged(&mut shard, &staged, &[]);
                return self.settle_wake_up(&shard);
            }
        }
        let mut frame = Frame::IDLE;
        let Some((face, hash)) = self.receive(id, wire, &mut frame) else { return };
        let arrival = Arrival { face, frame: &frame, hash };
        if arrival.is_sharded() {
            let mut shard = self.shared.shard(hash).lock();
            self.dispatch(&mut shard, &arrival);
            self.settle_wake_up(&shard);
        } else {
            self.dispatch_unsharded(&arrival);
        }
    }

    pub(super) fn run_burst(&mut self, frames: &[(FaceId, &[u8])]) {
        let Some(face) = frames.iter().find_map(|(id, _)| self.tables.faces.get(*id)) else {
            return frames.iter().for_each(|(id, _)| self.drop(DropReason::UnknownFace, Some(*id), Name::ROOT));
        };
        // Packets are parsed straight into their places, which must first hold something.
        let length = frames.len().min(STAGE);
        let mut stage: SmallVec<[Staged<'_>; STAGE]> = SmallVec::new();
        stage.extend((0..length).map(|_| Staged { face, hash: 0, body: Body::Other(0) }));
        let (stage, is_open, mut others) = (&mut stage[..], self.is_express_open(), Others::new());
        for frames in frames.chunks(length) {
            let mut staged = 0;
            for &(id, wire) in frames {
                let face = self.tables.faces.get(id).filter(|_| is_open);
                staged = match face.and_then(|face| self.receive_express(face, wire, &mut stage[staged])) {
                    Some(()) => staged + 1,
                    None => self.stage_in_full(id, wire, stage, staged, &mut others),
                };
            }
            self.run_stage(&stage[..staged], &others);
            others.clear();
        }
    }

    /// Adds a frame of any kind to the first `staged` of the stage, or runs them and it. Returns how many wait now.
    #[inline(never)]
    fn stage_in_full<'f>(
        &mut self,
        id: FaceId,
        wire: &'f [u8],
        stage: &mut [Staged<'f>],
        staged: usize,
        others: &mut Others<'f>,
    ) -> usize
    where
        'a: 'f,
    {
        let mut frame = Frame::IDLE;
        let Some((face, hash)) = self.receive(id, wire, &mut frame) else { return staged };
        let arrival = Arrival { face, frame: &frame, hash };
        if !arrival.is_sharded() {
            self.run_stage(&stage[..staged], others);
            self.dispatch_unsharded(&arrival);
            return 0;
        }
        stage[staged] = Staged { face, hash, body: Body::Other(others.len()) };
        others.push(frame);
        // Two such Data may belong to different shards, and yet the first must be the one that answers.
        if self.shared.shards.len() > 1
            && matches!(frame.packet, Packet::Data(data) if self.may_satisfy_prefix(data.name()))
        {
            self.run_stage(&stage[..=staged], others);
            return 0;
        }
        staged + 1
    }

    #[inline(always)]
    fn run_staged<'f>(&mut self, shard: &mut Shard, staged: &Staged<'f>, others: &[Frame<'f>]) {
        if !self.run_express(shard, staged) {
            self.run_in_full(shard, staged, others);
        }
    }

    #[inline(never)]
    fn run_in_full<'f>(&mut self, shard: &mut Shard, staged: &Staged<'f>, others: &[Frame<'f>]) {
        self.dispatch(shard, &Arrival { face: staged.face, frame: &staged.body.frame(others), hash: staged.hash });
    }

    /// A lone worker whose PITs are empty has nothing to wake up for.
    #[inline(always)]
    fn settle_wake_up(&mut self, shard: &Shard) {
        if shard.pit.len() == 0 && self.shared.shards.len() == 1 && self.shared.prefix_filter.is_empty() {
            self.scratch.wake_at = Time::MAX;
        }
    }

    #[inline(never)]
    fn run_stage<'f>(&mut self, stage: &[Staged<'f>], others: &[Frame<'f>]) {
        if stage.is_empty() {
            return;
        }
        if self.tables.fib.len() > LARGE_FIB {
            self.prefetch_routes(stage);
        }
        let [only] = &*self.shared.shards else { return self.run_sharded_stage(stage, others) };
        let mut shard = only.0.lock();
        lookahead::run_each(
            &mut shard,
            stage.len(),
            |at| &stage[at],
            #[inline(always)]
            |shard, at| self.run_staged(shard, &stage[at], others),
        );
        self.settle_wake_up(&shard);
    }

    #[inline(never)]
    fn prefetch_routes(&self, stage: &[Staged<'_>]) {
        let fib = &self.tables.fib;
        let probe = |staged: &Staged<'_>| {
            if let Body::Interest(interest, _) = &staged.body { Some(fib.first_probe(interest.name())) } else { None }
        };
        let hashes: SmallVec<[u64; STAGE]> = stage.iter().filter_map(probe).collect();
        hashes.iter().for_each(|hash| fib.prefetch_bucket(*hash));
        hashes.iter().for_each(|hash| fib.prefetch_entry(*hash));
    }

    /// Visits each shard once, free ones first, and then puts the output back in the order of arrival.
    #[inline(never)]
    fn run_sharded_stage<'f>(&mut self, stage: &[Staged<'f>], others: &[Frame<'f>]) {
        // A counting sort: the positions of each shard's packets come together, and end at its `ends`.
        let (mut ends, mut positions, mut unvisited) = ([0u8; MOST_SHARDS], [0u8; STAGE], 0u64);
        let number = |staged: &Staged<'_>| self.shared.shard_number(staged.hash) % MOST_SHARDS;
        stage.iter().for_each(|staged| ends[number(staged)] += 1);
        let mut total = 0;
        for (number, end) in ends[..self.shared.shards.len()].iter_mut().enumerate() {
            unvisited |= u64::from(*end != 0) << number;
            total += std::mem::replace(end, total);
        }
        for (position, staged) in stage.iter().enumerate() {
            let end = &mut ends[number(staged)];
            positions[usize::from(*end) % STAGE] = position as u8;
            *end += 1;
        }
        let (shards, first_frame) = (&self.shared.shards, self.outbox.len());
        let mut outputs = [(0u32, 0u32); STAGE];
        while unvisited != 0 {
            let free = (0..SPINS).find_map(|_| {
                let free = bits(unvisited).find_map(|number| Some((number, shards[number].0.try_lock()?)));
                free.or_else(|| {
                    std::hint::spin_loop();
                    None
                })
            });
            let (number, mut shard) = free.unwrap_or_else(|| {
                let number = unvisited.trailing_zeros() as usize;
                (number, shards[number].0.lock())
            });
            unvisited &= !(1 << number);
            // Another worker probably wrote these lines last.
            prefetch_whole(&*shard);
            let members =
                &positions[number.checked_sub(1).map_or(0, |before| ends[before].into())..ends[number].into()];
            let member = |at: usize| &stage[usize::from(members[at])];
            lookahead::run_each(
                &mut shard,
                members.len(),
                member,
                #[inline(always)]
                |shard, at| {
                    let start = self.outbox.len() - first_frame;
                    self.run_staged(shard, member(at), others);
                    outputs[usize::from(members[at]) % STAGE] =
                        (start as u32, (self.outbox.len() - first_frame) as u32);
                },
            );
        }
        let by_shard = &mut self.scratch.spans;
        by_shard.clear();
        by_shard.extend_from_slice(&self.outbox.spans[first_frame..]);
        let mut places = self.outbox.spans[first_frame..].iter_mut();
        for &(start, end) in &outputs[..stage.len()] {
            by_shard[start as usize..end as usize].iter().zip(&mut places).for_each(|(span, place)| *place = *span);
        }
    }
}

/// The positions of the set bits, lowest first.
#[inline(always)]
fn bits(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}
