//! One worker's handle on the core.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwap;

use super::context::{PipelineCx, WorkerState};
use super::counters::Kind;
use super::disk::DiskAnswer;
use super::shared::Shared;
use super::{Control, Load, Lookup, Outbox, Settings, Tables};
use crate::table::{FaceId, Time, set_bits};
use crate::wire::{Data, Name};

/// The forwarding core, as one thread sees it.
///
/// Give it each frame that arrives, and call [`handle_timers`](Self::handle_timers) when
/// [`next_deadline`](Self::next_deadline) comes; any call may move that deadline. After each, send what is in the
/// outbox and clear it. Time must not run backwards. Frames are whole: fragmentation is the link's business.
pub struct Forwarder {
    shared: Arc<Shared>,
    tables: arc_swap::Cache<Arc<ArcSwap<Tables>>, Arc<Tables>>,
    /// Which set of counters it writes. That need not be its number in a group of workers.
    worker_id: usize,
    state: WorkerState,
    answers_taken: u64,
}

/// Data sent downstream, and the least that any of it was waited for.
pub(crate) struct Answers {
    pub count: u64,
    pub shortest_wait: Duration,
}

impl Drop for Forwarder {
    fn drop(&mut self) {
        self.shared.worker_id_users.lock()[self.worker_id] -= 1;
    }
}

impl Forwarder {
    /// A forwarder with no faces and no routes.
    pub fn new(settings: Settings) -> Self {
        Self::join(Arc::new(Shared::new(settings)))
    }

    pub(super) fn join(shared: Arc<Shared>) -> Self {
        let mut users = shared.worker_id_users.lock();
        let worker_id = (0..users.len()).min_by_key(|worker_id| users[*worker_id]).unwrap_or(0);
        users[worker_id] += 1;
        drop(users);
        Self {
            tables: arc_swap::Cache::new(shared.tables.clone()),
            worker_id,
            answers_taken: 0,
            state: WorkerState::new(&shared, worker_id),
            shared,
        }
    }

    /// The handle that changes and inspects it, and makes more workers.
    pub fn control(&self) -> Control {
        Control(self.shared.clone())
    }

    #[inline(always)]
    fn context<'a>(&'a mut self, now: Time, outbox: &'a mut Outbox) -> PipelineCx<'a> {
        let mut cx = PipelineCx::new(now, &self.shared, self.tables.load(), self.worker_id, &mut self.state, outbox);
        if cx.tables.hops_gained > cx.shared.hops_announced.load(Relaxed) {
            cx.announce_new_hops();
        }
        cx
    }

    /// Handles one frame that arrived on `face`.
    pub fn handle_packet(&mut self, now: Time, face: FaceId, frame: &[u8], outbox: &mut Outbox) {
        self.handle_burst(now, &[(face, frame)], outbox);
    }

    /// Handles frames that arrived together. The result is that of handling each in turn, but the waits for
    /// memory overlap and each lock is taken once.
    pub fn handle_burst(&mut self, now: Time, frames: &[(FaceId, &[u8])], outbox: &mut Outbox) {
        let mut cx = self.context(now, outbox);
        cx.run_burst(frames);
        cx.release_waiting_interests();
    }

    /// Ends the PIT entries that have expired, and wakes the strategies that asked for it.
    pub fn handle_timers(&mut self, now: Time, outbox: &mut Outbox) {
        self.context(now, outbox).run_timers();
    }

    /// Goes on with Interests that have waited for the disk.
    pub(crate) fn handle_disk_answers(&mut self, now: Time, answers: &[DiskAnswer], outbox: &mut Outbox) {
        let mut cx = self.context(now, outbox);
        for answer in answers {
            cx.on_disk_answer(answer);
        }
        cx.release_waiting_interests();
    }

    /// Asks the face's peer for a sign of life. Its answer shows in [`Control::evidence`].
    pub(crate) fn send_check(&mut self, now: Time, face: FaceId, outbox: &mut Outbox) {
        self.context(now, outbox).send_check(face);
    }

    /// The Interests that this worker has answered since the last call.
    pub(crate) fn take_answers(&mut self) -> Answers {
        let total = self.shared.counters[self.worker_id].traffic.sent[Kind::Data as usize].get();
        let count = total.wrapping_sub(std::mem::replace(&mut self.answers_taken, total));
        let shortest_wait = std::mem::replace(&mut self.state.shortest_wait, u64::MAX);
        Answers { count, shortest_wait: Duration::from_nanos(shortest_wait) }
    }

    /// When [`handle_timers`](Self::handle_timers) next has work for this worker. It may prove to have none.
    #[inline]
    pub fn next_deadline(&self) -> Option<Time> {
        self.state.deadlines.earliest()
    }
}

/// For the simulator; see [`cache_only`](super::cache_only).
impl Forwarder {
    pub(crate) fn prefetch_names<'n>(
        &mut self,
        names: impl Iterator<Item = Name<'n>>,
        hashes: &mut Vec<u64>,
        outbox: &mut Outbox,
    ) {
        self.context(Time::ZERO, outbox).prefetch_names(names, hashes);
    }

    #[inline]
    pub(crate) fn look_up_or_produce<'d>(
        &mut self,
        now: Time,
        lookup: &Lookup<'_>,
        produce: impl FnOnce() -> Data<'d>,
        outbox: &mut Outbox,
    ) -> bool {
        self.context(now, outbox).look_up_or_produce(lookup, produce)
    }
}

/// For the daemon's workers, which form a group and hand packets to the owners of their shards. These are public only
/// for the benchmarks, and may change.
///
/// Unless a member's load is light, a burst's output may come from other members, and is in order only within each name.
#[doc(hidden)]
impl Forwarder {
    /// Joins the group of this forwarder's workers. All must join before any handles a packet, and none may leave.
    /// They are numbered as they join, and own the shard of that number.
    /// A member counts as asleep until it calls [`wake`](Self::wake).
    pub fn join_group(&mut self) {
        if self.shared.shards.len() > 1 {
            self.state.handoff.join_group(&self.shared);
        }
    }

    /// Handles some of the packets that others have handed to this worker, as every burst does too. Returns how many.
    pub fn handle_handoffs(&mut self, now: Time, outbox: &mut Outbox) -> usize {
        self.state.handoff.frames_taken = 0;
        if self.state.handoff.is_in_group() {
            let mut cx = self.context(now, outbox);
            cx.run_inbox();
            cx.flush_batches();
            cx.release_waiting_interests();
        }
        self.state.handoff.frames_taken
    }

    /// Runs, here and now, the packets that this worker has handed to others and that are still waiting.
    pub fn finish_handoffs(&mut self, now: Time, outbox: &mut Outbox) {
        if self.state.handoff.is_in_group() {
            let mut cx = self.context(now, outbox);
            cx.finish_handoffs();
            cx.release_waiting_interests();
        }
    }

    /// Whether, since the last call, this worker has been handed packets by one that is overloaded.
    pub fn take_expects_handoffs(&mut self) -> bool {
        std::mem::take(&mut self.state.handoff.expects_more)
    }

    /// Says how busy this worker is, which decides whether it hands packets to others.
    pub fn set_load(&mut self, load: Load) {
        self.state.handoff.load = load;
    }

    /// The members that the caller must wake, since this worker has handed them packets while they slept.
    pub fn take_wake_ups(&mut self) -> impl Iterator<Item = usize> + use<> {
        set_bits(std::mem::take(&mut self.state.handoff.to_wake))
    }

    /// Says that this worker is about to sleep. If it returns `false`, packets wait for it and it must not.
    pub fn try_sleep(&self) -> bool {
        self.state.handoff.try_sleep(&self.shared)
    }

    /// Says that this worker is awake, and will call [`handle_handoffs`](Self::handle_handoffs) until it sleeps again.
    pub fn wake(&self) {
        self.state.handoff.wake(&self.shared);
    }
}
