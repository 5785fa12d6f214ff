//! NFD's round-trip estimator, which is that of RFC 6298.

use std::time::Duration;

const INITIAL_TIMEOUT: Duration = Duration::from_secs(1);
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
const MAX_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, Default)]
pub struct RttEstimator {
    pub smoothed: Option<Duration>,
    variation: Duration,
}

impl RttEstimator {
    pub fn add(&mut self, sample: Duration) {
        let Some(smoothed) = self.smoothed else {
            *self = Self { smoothed: Some(sample), variation: sample / 2 };
            return;
        };
        self.variation = (self.variation * 3 + smoothed.abs_diff(sample)) / 4;
        self.smoothed = Some((smoothed * 7 + sample) / 8);
    }

    pub fn timeout(&self) -> Duration {
        let measured = self.smoothed.map(|smoothed| smoothed + self.variation * 4);
        measured.unwrap_or(INITIAL_TIMEOUT).clamp(MIN_TIMEOUT, MAX_TIMEOUT)
    }
}
