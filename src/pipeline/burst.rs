//! Running a burst in stages: parse and hash with no lock held, then lock each shard once, prefetch, and handle.

use smallvec::SmallVec;

use super::DropReason;
use super::express::{Body, Staged};
use super::pass::{Arrival, Pass};
use super::shared::{MOST_SHARDS, Shard};
use crate::sys::memory::prefetch_whole;
use crate::table::{FaceId, Pit, Time};
use crate::wire::{Frame, Name, Packet};

/// Packets staged together when there is one shard: enough to hide a miss to memory, and few enough that all
/// they touch stays in the first-level cache.
const STAGE: usize = 32;
/// With several shards a longer stage spreads each lock over more packets.
const SHARDED_STAGE: usize = 128;
/// A FIB with more routes than this is unlikely to be in the processor's cache.
const LARGE_FIB: usize = 4096;
/// How often a worker tries the locks that it needs before it sleeps on one. They are held for microseconds.
const SPINS: usize = 400;

/// The frames of a stage that are parsed in full.
type Others<'f> = SmallVec<[Frame<'f>; SHARDED_STAGE]>;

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
        let length = frames.len().min(if self.shared.shards.len() > 1 { SHARDED_STAGE } else { STAGE });
        let mut stage: SmallVec<[Staged<'_>; SHARDED_STAGE]> = SmallVec::new();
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
        prefetch(&mut shard, stage.iter());
        for staged in stage {
            self.run_staged(&mut shard, staged, others);
        }
        self.settle_wake_up(&shard);
    }

    #[inline(never)]
    fn prefetch_routes(&self, stage: &[Staged<'_>]) {
        let fib = &self.tables.fib;
        let probe = |staged: &Staged<'_>| {
            if let Body::Interest(interest, _) = &staged.body { Some(fib.first_probe(interest.name())) } else { None }
        };
        let hashes: SmallVec<[u64; SHARDED_STAGE]> = stage.iter().filter_map(probe).collect();
        hashes.iter().for_each(|hash| fib.prefetch_bucket(*hash));
        hashes.iter().for_each(|hash| fib.prefetch_entry(*hash));
    }

    /// Visits each shard once, free ones first, and then puts the output back in the order of arrival.
    #[inline(never)]
    fn run_sharded_stage<'f>(&mut self, stage: &[Staged<'f>], others: &[Frame<'f>]) {
        // Each shard's packets form a list through `next`, which ends at a position past the stage.
        let (mut first, mut next, mut unvisited) = ([u8::MAX; MOST_SHARDS], [u8::MAX; SHARDED_STAGE], 0u64);
        for (position, staged) in stage.iter().enumerate().rev() {
            let number = self.shared.shard_number(staged.hash);
            next[position] = std::mem::replace(&mut first[number], position as u8);
            unvisited |= 1 << number;
        }
        let (shards, first_frame) = (&self.shared.shards, self.outbox.len());
        let mut outputs = [(0u32, 0u32); SHARDED_STAGE];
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
            let mut position = usize::from(first[number]);
            let next = &next;
            let members = std::iter::from_fn(move || {
                let member = (position, stage.get(position)?);
                position = next[position].into();
                Some(member)
            });
            prefetch(&mut shard, members.clone().map(|(_, staged)| staged));
            prefetch_pit_entries(&shard.pit, members.clone().map(|(_, staged)| staged));
            for (position, staged) in members {
                let start = self.outbox.len() - first_frame;
                self.run_staged(&mut shard, staged, others);
                outputs[position] = (start as u32, (self.outbox.len() - first_frame) as u32);
            }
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

#[inline(always)]
fn prefetch<'s, 'f: 's>(shard: &mut Shard, stage: impl Iterator<Item = &'s Staged<'f>>) {
    let mut may_be_data = 0;
    for staged in stage {
        shard.pit.prefetch(staged.hash);
        shard.cache.prefetch(staged.hash);
        may_be_data += usize::from(!matches!(staged.body, Body::Interest(..)));
    }
    if may_be_data != 0 {
        shard.cache.prefetch_victims(may_be_data);
    }
}

/// PIT entries are in the cache of whichever worker used them last, which with several is often another.
#[inline(always)]
fn prefetch_pit_entries<'s, 'f: 's>(pit: &Pit, stage: impl Iterator<Item = &'s Staged<'f>>) {
    let (mut interests, mut answered) = (0, SmallVec::<[u32; SHARDED_STAGE]>::new());
    for staged in stage {
        match staged.body {
            Body::Interest(..) => interests += 1,
            _ => pit.prefetch_entry(staged.hash).into_iter().for_each(|slot| answered.push(slot)),
        }
    }
    pit.prefetch_free(interests).iter().chain(&answered).for_each(|slot| pit.prefetch_parts(*slot));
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
