//! Running one shard's packets in order, while the memory for those further on is already being loaded.
//!
//! A table lookup is a chain of cache misses: the bucket, then the entry, then its bytes. Each packet therefore goes
//! through three steps of prefetching, a few packets apart, before its pipeline runs. A step reads only what the one
//! before has asked for. The steps only guess, and change no result.
//!
//! Each step is taken for a group of packets at once. In a large table a prefetch waits for the page tables, and such
//! waits overlap only if the prefetches follow each other closely.

use parking_lot::MutexGuard;

use super::burst::MAX_RUN;
use super::context::PipelineCx;
use super::fib_lookup::{FibLookup, FibWalk};
use super::rx::{RxFrame, RxFrames, RxPacket};
use super::shared::Shard;
use crate::strategy::UpcomingInterest;
use crate::table::Face;
use crate::wire::{Frame, Packet};

/// Packets in a group, and between one step and the next: about the time of a miss to memory.
const STEP: usize = 8;
/// Room for the packets between the first step and the pipeline.
const WINDOW: usize = 4 * STEP;
/// A FIB with no more routes than this stays in the processor's cache.
const SMALL_FIB: usize = 512;

/// A packet between parsing and its pipeline.
struct Upcoming<'a, 'f> {
    frame: Frame<'f>,
    /// `None` if it was dropped.
    face: Option<&'a Face>,
    hash: u64,
    /// The cache entry that an Interest will probably hit, or that Data will probably evict.
    cs_slot: Option<u32>,
    /// The PIT entry that Data will probably satisfy.
    pit_slot: Option<u32>,
    needs_fib_walk: bool,
    fib_walk: Option<FibWalk<'a>>,
}

impl Upcoming<'_, '_> {
    const EMPTY: Self = Self {
        frame: Frame::IDLE,
        face: None,
        hash: 0,
        cs_slot: None,
        pit_slot: None,
        needs_fib_walk: false,
        fib_walk: None,
    };
}

/// The cache entries that the Data of one run will probably evict. They are asked for when its first Data comes.
struct Victims {
    slots: [u32; MAX_RUN],
    unused: Option<std::ops::Range<usize>>,
}

impl Victims {
    #[inline(always)]
    fn next(&mut self, shard: &mut Shard, frames_left: usize) -> Option<u32> {
        let unused = self.unused.get_or_insert_with(|| 0..shard.cache.likely_victims(&mut self.slots[..frames_left]));
        self.slots.get(unused.next()?).copied()
    }
}

impl<'a> PipelineCx<'a> {
    /// Runs at most [`MAX_RUN`] frames.
    #[inline]
    pub(super) fn run_frames(&mut self, shard: &mut MutexGuard<'_, Shard>, run: RxFrames<'_, '_>) {
        match run.frames.len() {
            0 => {}
            1 => self.run_frame(shard, run.get(0)),
            _ => self.run_with_lookahead(shard, run),
        }
    }

    #[inline(never)]
    fn run_with_lookahead(&mut self, shard: &mut MutexGuard<'_, Shard>, run: RxFrames<'_, '_>) {
        let frames = run.frames;
        let mut window = [Upcoming::EMPTY; WINDOW];
        let mut victims = Victims { slots: [0; _], unused: None };
        for lead in (0..frames.len() + 3 * STEP).step_by(STEP) {
            let steps_behind = |steps: usize| {
                let end = (lead + STEP).saturating_sub(steps * STEP);
                end.saturating_sub(STEP)..end.min(frames.len())
            };
            for at in steps_behind(0) {
                run.prefetch(at + STEP);
                self.parse_upcoming(run.get(at), &mut window[at % WINDOW]);
            }
            for at in steps_behind(0) {
                prefetch_buckets(shard, &mut window[at % WINDOW], &mut victims, frames.len() - at);
            }
            for at in steps_behind(1) {
                self.prefetch_entries(shard, &mut window[at % WINDOW]);
            }
            for at in steps_behind(2) {
                self.prefetch_bytes(shard, &mut window[at % WINDOW]);
            }
            if self.tables.fib.len() > SMALL_FIB {
                for walk in steps_behind(2).filter_map(|at| window[at % WINDOW].fib_walk.as_ref()) {
                    walk.prefetch();
                }
            }
            for at in steps_behind(3) {
                self.note_output_start();
                let Upcoming { frame, face, hash, fib_walk, .. } = &window[at % WINDOW];
                if let Some(face) = face {
                    self.dispatch(shard, &RxPacket { face, wire: frames[at].1, frame, hash: *hash }, fib_walk.as_ref());
                }
            }
        }
    }

    /// A lone frame has nothing to overlap its waits with.
    #[inline(never)]
    fn run_frame(&mut self, shard: &mut MutexGuard<'_, Shard>, received: RxFrame<'_>) {
        self.note_output_start();
        let mut frame = Frame::IDLE;
        if let Some((face, hash)) = self.parse(received, &mut frame) {
            self.dispatch(shard, &RxPacket { face, wire: received.wire, frame: &frame, hash }, None);
        }
    }

    #[inline(always)]
    fn parse_upcoming<'f>(&self, received: RxFrame<'f>, packet: &mut Upcoming<'a, 'f>) {
        packet.fib_walk = None;
        match self.parse(received, &mut packet.frame) {
            Some((face, hash)) => {
                packet.face = Some(face);
                packet.hash = hash;
            }
            None => *packet = Upcoming::EMPTY,
        }
    }

    #[inline(always)]
    fn prefetch_entries(&self, shard: &Shard, packet: &mut Upcoming<'a, '_>) {
        let Shard { pit, cache, .. } = shard;
        match &packet.frame.packet {
            Packet::Interest(interest) => {
                packet.cs_slot = cache.prefetch_hit(packet.hash);
                packet.needs_fib_walk = self.tables.fib.len() > SMALL_FIB
                    && packet.cs_slot.is_none()
                    && self.remembered_lookup(interest.name()).is_none();
                if packet.needs_fib_walk {
                    self.tables.fib.prefetch_nodes(interest.name());
                }
            }
            Packet::Data(_) => {
                packet.pit_slot = pit.prefetch_entry(packet.hash);
                if let Some(victim) = packet.cs_slot {
                    cache.prefetch_victim(victim);
                }
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn prefetch_bytes(&self, shard: &Shard, packet: &mut Upcoming<'a, '_>) {
        match &packet.frame.packet {
            Packet::Interest(interest) => {
                if let Some(hit) = packet.cs_slot {
                    shard.cache.store.prefetch_packet(hit);
                } else if packet.needs_fib_walk {
                    let walk = self.tables.fib.walk(interest.name());
                    // Most names have the strategy of the one before.
                    if let Some(FibLookup { strategy, fixed_next_hop: None, .. }) = self.last_lookup {
                        let (name, seed) = (interest.name(), self.shared.seed);
                        strategy.prefetch(&UpcomingInterest { name, route_key: walk.hash, shard: shard.number, seed });
                    }
                    packet.fib_walk = Some(walk);
                }
            }
            Packet::Data(_) => {
                if let Some(slot) = packet.pit_slot {
                    shard.pit.prefetch_name(slot);
                }
            }
            _ => {}
        }
    }
}

#[inline(always)]
fn prefetch_buckets(shard: &mut Shard, packet: &mut Upcoming<'_, '_>, victims: &mut Victims, frames_left: usize) {
    shard.pit.prefetch_bucket(packet.hash);
    shard.cache.prefetch_bucket(packet.hash);
    match &packet.frame.packet {
        Packet::Interest(interest) => shard.pit.prefetch_dead_nonce(packet.hash, interest),
        Packet::Data(_) => {
            packet.cs_slot = victims.next(shard, frames_left);
            if let Some(victim) = packet.cs_slot {
                shard.cache.store.prefetch_victim_entry(victim);
            }
        }
        _ => {}
    }
}
