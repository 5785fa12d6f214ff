//! Handing packets to the worker that owns their shard, so that a shard's memory stays with one processor.
//!
//! The daemon's workers form a *group*, in which worker `n` owns shard `n`. Every other worker has a ring into that
//! shard, on which it sends batches of copied frames, and a ring on which the emptied batches come back. Each ring has
//! one writer, and is read by whoever holds the shard's lock. That is usually the owner. But a sender runs its packets
//! itself when
//!
//! - its [`Load`] is too low for a second thread to be worth the copying, or worth waking; or
//! - the ring is full, which slows the sender down and drops nothing.
//!
//! It then first runs what it has left in the ring, so the packets of one name keep their order. A worker outside a
//! group has no rings, and always runs its packets itself.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::fence;

use parking_lot::{Mutex, MutexGuard};
use rtrb::{Consumer, Producer, PushError, RingBuffer};

use super::DropReason;
use super::burst::MAX_RUN;
use super::context::PipelineCx;
use super::prefix_matching::Progress;
use super::rx::{RxFrames, RxPacket};
use super::shared::{Shard, Shared};
use crate::sys::memory::append;
use crate::table::{Face, FaceId, set_bits};
use crate::wire::{Frame, Name, Packet};

/// The batches that one worker may have waiting for one shard.
const RING_BATCHES: usize = 16;
/// An owner takes no further batch in one call once it has this many frames, so that its own sockets get their turn.
const MAX_FRAMES_PER_CALL: usize = 4 * MAX_RUN;
/// An emptied batch keeps a buffer of at most this size, divided by the number of shards.
const KEPT_BYTES: usize = 2 << 20;

/// How much a worker has to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Load {
    /// It runs all its packets itself, in the order in which they came.
    #[default]
    Light,
    /// It hands packets to the owners that are awake anyway.
    Busy,
    /// It has no time to spare, and wakes the owners.
    Overloaded,
}

/// A frame in a batch.
struct CopiedFrame {
    face: FaceId,
    start: u32,
    len: u32,
    hash: u64,
}

impl CopiedFrame {
    /// Appends the frame to a batch's bytes.
    #[inline(always)]
    fn new(face: FaceId, wire: &[u8], hash: u64, bytes: &mut Vec<u8>) -> Self {
        let start = bytes.len() as u32;
        append(bytes, wire);
        Self { face, start, len: wire.len() as u32, hash }
    }

    #[inline]
    fn wire<'b>(&self, bytes: &'b [u8]) -> &'b [u8] {
        &bytes[self.start as usize..][..self.len as usize]
    }
}

/// What one worker has for one shard.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    /// Frames as they were received.
    received: Vec<CopiedFrame>,
    /// Frames that have been to another shard already.
    resumed: Vec<(CopiedFrame, Progress)>,
    sender_is_overloaded: bool,
    /// Of the sender's tables. Older ones may lack the frames' faces.
    tables_version: u64,
}

impl Batch {
    fn clear(&mut self, max_kept_bytes: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(max_kept_bytes);
        self.received.clear();
    }
}

/// The sender's ends of the two rings between a worker and a shard.
struct RingSender {
    filled: Producer<Batch>,
    emptied: Consumer<Batch>,
}

/// The shard's ends.
pub struct RingReceiver {
    filled: Consumer<Batch>,
    emptied: Producer<Batch>,
}

/// A worker's place in a group.
struct Membership {
    /// Its number in the group, which is that of its ring into each shard.
    number: usize,
    /// By shard. The mutex is never locked: it keeps a `Forwarder` `Sync`, which the rings' ends are not.
    rings: Mutex<Vec<RingSender>>,
    /// The ring into its own shard that it reads first next time.
    next_ring: usize,
}

/// What one worker keeps in order to hand packets to other shards.
pub struct Handoff {
    membership: Option<Membership>,
    /// By shard: the batches that are being filled.
    outgoing: Box<[Batch]>,
    /// A bit for each of them that is not empty.
    unsent: u64,
    /// The batches that are being run, and the rings that they came from.
    running: Vec<Batch>,
    running_from: Vec<usize>,
    /// How many frames it has taken from its own shard's rings.
    pub frames_taken: usize,
    /// Whether one of them came from a worker that is overloaded.
    pub expects_more: bool,
    pub load: Load,
    /// A bit for each worker that has been handed packets while it slept.
    pub to_wake: u64,
}

impl Handoff {
    pub fn new(shards: usize) -> Self {
        Self {
            membership: None,
            outgoing: (0..shards).map(|_| Batch::default()).collect(),
            unsent: 0,
            running: Vec::new(),
            running_from: Vec::new(),
            frames_taken: 0,
            expects_more: false,
            load: Load::default(),
            to_wake: 0,
        }
    }

    /// Makes the worker the next member of the forwarder's group, with a ring into every shard.
    pub fn join_group(&mut self, shared: &Shared) {
        let mut membership = Membership { number: 0, rings: Mutex::default(), next_ring: 0 };
        for shard in &shared.shards {
            let (filled_in, filled_out) = RingBuffer::new(RING_BATCHES);
            let (emptied_in, emptied_out) = RingBuffer::new(RING_BATCHES + 2);
            let inbox = &mut shard.lock().inbox;
            membership.number = inbox.len();
            membership.rings.get_mut().push(RingSender { filled: filled_in, emptied: emptied_out });
            inbox.push(RingReceiver { filled: filled_out, emptied: emptied_in });
        }
        self.membership = Some(membership);
    }

    /// Whether the frames that it sends must be in the order of those that it received, as they are with one shard.
    #[inline]
    pub fn keeps_order(&self) -> bool {
        self.membership.is_none() || self.load == Load::Light
    }

    #[inline]
    pub fn is_in_group(&self) -> bool {
        self.membership.is_some()
    }

    /// There may be more workers than shards, so some own none.
    #[inline]
    pub fn own_shard(&self) -> Option<usize> {
        self.membership.as_ref().map(|member| member.number).filter(|number| *number < self.outgoing.len())
    }

    /// A bit for each shard for which it has batches in a ring.
    pub fn shards_with_backlog(&mut self) -> u64 {
        let rings = self.membership.iter_mut().flat_map(|member| member.rings.get_mut());
        rings.rev().fold(0, |shards, ring| shards << 1 | u64::from(ring.filled.slots() < RING_BATCHES))
    }

    pub fn add_frames(&mut self, shard: usize, run: RxFrames<'_, '_>) {
        let Batch { bytes, received, .. } = &mut self.outgoing[shard];
        let frames = run.frames.iter().zip(run.hashes);
        received.extend(frames.map(|(&(face, wire), hash)| CopiedFrame::new(face, wire, *hash, bytes)));
        self.unsent |= 1 << shard;
    }

    /// Announces that the worker is about to sleep. Returns `false`, and it must not, if packets wait for it.
    pub fn try_sleep(&self, shared: &Shared) -> bool {
        let Some(own) = self.own_shard() else { return true };
        shared.owner_is_awake[own].store(false, Relaxed);
        // With the fence in `hand_off`: either this worker sees the batch, or the sender sees that it sleeps.
        fence(SeqCst);
        let has_work = shared.shards[own].lock().inbox.iter().any(|ring| !ring.filled.is_empty());
        if has_work {
            self.wake(shared);
        }
        !has_work
    }

    pub fn wake(&self, shared: &Shared) {
        if let Some(own) = self.own_shard() {
            // A needless write would take the cache line from the senders that read it.
            if !shared.owner_is_awake[own].load(Relaxed) {
                shared.owner_is_awake[own].store(true, Relaxed);
            }
        }
    }

    /// Puts a batch on the ring into a shard, or gives it back if that is full.
    fn hand_off(&mut self, shared: &Shared, shard: usize, mut batch: Batch) -> Result<(), Batch> {
        batch.sender_is_overloaded = self.load == Load::Overloaded;
        let Some(membership) = &mut self.membership else { return Err(batch) };
        let ring = &mut membership.rings.get_mut()[shard];
        ring.filled.push(batch).map_err(|PushError::Full(batch)| batch)?;
        if let Ok(mut emptied) = ring.emptied.pop() {
            emptied.clear(KEPT_BYTES / shared.shards.len());
            self.outgoing[shard] = emptied;
        }
        fence(SeqCst);
        let is_awake = &shared.owner_is_awake[shard];
        // Of several senders, only the first wakes it.
        if !is_awake.load(Relaxed) && !is_awake.swap(true, Relaxed) {
            self.to_wake |= 1 << shard;
        }
        Ok(())
    }
}

impl PipelineCx<'_> {
    /// Whether received frames for this shard go in its batch, rather than running here and now.
    #[inline]
    pub(super) fn should_hand_off(&self, shard: usize) -> bool {
        // Nothing may overtake the frames that are in the batch already.
        self.state.handoff.unsent & 1 << shard != 0 || self.prefers_owner(shard)
    }

    #[inline]
    fn prefers_owner(&self, shard: usize) -> bool {
        let handoff = &self.state.handoff;
        let is_anothers = handoff.membership.as_ref().is_some_and(|member| member.number != shard);
        is_anothers
            && match handoff.load {
                Load::Light => false,
                Load::Busy => self.shared.owner_is_awake[shard].load(Relaxed),
                Load::Overloaded => true,
            }
    }

    /// Has a packet go on in another shard, once this one is unlocked.
    pub(super) fn pass_to_shard(&mut self, shard: usize, rx: &RxPacket<'_>, progress: Progress) {
        let Batch { bytes, resumed, .. } = &mut self.state.handoff.outgoing[shard];
        resumed.push((CopiedFrame::new(rx.face.id, rx.wire, rx.hash, bytes), progress));
        self.state.handoff.unsent |= 1 << shard;
    }

    /// Hands each batch that this worker has filled to its shard's owner, or else runs it.
    pub(super) fn flush_batches(&mut self) {
        while let Some(number) = set_bits(self.state.handoff.unsent).next() {
            self.state.handoff.unsent &= !(1 << number);
            let mut batch = std::mem::take(&mut self.state.handoff.outgoing[number]);
            if self.prefers_owner(number) {
                batch.tables_version = self.tables.version;
                let frames = batch.received.len() + batch.resumed.len();
                match self.state.handoff.hand_off(self.shared, number, batch) {
                    Ok(()) => {
                        self.counters.handoffs.add(frames as u64);
                        continue;
                    }
                    Err(refused) => batch = refused,
                }
                self.counters.full_rings.add(1);
            }
            let mut shard = self.shared.shards[number].lock();
            self.catch_up(&mut shard);
            self.run_batches(&mut shard, std::slice::from_mut(&mut batch));
            self.leave_shard(&mut shard);
            // Its buffers are used again, unless running it has started a new batch for this shard.
            if self.state.handoff.unsent & 1 << number == 0 {
                batch.clear(KEPT_BYTES / self.shared.shards.len());
                self.state.handoff.outgoing[number] = batch;
            }
        }
        if let Some(filters) = &mut self.state.cached_prefixes {
            filters.refresh();
        }
    }

    /// Runs what this worker has left in any ring, and hands nothing on.
    pub(super) fn finish_handoffs(&mut self) {
        let load = std::mem::replace(&mut self.state.handoff.load, Load::Light);
        for shard in &self.shared.shards {
            let mut shard = shard.lock();
            self.catch_up(&mut shard);
            self.leave_shard(&mut shard);
        }
        self.flush_batches();
        self.state.handoff.load = load;
    }

    /// Runs one batch from each ring into the worker's own shard, taking the rings in turn.
    pub(super) fn run_inbox(&mut self) {
        let handoff = &mut self.state.handoff;
        let (Some(own), Some(membership)) = (handoff.own_shard(), &mut handoff.membership) else { return };
        let mut shard = self.shared.shards[own].lock();
        let mut frames = 0;
        for _ in 0..shard.inbox.len() {
            let ring = membership.next_ring;
            membership.next_ring = if ring + 1 == shard.inbox.len() { 0 } else { ring + 1 };
            // A batch that needs newer tables waits for the next call, which loads them.
            let filled = &mut shard.inbox[ring].filled;
            if filled.peek().is_ok_and(|batch| batch.tables_version <= self.tables.version)
                && let Ok(batch) = filled.pop()
            {
                frames += batch.received.len() + batch.resumed.len();
                handoff.expects_more |= batch.sender_is_overloaded;
                handoff.running.push(batch);
                handoff.running_from.push(ring);
                if frames >= MAX_FRAMES_PER_CALL {
                    break;
                }
            }
        }
        if frames != 0 {
            self.state.handoff.frames_taken += frames;
            self.run_taken_batches(&mut shard);
            self.leave_shard(&mut shard);
        }
    }

    /// Runs what this worker has handed to a shard and its owner has not yet run, so that nothing overtakes it.
    #[inline]
    pub(super) fn catch_up(&mut self, shard: &mut MutexGuard<'_, Shard>) {
        let handoff = &mut self.state.handoff;
        let Some(membership) = &handoff.membership else { return };
        while let Ok(batch) = shard.inbox[membership.number].filled.pop() {
            handoff.running.push(batch);
            handoff.running_from.push(membership.number);
        }
        if !handoff.running.is_empty() {
            self.run_taken_batches(shard);
        }
    }

    fn run_taken_batches(&mut self, shard: &mut MutexGuard<'_, Shard>) {
        let mut batches = std::mem::take(&mut self.state.handoff.running);
        self.run_batches(shard, &mut batches);
        for (mut batch, ring) in batches.drain(..).zip(self.state.handoff.running_from.drain(..)) {
            // A batch of large Data gives its memory back now, since its sender may never use it again.
            batch.bytes.clear();
            batch.bytes.shrink_to(KEPT_BYTES / self.shared.shards.len());
            // If the sender has enough emptied batches already, this one is freed.
            shard.inbox[ring].emptied.push(batch).ok();
        }
        self.state.handoff.running = batches;
    }

    fn run_batches(&mut self, shard: &mut MutexGuard<'_, Shard>, batches: &mut [Batch]) {
        let (mut frames, mut hashes, mut len) = ([(FaceId(0), &[][..]); MAX_RUN], [0; MAX_RUN], 0);
        for batch in batches.iter() {
            for copied in &batch.received {
                frames[len] = (copied.face, copied.wire(&batch.bytes));
                hashes[len] = copied.hash;
                len += 1;
                if len == MAX_RUN {
                    self.run_frames(shard, RxFrames { frames: &frames, hashes: &hashes });
                    len = 0;
                }
            }
        }
        self.run_frames(shard, RxFrames { frames: &frames[..len], hashes: &hashes[..len] });

        for Batch { bytes, resumed, .. } in batches.iter_mut().filter(|batch| !batch.resumed.is_empty()) {
            for (copied, progress) in resumed.drain(..) {
                self.resume_frame(shard, &copied, copied.wire(bytes), progress);
            }
        }
    }

    fn resume_frame(&mut self, shard: &mut Shard, copied: &CopiedFrame, wire: &[u8], progress: Progress) {
        let mut frame = Frame::IDLE;
        if frame.read(wire).is_err() {
            return;
        }
        let stand_in;
        let face = match (self.tables.faces.get(copied.face), &frame.packet) {
            (Some(face), _) => face,
            // It may carry downstreams whose PIT entries are gone, so it must go on though its producer has left.
            (None, Packet::Data(_)) => {
                stand_in = Face::closed(copied.face);
                &stand_in
            }
            (None, _) => return self.drop(DropReason::UnknownFace, Some(copied.face), Name::ROOT),
        };
        self.resume(shard, &RxPacket { face, wire, frame: &frame, hash: copied.hash }, progress);
    }
}
