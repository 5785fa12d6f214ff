//! What a worker runs packets through: its handle on the forwarder, its view of the faces, and its timers.

use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;

use super::coalesce::Coalescer;
use super::egress::Egress;
use super::known::KnownFaces;
use crate::face::hub::Hub;
use crate::face::link::Reassembler;
use crate::pipeline::{FaceId, Forwarder, Outbox, Time};

pub(super) struct Engine {
    pub hub: Arc<Hub>,
    pub worker: usize,
    /// Read once per round.
    pub now: Time,
    pub forwarder: Forwarder,
    pub outbox: Outbox,
    pub known: KnownFaces,
    pub reassembler: Reassembler,
    pub egress: Egress,
    pub link_timers: LinkTimers,
    pub coalescer: Coalescer,
}

/// When reliable faces next have something to send of their own accord.
#[derive(Default)]
pub(super) struct LinkTimers {
    due: HashMap<FaceId, Time>,
    /// No later than the earliest of them.
    earliest: Option<Time>,
}

impl LinkTimers {
    pub fn set(&mut self, face: FaceId, at: Time) {
        self.due.insert(face, at);
        self.earliest = Some(self.earliest.map_or(at, |earliest| earliest.min(at)));
    }
}

impl Engine {
    pub fn new(hub: Arc<Hub>, worker: usize, forwarder: Forwarder, coalesce: Duration) -> Self {
        Self {
            now: hub.clock.now(),
            hub,
            worker,
            forwarder,
            outbox: Outbox::default(),
            known: KnownFaces::default(),
            reassembler: Reassembler::default(),
            egress: Egress::default(),
            link_timers: LinkTimers::default(),
            coalescer: Coalescer::new(coalesce),
        }
    }

    #[inline]
    pub fn deadline(&self) -> Option<Time> {
        [self.forwarder.next_deadline(), self.reassembler.deadline(), self.link_timers.earliest]
            .into_iter()
            .flatten()
            .min()
    }

    #[inline]
    pub fn run_timers(&mut self) {
        let now = self.now;
        let is_due = |deadline: Option<Time>| deadline.is_some_and(|deadline| deadline <= now);
        if is_due(self.forwarder.next_deadline()) {
            self.forwarder.handle_timers(now, &mut self.outbox);
        }
        if is_due(self.reassembler.deadline()) {
            self.reassembler.expire(now, &self.hub.counters);
        }
        if is_due(self.link_timers.earliest) {
            for (face, _) in self.link_timers.due.extract_if(|_, at| *at <= now) {
                if let Some(slot) = self.known.find(&self.hub, face) {
                    self.known.mark_pending(slot);
                }
            }
            self.link_timers.earliest = self.link_timers.due.values().min().copied();
        }
        self.flush();
    }
}
