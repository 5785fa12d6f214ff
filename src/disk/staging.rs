//! What waits for the writer: copies of admitted Data, and requests from the control plane.

use std::io;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::erase::Erased;
use super::format::RecordHeader;
use crate::wire::NameBuf;

/// If the disk is this far behind, arriving Data is not kept.
pub const MAX_STAGED_BYTES: usize = 64 << 20;
const CHUNK_BYTES: usize = 1 << 20;
/// Records gather until there are this many full chunks, or for this long. More of them make longer runs.
const BATCH_CHUNKS: usize = 8;
const BATCH_TIME: Duration = Duration::from_millis(500);
/// Empty chunks are kept for use again until nothing has come for this long.
const IDLE_TIME: Duration = Duration::from_secs(2);
const MAX_REQUESTS: usize = 16;

/// Each is carried out after the records that came before it have been written.
pub enum Request {
    Erase {
        prefix: NameBuf,
        limit: u64,
        reply: Sender<io::Result<Erased>>,
    },
    /// The sender is dropped when it is its turn.
    Flush(Sender<()>),
}

#[derive(Default)]
pub struct Batch {
    /// Each holds whole records, without their checksums.
    pub chunks: Vec<Vec<u8>>,
    pub requests: Vec<Request>,
    pub new_capacity: Option<u64>,
    pub is_last: bool,
}

#[derive(Default)]
struct State {
    batch: Batch,
    /// When the batch got its first record.
    since: Option<Instant>,
    /// How many chunks the writer has.
    chunks_taken: usize,
    spare: Vec<Vec<u8>>,
}

impl State {
    fn bytes(&self) -> usize {
        (self.batch.chunks.len() + self.chunks_taken) * CHUNK_BYTES
    }

    fn is_due(&self) -> bool {
        let Batch { chunks, requests, new_capacity, is_last } = &self.batch;
        let is_old = self.since.is_some_and(|since| since.elapsed() >= BATCH_TIME);
        is_old || chunks.len() > BATCH_CHUNKS || !requests.is_empty() || new_capacity.is_some() || *is_last
    }
}

#[derive(Default)]
pub struct Staging {
    state: Mutex<State>,
    changed: Condvar,
}

impl Staging {
    /// Returns `false` if there is no room.
    pub fn push(&self, header: RecordHeader, packet: &[u8]) -> bool {
        let mut state = self.state.lock();
        if state.batch.chunks.last().is_none_or(|chunk| chunk.len() + header.record_size() > CHUNK_BYTES) {
            if state.bytes() >= MAX_STAGED_BYTES {
                return false;
            }
            let chunk = state.spare.pop().unwrap_or_else(|| Vec::with_capacity(CHUNK_BYTES));
            state.batch.chunks.push(chunk);
            if state.since.is_none() || state.is_due() {
                state.since.get_or_insert_with(Instant::now);
                self.changed.notify_one();
            }
        }
        if let Some(chunk) = state.batch.chunks.last_mut() {
            chunk.extend_from_slice(&header.encode());
            chunk.extend_from_slice(packet);
        }
        true
    }

    /// If too many wait already, the request is dropped, which its sender sees.
    pub fn request(&self, request: Request) {
        self.change(|batch| {
            if batch.requests.len() < MAX_REQUESTS {
                batch.requests.push(request);
            }
        });
    }

    pub fn change(&self, change: impl FnOnce(&mut Batch)) {
        change(&mut self.state.lock().batch);
        self.changed.notify_one();
    }

    /// Blocks until a batch is due. Its chunks count against the limit until they are [given back](Self::give_back).
    pub fn take(&self) -> Batch {
        let mut state = self.state.lock();
        while !state.is_due() {
            match state.since {
                Some(since) => drop(self.changed.wait_until(&mut state, since + BATCH_TIME)),
                None if state.spare.is_empty() => self.changed.wait(&mut state),
                None => {
                    if self.changed.wait_for(&mut state, IDLE_TIME).timed_out() {
                        state.spare.clear();
                    }
                }
            }
        }
        // A backlog is taken in parts, so that its room comes free in parts. The last chunk is still being filled.
        let must_take_all = !state.batch.requests.is_empty() || state.batch.is_last;
        let batch = if state.batch.chunks.len() > BATCH_CHUNKS && !must_take_all {
            let chunks = state.batch.chunks.drain(..BATCH_CHUNKS).collect();
            Batch { chunks, new_capacity: state.batch.new_capacity.take(), ..Batch::default() }
        } else {
            std::mem::take(&mut state.batch)
        };
        state.since = (!state.batch.chunks.is_empty()).then(Instant::now);
        state.chunks_taken += batch.chunks.len();
        batch
    }

    pub fn give_back(&self, chunks: Vec<Vec<u8>>) {
        let mut state = self.state.lock();
        state.chunks_taken -= chunks.len();
        for mut chunk in chunks {
            chunk.clear();
            state.spare.push(chunk);
        }
    }

    pub fn bytes(&self) -> usize {
        self.state.lock().bytes()
    }
}
