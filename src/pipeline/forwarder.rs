//! One worker's handle on the core.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwap;

use super::counters::Kind;
use super::pass::{Pass, Scratch};
use super::shared::Shared;
use super::{Control, Outbox, Settings, Tables};
use crate::table::{FaceId, Time};

/// The forwarding core, as one thread sees it.
///
/// Give it each frame that arrives, and call [`handle_timers`](Self::handle_timers) when
/// [`next_deadline`](Self::next_deadline) comes; any call may move that deadline. After each, send what is in the
/// outbox and clear it. Time must not run backwards. Frames are whole: fragmentation is the link's business.
pub struct Forwarder {
    shared: Arc<Shared>,
    tables: arc_swap::Cache<Arc<ArcSwap<Tables>>, Arc<Tables>>,
    lane: usize,
    scratch: Scratch,
    answers_taken: u64,
}

/// Data sent downstream, and the least that any of it was waited for.
pub(crate) struct Answers {
    pub count: u64,
    pub shortest_wait: Duration,
}

impl Drop for Forwarder {
    fn drop(&mut self) {
        self.shared.lane_users.lock()[self.lane] -= 1;
    }
}

impl Forwarder {
    /// A forwarder with no faces and no routes.
    pub fn new(settings: Settings) -> Self {
        Self::join(Arc::new(Shared::new(settings)))
    }

    pub(super) fn join(shared: Arc<Shared>) -> Self {
        let mut users = shared.lane_users.lock();
        let lane = (0..users.len()).min_by_key(|lane| users[*lane]).unwrap_or(0);
        users[lane] += 1;
        drop(users);
        Self {
            tables: arc_swap::Cache::new(shared.tables.clone()),
            lane,
            answers_taken: 0,
            scratch: Scratch::new(shared.seed, lane),
            shared,
        }
    }

    /// The handle that changes and inspects it, and makes more workers.
    pub fn control(&self) -> Control {
        Control(self.shared.clone())
    }

    #[inline(always)]
    fn pass<'a>(&'a mut self, now: Time, outbox: &'a mut Outbox) -> Pass<'a> {
        let mut pass = Pass::new(now, &self.shared, self.tables.load(), self.lane, &mut self.scratch, outbox);
        if pass.tables.hops_gained > pass.shared.hops_announced.load(Relaxed) {
            pass.announce_new_hops();
        }
        pass
    }

    /// Handles one frame that arrived on `face`.
    pub fn handle_packet(&mut self, now: Time, face: FaceId, frame: &[u8], outbox: &mut Outbox) {
        self.pass(now, outbox).run_single(face, frame);
    }

    /// Handles frames that arrived together. The result is that of handling each in turn, but the waits for
    /// memory overlap and each lock is taken once.
    pub fn handle_burst(&mut self, now: Time, frames: &[(FaceId, &[u8])], outbox: &mut Outbox) {
        match frames {
            [(face, frame)] => self.handle_packet(now, *face, frame, outbox),
            _ => self.pass(now, outbox).run_burst(frames),
        }
    }

    /// Ends the PIT entries that have expired, and wakes the strategies that asked for it.
    pub fn handle_timers(&mut self, now: Time, outbox: &mut Outbox) {
        let mut pass = self.pass(now, outbox);
        if pass.scratch.wake_at <= now {
            pass.run_timers();
        }
    }

    /// The Interests that this worker has answered since the last call.
    pub(crate) fn take_answers(&mut self) -> Answers {
        let total = self.shared.lanes[self.lane].traffic.sent[Kind::Data as usize].get();
        let count = total.wrapping_sub(std::mem::replace(&mut self.answers_taken, total));
        Answers {
            count,
            shortest_wait: Duration::from_nanos(std::mem::replace(&mut self.scratch.shortest_wait, u64::MAX)),
        }
    }

    /// When [`handle_timers`](Self::handle_timers) next has work for this worker. It may prove to have none.
    #[inline]
    pub fn next_deadline(&self) -> Option<Time> {
        Some(self.scratch.wake_at).filter(|deadline| *deadline != Time::MAX)
    }
}
