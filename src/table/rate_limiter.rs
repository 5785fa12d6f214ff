//! A rate limit that any worker can draw on without a lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Time;

/// A burst may hold what the rate allows in this long.
const BURST_NANOS: u64 = 100_000_000;

/// The time up to which the allowance is spent.
#[derive(Default)]
pub struct RateLimiter(AtomicU64);

impl RateLimiter {
    /// Whether the allowance is used up for now. It only reads, so workers can ask often.
    #[inline]
    pub fn is_exhausted(&self, now: Time) -> bool {
        self.0.load(Relaxed).saturating_sub(now.as_nanos()) >= BURST_NANOS
    }

    /// Takes one event's part of the allowance, if it is there. A rate of 0 allows nothing.
    pub fn allows(&self, now: Time, per_second: u32) -> bool {
        let (now, Some(interval)) = (now.as_nanos(), 1_000_000_000_u64.checked_div(per_second.into())) else {
            return false;
        };
        let spend =
            |spent: u64| (spent.saturating_sub(now) < BURST_NANOS).then(|| spent.max(now).saturating_add(interval));
        self.0.try_update(Relaxed, Relaxed, spend).is_ok()
    }
}
