//! The router's one clock.

use std::time::Instant;

use crate::pipeline::Time;

/// Monotonic time since the router started.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub fn new() -> Self {
        Self(Instant::now())
    }

    #[inline]
    pub fn now(self) -> Time {
        Time::ZERO + self.0.elapsed()
    }
}
