//! Getting each frame of a burst to its shard.
//!
//! The frames are sorted by shard. Those for a shard that another worker owns may be [handed off](super::handoff) to
//! it. The rest run here, with each shard locked once.

use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::context::PipelineCx;
use super::rx::RxFrames;
use super::shared::{MAX_SHARDS, Shard, Shared};
use crate::table::{FaceId, hash_name, set_bits};
use crate::wire::{Name, Peeked, peek};

/// A *run* is some frames of one shard, handled under one lock. This many spread its cost and that of the first misses to memory.
pub const MAX_RUN: usize = 128;
/// How often a worker tries the locks that it needs before it sleeps on one. They are held for microseconds.
const MAX_SPINS: usize = 400;

impl<'a> PipelineCx<'a> {
    #[inline]
    pub(super) fn run_burst(&mut self, frames: &[(FaceId, &[u8])]) {
        if self.shared.shards.len() == 1 {
            return self.run_in_only_shard(frames);
        }
        for frames in frames.chunks(MAX_RUN) {
            self.run_in_shards(frames);
        }
        self.run_inbox();
        self.flush_batches();
    }

    /// Call this before unlocking a shard that packets or timers have run in.
    #[inline]
    pub(super) fn leave_shard(&mut self, shard: &mut Shard) {
        shard.last_worker_id = self.worker_id;
        self.state.deadlines.set(shard.number, shard.pit.finish_run(self.now));
    }

    #[inline]
    fn run_in_only_shard(&mut self, frames: &[(FaceId, &[u8])]) {
        let mut shard = self.shared.shards[0].lock();
        for frames in frames.chunks(MAX_RUN) {
            self.run_frames(&mut shard, RxFrames { frames, hashes: &[] });
        }
        self.leave_shard(&mut shard);
    }

    #[inline(never)]
    fn run_in_shards(&mut self, frames: &[(FaceId, &[u8])]) {
        let keeps_order = self.state.handoff.keeps_order();
        // A frame without a name is malformed or a probe, and may run in any shard.
        let hash_for_any = self.shared.first_hash_of(self.state.handoff.own_shard().unwrap_or(0));
        let mut hashes = [0; MAX_RUN];
        let mut start = 0;
        for (position, (_, wire)) in frames.iter().enumerate() {
            RxFrames { frames, hashes: &[] }.prefetch(position + 8);
            let peeked = peek(wire);
            hashes[position] = peeked.as_ref().map_or(hash_for_any, |peeked| hash_name(peeked.name, self.shared.seed));
            // For the result to be that of handling each frame in turn, a frame that may need several shards must run
            // alone, after those before it.
            if keeps_order && self.may_need_several_shards(peeked) {
                for part in [start..position, position..position + 1] {
                    self.run_sorted_by_shard(RxFrames { frames: &frames[part.clone()], hashes: &hashes[part] });
                }
                self.flush_batches();
                start = position + 1;
            }
        }
        self.run_sorted_by_shard(RxFrames { frames: &frames[start..], hashes: &hashes[start..frames.len()] });
    }

    fn may_need_several_shards(&self, peeked: Option<Peeked<'_>>) -> bool {
        let Some(Peeked { name, is_data, may_be_prefix }) = peeked else { return true };
        let mut has_pending_prefix = false;
        if is_data
            && !self.shared.pending_prefixes.is_empty()
            && let Ok(name) = Name::parse(name.as_bytes())
        {
            self.shared.pending_prefixes.each_candidate(name, |_, _| has_pending_prefix = true);
        }
        may_be_prefix || has_pending_prefix
    }

    fn run_sorted_by_shard(&mut self, run: RxFrames<'_, '_>) {
        if run.frames.is_empty() {
            return;
        }
        let sorted = &mut SortedByShard::new();
        sorted.fill(run, self.shared);

        let mut to_run_here = sorted.shards;
        for number in set_bits(sorted.shards) {
            if self.should_hand_off(number) {
                self.state.handoff.add_frames(number, sorted.frames_of(number));
                to_run_here &= !(1 << number);
            }
        }

        if self.state.handoff.keeps_order() && to_run_here.count_ones() > 1 {
            return self.run_keeping_order(sorted, to_run_here);
        }
        while to_run_here != 0 {
            let mut shard = self.lock_any(&mut to_run_here);
            self.catch_up(&mut shard);
            let frames = sorted.frames_of(shard.number);
            self.run_frames(&mut shard, frames);
            self.leave_shard(&mut shard);
        }
    }

    /// Runs the frames of these shards, and then puts their output back in the order in which they arrived.
    fn run_keeping_order(&mut self, sorted: &SortedByShard<'_>, mut shards: u64) {
        // Earlier frames that still wait in a ring must not get between these.
        for number in set_bits(shards & self.state.handoff.shards_with_backlog()) {
            let mut shard = self.shared.shards[number].lock();
            self.catch_up(&mut shard);
            self.leave_shard(&mut shard);
        }
        let first_output = self.outbox.len();
        let mut output_by_frame = SmallVec::<[_; MAX_RUN]>::from_elem(0..0, sorted.len);
        while shards != 0 {
            let mut shard = self.lock_any(&mut shards);
            let number = shard.number;
            self.state.notes_output_starts = true;
            self.run_frames(&mut shard, sorted.frames_of(number));
            self.state.notes_output_starts = false;
            self.leave_shard(&mut shard);

            let mut end = self.outbox.len();
            for (start, position) in self.state.output_starts.drain(..).zip(sorted.positions_of(number)).rev() {
                output_by_frame[usize::from(*position)] = start..end;
                end = start;
            }
        }
        self.outbox.reorder(first_output, &output_by_frame);
    }

    /// Called before each frame runs.
    #[inline(always)]
    pub(super) fn note_output_start(&mut self) {
        if self.state.notes_output_starts {
            self.state.output_starts.push(self.outbox.len());
        }
    }

    /// Locks one of these shards, a free one if it can, and takes it from the set.
    fn lock_any(&self, shards: &mut u64) -> MutexGuard<'a, Shard> {
        let shard = self.spin_for_any(*shards);
        let shard = shard.unwrap_or_else(|| self.shared.shards[shards.trailing_zeros() as usize].lock());
        *shards &= !(1 << shard.number);
        shard
    }

    fn spin_for_any(&self, shards: u64) -> Option<MutexGuard<'a, Shard>> {
        for _ in 0..MAX_SPINS {
            if let Some(shard) = set_bits(shards).find_map(|number| self.shared.shards[number].try_lock()) {
                return Some(shard);
            }
            std::hint::spin_loop();
        }
        None
    }
}

/// Frames after a counting sort by shard, which keeps the order within each shard.
struct SortedByShard<'f> {
    len: usize,
    frames: [(FaceId, &'f [u8]); MAX_RUN],
    hashes: [u64; MAX_RUN],
    /// Where each of them was in the burst.
    positions: [u8; MAX_RUN],
    /// Shard `n` has those from `starts[n]` up to `starts[n + 1]`.
    starts: [u8; MAX_SHARDS + 1],
    /// A bit for each shard that has any.
    shards: u64,
}

impl<'f> SortedByShard<'f> {
    #[inline(always)]
    fn new() -> Self {
        Self { len: 0, frames: [(FaceId(0), &[]); _], hashes: [0; _], positions: [0; _], starts: [0; _], shards: 0 }
    }

    #[inline(always)]
    fn fill(&mut self, run: RxFrames<'_, 'f>, shared: &Shared) {
        self.len = run.frames.len();
        for hash in run.hashes {
            let shard = shared.shard_number(*hash) % MAX_SHARDS;
            self.starts[shard] += 1;
            self.shards |= 1 << shard;
        }
        // Each count becomes the end of its shard's frames, and falls to their start as they are placed.
        let mut total = 0;
        for count in &mut self.starts[..=shared.shards.len()] {
            total += *count;
            *count = total;
        }
        for (position, (frame, hash)) in run.frames.iter().zip(run.hashes).enumerate().rev() {
            let start = &mut self.starts[shared.shard_number(*hash) % MAX_SHARDS];
            *start -= 1;
            let place = usize::from(*start) % MAX_RUN;
            self.frames[place] = *frame;
            self.hashes[place] = *hash;
            self.positions[place] = position as u8;
        }
    }

    fn range_of(&self, shard: usize) -> std::ops::Range<usize> {
        self.starts[shard].into()..self.starts[shard + 1].into()
    }

    fn frames_of(&self, shard: usize) -> RxFrames<'_, 'f> {
        RxFrames { frames: &self.frames[self.range_of(shard)], hashes: &self.hashes[self.range_of(shard)] }
    }

    fn positions_of(&self, shard: usize) -> &[u8] {
        &self.positions[self.range_of(shard)]
    }
}
