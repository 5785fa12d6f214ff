//! What the pipelines note about a face's peer, for liveness and for the operator.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

/// Any worker writes these, but none does for every packet.
#[derive(Default)]
pub struct Health {
    /// The peer's answers to our liveness checks.
    pub answers: AtomicU64,
    /// The peer's own checks.
    pub checks: AtomicU64,
    /// Interests that got neither Data nor a Nack in time.
    pub timeouts: AtomicU64,
    /// The smoothed round trip of checks, in nanoseconds. 0 before the first answer.
    rtt: AtomicU64,
    may_try: AtomicBool,
}

impl Health {
    /// A lower sample counts in full at once: checks that waited for ARP during an outage come back seconds late.
    pub fn add_rtt(&self, sample: Duration) {
        let sample = (sample.as_nanos() as u64).max(1);
        let smoothed = match self.rtt.load(Relaxed) {
            before if before == 0 || sample < before => sample,
            before => (before * 3 + sample) / 4,
        };
        self.rtt.store(smoothed, Relaxed);
    }

    pub fn rtt(&self) -> Option<Duration> {
        Some(Duration::from_nanos(self.rtt.load(Relaxed))).filter(|rtt| !rtt.is_zero())
    }

    /// Lets a copy of one Interest go to the face although it is down.
    pub fn allow_trial(&self) {
        self.may_try.store(true, Relaxed);
    }

    pub fn take_trial(&self) -> bool {
        // Testing first keeps the cache line shared among the workers.
        self.may_try.load(Relaxed) && self.may_try.swap(false, Relaxed)
    }
}
