//! The cap on what is sent to a peer whose address may be forged.

use std::time::Duration;

use crate::pipeline::Time;

/// How much of its rate a quiet peer can save up.
const BURST: Duration = Duration::from_millis(100);

/// A token bucket, kept as the time at which everything sent so far is paid for.
#[derive(Default)]
pub(in crate::face) struct TokenBucket {
    paid_at: Time,
}

impl TokenBucket {
    /// A frame passes unless the debt is already more than one burst, so any size can pass at any rate.
    pub fn admits(&mut self, now: Time, bytes: usize, bytes_per_second: u64) -> bool {
        let admits = bytes_per_second > 0 && self.paid_at - now <= BURST;
        if admits {
            let cost = (bytes as u64 * 1_000_000_000).div_ceil(bytes_per_second);
            self.paid_at = self.paid_at.max(now) + Duration::from_nanos(cost);
        }
        admits
    }
}
