//! Gives a reliable link one writer.
//!
//! If two workers sent on it, their frames could leave in another order than that of their TxSequences, which the peer
//! would take for loss. So only the worker that receives from the link sends on it, and the others leave it their
//! frames.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::frames::FrameBuffer;
use crate::face::counters::{Counter, Counters};

const MAX_PENDING_BYTES: usize = 4 << 20;
const NOBODY: usize = usize::MAX;

pub(in crate::face) struct LinkWriter {
    worker_id: AtomicUsize,
    pending: Mutex<Pending>,
}

#[derive(Default)]
struct Pending {
    frames: FrameBuffer,
    /// The worker that has been told of them.
    notified: Option<usize>,
}

impl LinkWriter {
    pub(super) fn new() -> Self {
        Self { worker_id: NOBODY.into(), pending: Mutex::default() }
    }

    /// Makes this worker the writer, since the link's frames reach it.
    #[inline]
    pub fn claim(&self, worker_id: usize) {
        if self.worker_id.load(Relaxed) != worker_id {
            self.worker_id.store(worker_id, Relaxed);
        }
    }

    /// The writer. Until a frame has arrived, that is the first worker to ask.
    #[inline]
    pub fn get(&self, asking_worker: usize) -> usize {
        match self.worker_id.load(Relaxed) {
            NOBODY => {
                self.worker_id.compare_exchange(NOBODY, asking_worker, Relaxed, Relaxed).err().unwrap_or(asking_worker)
            }
            writer => writer,
        }
    }

    /// Leaves frames for `writer`. Returns whether it has to be told, which may be so even with no new frames.
    pub fn leave(&self, writer: usize, buffer: &[u8], frames: &[Range<usize>], counters: &Counters) -> bool {
        let mut pending = self.pending.lock();
        for frame in frames {
            if pending.frames.bytes.len() + frame.len() <= MAX_PENDING_BYTES {
                pending.frames.push_encoded(&buffer[frame.clone()]);
            } else {
                counters.add(Counter::SendQueueDrops, 1);
            }
        }
        !pending.frames.ranges.is_empty() && pending.notified.replace(writer) != Some(writer)
    }

    /// Exchanges the frames that others have left for the emptied `buffer`.
    pub fn take(&self, buffer: &mut FrameBuffer) {
        buffer.bytes.clear();
        buffer.ranges.clear();
        let mut pending = self.pending.lock();
        if pending.notified.take().is_some() {
            std::mem::swap(&mut pending.frames, buffer);
        }
    }
}
