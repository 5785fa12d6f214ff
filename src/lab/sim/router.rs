//! A simulated router: a real forwarder, whose faces lead to channels.

use super::links::{Kind, Links, PathInfo};
use super::wiring::port_of;
use crate::pipeline::{Forwarder, Outbox, Time, is_check_frame};

pub(super) struct Router {
    pub forwarder: Forwarder,
    /// By port.
    channels: Vec<usize>,
    /// When its timers are next looked at.
    pub alarm: Time,
    pub counters: RouterCounters,
    pub has_liveness: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct RouterCounters {
    pub interests: u64,
    pub hits: u64,
    pub data_sent: u64,
    /// The forwarder's count when the warm-up ended.
    pub earlier_evictions: u64,
}

impl Router {
    pub fn new(forwarder: Forwarder, channels: Vec<usize>) -> Self {
        Self { forwarder, channels, alarm: Time::MAX, counters: RouterCounters::default(), has_liveness: false }
    }

    /// Sends what a call produced. `arriving` is the path of the Data that caused it; Data with
    /// any other cause comes from the cache.
    #[inline]
    pub fn send(&mut self, now: Time, outbox: &Outbox, arriving: Option<PathInfo>, links: &mut Links) {
        let mut has_sent_data = false;
        for (face, frame) in outbox.iter() {
            let kind = if self.has_liveness && is_check_frame(frame) { Kind::Check } else { Kind::of(frame) };
            self.counters.data_sent += u64::from(kind == Kind::Data);
            self.counters.hits += u64::from(kind == Kind::Data && arriving.is_none());
            let mut path = arriving.unwrap_or(PathInfo { from_cache: true, ..PathInfo::default() });
            path.is_aggregated |= has_sent_data;
            has_sent_data |= kind == Kind::Data;
            links.send(now, self.channels[port_of(face)], kind, path, |buffer| buffer.extend_from_slice(frame));
        }
    }

    pub fn evictions(&self) -> u64 {
        self.forwarder.control().counters().evictions - self.counters.earlier_evictions
    }

    pub fn start_counting(&mut self) {
        self.counters = RouterCounters {
            earlier_evictions: self.forwarder.control().counters().evictions,
            ..RouterCounters::default()
        };
    }
}
