//! The pieces that were read last. Workers answer from these.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::piece::{LARGE_BUFFER, Piece, PieceId, Records};

const RUN_BYTES: usize = 48 << 20;
const DIRECTORY_BYTES: usize = 16 << 20;
/// Reading ahead stops here, or it would push out runs before their turn comes.
pub const MAX_UNUSED_RUNS: usize = RUN_BYTES / LARGE_BUFFER / 2;
const MAX_SPARE_BUFFERS: usize = 16;
/// A read that has failed is not tried again for this long.
const RETRY_AFTER: Duration = Duration::from_secs(2);

/// Pieces leave in the order in which they came. Popular packets move to the memory cache, which has better policies.
#[derive(Default)]
struct Fifo {
    pieces: HashMap<PieceId, Arc<Piece>>,
    order: VecDeque<PieceId>,
    bytes: usize,
}

impl Fifo {
    /// Returns those that have left, for the caller to drop outside the lock.
    fn insert(&mut self, id: PieceId, piece: Arc<Piece>, max_bytes: usize) -> Vec<Arc<Piece>> {
        self.bytes += piece.memory();
        let mut gone = Vec::from_iter(self.pieces.insert(id, piece));
        match gone.first() {
            Some(replaced) => self.bytes -= replaced.memory(),
            None => self.order.push_back(id),
        }
        while self.bytes > max_bytes
            && self.order.len() > 1
            && let Some(oldest) = self.order.pop_front().and_then(|id| self.pieces.remove(&id))
        {
            self.bytes -= oldest.memory();
            gone.push(oldest);
        }
        gone
    }
}

#[derive(Default)]
pub struct Buffers {
    /// Apart, so that a stream of runs does not push out the directories.
    runs: Mutex<Fifo>,
    directories: Mutex<Fifo>,
    unused_runs: AtomicUsize,
    /// Memory of this size would otherwise be mapped and cleared for each read.
    spare: Mutex<Vec<Vec<u8>>>,
}

impl Buffers {
    pub fn get(&self, id: PieceId) -> Option<Arc<Piece>> {
        let fifo = if id.is_run() { &self.runs } else { &self.directories };
        let piece = fifo.lock().pieces.get(&id)?.clone();
        match *piece {
            Piece::Unreadable(when) if when.elapsed() > RETRY_AFTER => None,
            _ => Some(piece),
        }
    }

    pub fn insert(&self, id: PieceId, piece: Piece) {
        if matches!(piece, Piece::Run(_)) {
            self.unused_runs.fetch_add(1, Relaxed);
        }
        let (fifo, max_bytes) =
            if id.is_run() { (&self.runs, RUN_BYTES) } else { (&self.directories, DIRECTORY_BYTES) };
        let gone = fifo.lock().insert(id, Arc::new(piece), max_bytes);
        for piece in gone {
            if let Piece::Run(run) = &*piece {
                self.mark_used(run);
            }
            if let Ok(Piece::Run(Records { bytes, .. })) = Arc::try_unwrap(piece) {
                let mut spare = self.spare.lock();
                if bytes.len() == LARGE_BUFFER && spare.len() < MAX_SPARE_BUFFERS {
                    spare.push(bytes);
                }
            }
        }
    }

    /// Returns whether this is the run's first use.
    pub fn mark_used(&self, run: &Records) -> bool {
        let is_first = !run.was_used.load(Relaxed) && !run.was_used.swap(true, Relaxed);
        if is_first {
            self.unused_runs.fetch_sub(1, Relaxed);
        }
        is_first
    }

    pub fn unused_runs(&self) -> usize {
        self.unused_runs.load(Relaxed)
    }

    pub fn large_buffer(&self) -> Vec<u8> {
        let spare = self.spare.lock().pop();
        spare.unwrap_or_else(|| vec![0; LARGE_BUFFER])
    }

    pub fn memory(&self) -> usize {
        let runs = self.runs.lock().bytes;
        let directories = self.directories.lock().bytes;
        runs + directories + self.spare.lock().len() * LARGE_BUFFER
    }
}
