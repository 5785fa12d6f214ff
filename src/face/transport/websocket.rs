//! The sending half of a WebSocket face. Workers only queue frames; a task of the control plane takes and sends them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::sync::Notify;

use super::send_queue::{SendQueue, SendQueueBudget};
use super::{Transport, TxBurst};
use crate::face::counters::Counter;
use crate::face::peer::Peer;

pub(in crate::face) struct WebSocketTransport {
    queue: SendQueue,
    is_closed: AtomicBool,
    /// Notified when frames have been queued, and when the face has closed.
    pub changed: Notify,
}

impl WebSocketTransport {
    pub fn new(budget: &Arc<SendQueueBudget>) -> Arc<Self> {
        Arc::new(Self { queue: SendQueue::new(budget), is_closed: false.into(), changed: Notify::new() })
    }

    /// The next whole frames, back to back.
    pub fn take_frames(&self) -> Option<Vec<u8>> {
        self.queue.pop().map(|chunk| chunk.bytes)
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }
}

impl Transport for WebSocketTransport {
    fn send_burst(&self, burst: &mut TxBurst<'_>) {
        if self.is_closed() {
            burst.counters.add(Counter::SendErrors, burst.frame_count());
            return;
        }
        for output in burst.outputs.iter_mut() {
            output.is_delayed = self.queue.bytes() > 0;
            self.queue.push(burst.bytes, &output.frames, burst.counters);
        }
        self.changed.notify_one();
    }

    fn backlog(&self, _worker_id: usize, _peer: Peer) -> usize {
        self.queue.bytes()
    }

    fn queued_bytes(&self) -> usize {
        self.queue.bytes()
    }

    fn on_face_closed(&self) {
        self.is_closed.store(true, Relaxed);
        self.queue.clear();
        self.changed.notify_one();
    }
}
