//! The frames that wait for a slow reader on a Unix, TCP or WebSocket connection.
//!
//! A full queue drops new frames. When all queues together are over their limit, the longest is emptied.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::face::counters::{Counter, Counters};
use crate::face::options::Limits;

/// A queue grows and shrinks by pieces of this size.
const CHUNK_BYTES: usize = 32 << 10;

/// The limits that all send queues of a router share.
#[derive(Default)]
pub(in crate::face) struct SendQueueBudget {
    max_queue_bytes: AtomicUsize,
    max_total_bytes: AtomicUsize,
    total_bytes: AtomicUsize,
    last_id: AtomicU64,
    queues: Mutex<HashMap<u64, Arc<Mutex<Chunks>>>>,
}

impl SendQueueBudget {
    pub fn set_limits(&self, limits: &Limits) {
        self.max_queue_bytes.store(limits.send_queue_bytes, Relaxed);
        self.max_total_bytes.store(limits.total_send_queue_bytes, Relaxed);
    }

    pub fn total_bytes(&self) -> usize {
        self.total_bytes.load(Relaxed)
    }

    /// Keeps only the first chunk of the longest queue, since that one may be partly written.
    #[cold]
    fn shed_longest_queue(&self, counters: &Counters) {
        let queues = self.queues.lock();
        let Some(longest) = queues.values().max_by_key(|chunks| chunks.lock().bytes) else { return };
        let mut longest = longest.lock();
        while longest.list.len() > 1
            && let Some(chunk) = longest.list.pop_back()
        {
            longest.bytes -= chunk.unwritten().len();
            self.total_bytes.fetch_sub(chunk.unwritten().len(), Relaxed);
            counters.add(Counter::SendQueueDrops, chunk.frames);
        }
    }
}

/// Bytes that end where a frame ends.
pub(super) struct Chunk {
    pub bytes: Vec<u8>,
    /// How many of the bytes the connection has taken.
    pub written: usize,
    frames: usize,
}

impl Chunk {
    pub fn unwritten(&self) -> &[u8] {
        &self.bytes[self.written..]
    }
}

#[derive(Default)]
struct Chunks {
    list: VecDeque<Chunk>,
    /// The unwritten bytes in `list`.
    bytes: usize,
}

impl Chunks {
    fn push(&mut self, frame: &[u8]) {
        self.bytes += frame.len();
        if let Some(last) = self.list.back_mut()
            && last.bytes.len() + frame.len() <= CHUNK_BYTES
        {
            last.bytes.extend_from_slice(frame);
            last.frames += 1;
            return;
        }
        let mut bytes = Vec::with_capacity(CHUNK_BYTES);
        bytes.extend_from_slice(frame);
        self.list.push_back(Chunk { bytes, written: 0, frames: 1 });
    }
}

/// One connection's queue. Any thread may push, and one at a time may take.
pub(super) struct SendQueue {
    id: u64,
    chunks: Arc<Mutex<Chunks>>,
    budget: Arc<SendQueueBudget>,
}

impl SendQueue {
    pub fn new(budget: &Arc<SendQueueBudget>) -> Self {
        let id = budget.last_id.fetch_add(1, Relaxed);
        let chunks = Arc::<Mutex<Chunks>>::default();
        budget.queues.lock().insert(id, chunks.clone());
        Self { id, chunks, budget: budget.clone() }
    }

    pub fn bytes(&self) -> usize {
        self.chunks.lock().bytes
    }

    /// Appends those of the frames in `buffer` that fit, and counts the others as dropped.
    pub fn push(&self, buffer: &[u8], frames: &[Range<usize>], counters: &Counters) {
        let mut chunks = self.chunks.lock();
        let room = self.budget.max_queue_bytes.load(Relaxed).saturating_sub(chunks.bytes);
        let added = append_within(room, &mut chunks, buffer, frames, counters);
        self.budget.total_bytes.fetch_add(added, Relaxed);
        drop(chunks);
        self.enforce_total_limit(counters);
    }

    /// Puts what a write left over in front of what has been queued since the write began.
    ///
    /// `partial` is the rest of a frame that is partly written. It must be finished, whatever the limit.
    pub fn push_front(&self, partial: &[u8], buffer: &[u8], frames: &[Range<usize>], counters: &Counters) {
        let mut front = Chunks::default();
        if !partial.is_empty() {
            front.push(partial);
        }
        let room = self.budget.max_queue_bytes.load(Relaxed).saturating_sub(self.bytes() + partial.len());
        append_within(room, &mut front, buffer, frames, counters);
        self.put_back(front.list.into_iter());
        self.enforce_total_limit(counters);
    }

    fn enforce_total_limit(&self, counters: &Counters) {
        if self.budget.total_bytes() > self.budget.max_total_bytes.load(Relaxed) {
            self.budget.shed_longest_queue(counters);
        }
    }

    /// Takes the oldest chunk.
    pub fn pop(&self) -> Option<Chunk> {
        let mut chunks = self.chunks.lock();
        let chunk = chunks.list.pop_front()?;
        chunks.bytes -= chunk.unwritten().len();
        self.budget.total_bytes.fetch_sub(chunk.unwritten().len(), Relaxed);
        Some(chunk)
    }

    /// Returns chunks to the front of the queue, in their order.
    pub fn put_back(&self, unwritten: impl DoubleEndedIterator<Item = Chunk>) {
        let mut chunks = self.chunks.lock();
        for chunk in unwritten.rev() {
            chunks.bytes += chunk.unwritten().len();
            self.budget.total_bytes.fetch_add(chunk.unwritten().len(), Relaxed);
            chunks.list.push_front(chunk);
        }
    }

    pub fn clear(&self) {
        let dropped = std::mem::take(&mut *self.chunks.lock());
        self.budget.total_bytes.fetch_sub(dropped.bytes, Relaxed);
    }
}

/// Appends the frames that fit in `room` bytes, counts the others as dropped, and returns the bytes appended.
fn append_within(room: usize, to: &mut Chunks, buffer: &[u8], frames: &[Range<usize>], counters: &Counters) -> usize {
    let mut added = 0;
    let mut dropped = 0;
    for frame in frames {
        if added + frame.len() <= room {
            to.push(&buffer[frame.clone()]);
            added += frame.len();
        } else {
            dropped += 1;
        }
    }
    counters.add(Counter::SendQueueDrops, dropped);
    added
}

impl Drop for SendQueue {
    fn drop(&mut self) {
        self.clear();
        self.budget.queues.lock().remove(&self.id);
    }
}
