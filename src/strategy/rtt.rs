//! NFD's round-trip estimator, which is that of RFC 6298.

use crate::table::Time;

const INITIAL_TIMEOUT_NANOS: u64 = 1_000_000_000;
const MIN_TIMEOUT_NANOS: u64 = 200_000_000;
const MAX_TIMEOUT_NANOS: u64 = 60_000_000_000;
const UNMEASURED: u64 = u64::MAX;
/// Longer samples are cut to this, so that the arithmetic cannot overflow.
const MAX_SAMPLE_NANOS: u64 = u64::MAX / 16;

/// It counts in nanoseconds, since arithmetic on a `Duration` is several times slower.
#[derive(Clone, Copy, Debug)]
pub struct RttEstimator {
    smoothed: u64,
    variation: u64,
}

impl Default for RttEstimator {
    fn default() -> Self {
        Self { smoothed: UNMEASURED, variation: 0 }
    }
}

impl RttEstimator {
    /// Takes the sample of a packet that was `sent` and is answered `now`.
    #[inline]
    pub fn add(&mut self, sent: Time, now: Time) {
        let sample = now.as_nanos().saturating_sub(sent.as_nanos()).min(MAX_SAMPLE_NANOS);
        if self.smoothed == UNMEASURED {
            *self = Self { smoothed: sample, variation: sample / 2 };
            return;
        }
        self.variation = (self.variation * 3 + self.smoothed.abs_diff(sample)) / 4;
        self.smoothed = (self.smoothed * 7 + sample) / 8;
    }

    #[inline]
    pub fn smoothed_nanos(&self) -> Option<u64> {
        (self.smoothed != UNMEASURED).then_some(self.smoothed)
    }

    /// When a packet that was `sent` counts as lost.
    #[inline]
    pub fn deadline(&self, sent: Time) -> Time {
        let timeout = self.smoothed_nanos().map_or(INITIAL_TIMEOUT_NANOS, |smoothed| smoothed + self.variation * 4);
        Time::from_nanos(sent.as_nanos().saturating_add(timeout.clamp(MIN_TIMEOUT_NANOS, MAX_TIMEOUT_NANOS)))
    }
}
