//! What a worker runs packets through: its handle on the forwarder, its copies of the faces, and its timers.

use std::sync::Arc;
use std::time::Duration;

use super::coalesce::Coalescer;
use super::egress::{Egress, EgressContext};
use super::face_cache::FaceCache;
use super::load::LoadMeter;
use super::new_peers::NewPeers;
use super::pool::WorkerPool;
use crate::face::link::Reassembler;
use crate::face::table::FaceTable;
use crate::pipeline::{DiskAnswer, FaceId, Forwarder, Outbox, Time};

/// Output is sent once there is this much, while it is still in the processor's cache.
const FLUSH_BYTES: usize = 192 << 10;

pub(super) struct Engine {
    pub table: Arc<FaceTable>,
    pub pool: Arc<WorkerPool>,
    pub worker_id: usize,
    /// The clock is read once for each round.
    pub now: Time,
    pub forwarder: Forwarder,
    pub outbox: Outbox,
    pub faces: FaceCache,
    pub new_peers: NewPeers,
    pub reassembler: Reassembler,
    pub egress: Egress,
    pub coalescer: Coalescer,
    pub load_meter: LoadMeter,
}

impl Engine {
    pub fn new(
        table: Arc<FaceTable>,
        pool: Arc<WorkerPool>,
        worker_id: usize,
        forwarder: Forwarder,
        coalesce: Duration,
    ) -> Self {
        Self {
            now: table.clock.now(),
            table,
            pool,
            worker_id,
            forwarder,
            outbox: Outbox::default(),
            faces: FaceCache::default(),
            new_peers: NewPeers::default(),
            reassembler: Reassembler::default(),
            egress: Egress::default(),
            coalescer: Coalescer::new(coalesce),
            load_meter: LoadMeter::default(),
        }
    }

    pub fn read_clock(&mut self) {
        self.now = self.table.clock.now();
    }

    /// Runs whole frames through the forwarder. Every received frame comes this way.
    pub fn forward(&mut self, burst: &[(FaceId, &[u8])]) {
        self.forwarder.handle_burst(self.now, burst, &mut self.outbox);
        self.wake_owners();
        self.load_meter.count_frames(burst.len());
        self.coalescer.count_received(burst.len());
        if self.outbox.bytes().len() >= FLUSH_BYTES {
            self.flush();
        }
    }

    /// Goes on with Interests that have waited for the disk.
    pub fn forward_disk_answers(&mut self, answers: &[DiskAnswer]) {
        self.forwarder.handle_disk_answers(self.now, answers, &mut self.outbox);
        if self.outbox.bytes().len() >= FLUSH_BYTES {
            self.flush();
        }
    }

    /// Runs some of the frames that other workers have handed to this one. Returns whether there were any.
    pub fn forward_handed_frames(&mut self) -> bool {
        let frames = self.forwarder.handle_handoffs(self.now, &mut self.outbox);
        self.wake_owners();
        frames != 0
    }

    /// Runs the frames that this worker has handed to others and that are still waiting.
    pub fn finish_handoffs(&mut self) {
        self.forwarder.finish_handoffs(self.now, &mut self.outbox);
        self.wake_owners();
    }

    /// Wakes the workers that have been handed frames while they slept.
    #[inline]
    fn wake_owners(&mut self) {
        for worker_id in self.forwarder.take_wake_ups() {
            self.pool.mailboxes[worker_id].wake();
        }
    }

    /// Sends and empties the outbox.
    #[inline]
    pub fn flush(&mut self) {
        if self.outbox.is_empty() && !self.egress.has_pending() {
            return;
        }
        let mut cx = EgressContext {
            table: &self.table,
            pool: &self.pool,
            faces: &mut self.faces,
            worker_id: self.worker_id,
            now: self.now,
        };
        let delayed_data = self.egress.flush(&mut cx, &self.outbox);
        self.coalescer.count_delayed(delayed_data);
        self.outbox.clear();
    }

    /// Puts a liveness check in the outbox, for the flush that ends the round.
    pub fn send_check(&mut self, face: FaceId) {
        self.forwarder.send_check(self.now, face, &mut self.outbox);
    }

    /// Has the next flush send what a reliable link has due.
    pub fn schedule_link(&mut self, face: FaceId) {
        if let Some(slot) = self.faces.find(&self.table, face) {
            self.egress.schedule(&mut self.faces, slot);
        }
    }

    /// When [`run_timers`](Self::run_timers) next has something to do.
    #[inline]
    pub fn deadline(&self) -> Option<Time> {
        let deadlines =
            [self.forwarder.next_deadline(), self.reassembler.deadline(), self.egress.link_timers.deadline()];
        deadlines.into_iter().flatten().min()
    }

    #[inline]
    pub fn run_timers(&mut self) {
        let now = self.now;
        let is_due = |deadline: Option<Time>| deadline.is_some_and(|deadline| deadline <= now);
        if is_due(self.forwarder.next_deadline()) {
            self.forwarder.handle_timers(now, &mut self.outbox);
        }
        if is_due(self.reassembler.deadline()) {
            self.reassembler.expire(now, &self.table.counters);
        }
        if is_due(self.egress.link_timers.deadline()) {
            for face in self.egress.link_timers.take_due(now) {
                self.schedule_link(face);
            }
        }
        self.flush();
    }
}
