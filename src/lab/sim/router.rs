//! A simulated router: a real forwarder, whose faces lead to channels.

use super::fabric::{Fabric, Journey, Kind};
use super::wiring::port_of;
use crate::pipeline::{Forwarder, Outbox, Time};

pub(super) struct Router {
    pub forwarder: Forwarder,
    /// By port.
    channels: Vec<usize>,
    /// When its timers are next looked at.
    pub alarm: Time,
    pub work: Work,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Work {
    pub interests: u64,
    pub hits: u64,
    pub data_sent: u64,
    /// The forwarder's count when the warm-up ended.
    pub earlier_evictions: u64,
}

impl Router {
    pub fn new(forwarder: Forwarder, channels: Vec<usize>) -> Self {
        Self { forwarder, channels, alarm: Time::MAX, work: Work::default() }
    }

    /// Sends what a call produced. `arriving` is the journey of the Data that caused it; Data with
    /// any other cause comes from the cache.
    #[inline]
    pub fn send(&mut self, now: Time, outbox: &Outbox, arriving: Option<Journey>, fabric: &mut Fabric) {
        for (face, frame) in outbox.iter() {
            let kind = Kind::of(frame);
            self.work.data_sent += u64::from(kind == Kind::Data);
            self.work.hits += u64::from(kind == Kind::Data && arriving.is_none());
            let journey = arriving.unwrap_or(Journey { links: 0, from_cache: true });
            fabric.send(now, self.channels[port_of(face)], kind, journey, |buffer| buffer.extend_from_slice(frame));
        }
    }

    pub fn evictions(&self) -> u64 {
        self.forwarder.control().counters().evictions - self.work.earlier_evictions
    }

    pub fn start_counting(&mut self) {
        self.work = Work { earlier_evictions: self.forwarder.control().counters().evictions, ..Work::default() };
    }
}
