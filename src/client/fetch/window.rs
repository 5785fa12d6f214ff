//! How many Interests may be in flight, and how long to wait for each: TCP's rules (RFC 5681 and RFC 6298).

use std::time::{Duration, Instant};

const INITIAL_WINDOW: f64 = 4.0;
const MIN_WINDOW: f64 = 2.0;
const INITIAL_TIMEOUT: Duration = Duration::from_secs(1);
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
/// Backing off further would only delay the recovery once a path is back.
const MAX_BACKED_OFF: Duration = Duration::from_secs(2);

pub(super) struct Window {
    size: f64,
    max: f64,
    slow_start_until: f64,
    decreased_at: Option<Instant>,
    /// The smoothed round-trip time and its variation.
    round_trip: Option<(Duration, Duration)>,
}

impl Window {
    pub fn new(max: usize) -> Self {
        let max = max.max(1) as f64;
        Self { size: INITIAL_WINDOW, max, slow_start_until: max, decreased_at: None, round_trip: None }
    }

    pub fn size(&self) -> usize {
        self.size.min(self.max) as usize
    }

    pub fn grow(&mut self) {
        let step = if self.size < self.slow_start_until { 1.0 } else { 1.0 / self.size };
        self.size = (self.size + step).min(self.max);
    }

    /// Halves the window for a loss or a mark, once for all the Interests that were in flight together.
    pub fn shrink(&mut self, sent_at: Instant, now: Instant) {
        if self.decreased_at.is_none_or(|decreased_at| sent_at >= decreased_at) {
            self.size = (self.size / 2.0).max(MIN_WINDOW);
            (self.slow_start_until, self.decreased_at) = (self.size, Some(now));
        }
    }

    pub fn measure(&mut self, sample: Duration) {
        self.round_trip = Some(match self.round_trip {
            Some((mean, variation)) => ((mean * 7 + sample) / 8, (variation * 3 + mean.abs_diff(sample)) / 4),
            None => (sample, sample / 2),
        });
    }

    /// How long to wait for an Interest that has been sent `retries` times before.
    pub fn timeout(&self, retries: u32) -> Duration {
        let base = self.round_trip.map_or(INITIAL_TIMEOUT, |(mean, variation)| (mean + variation * 4).max(MIN_TIMEOUT));
        (base * (1 << retries.min(4))).min(MAX_BACKED_OFF).max(base)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_losses_halves_the_window_once_and_ends_slow_start() {
        let (mut window, start) = (Window::new(64), Instant::now());
        (0..100).for_each(|_| window.grow());
        assert_eq!(window.size(), 64);
        (1..10).for_each(|ms| window.shrink(start, start + Duration::from_millis(ms)));
        assert_eq!(window.size(), 32);
        (0..40).for_each(|_| window.grow());
        assert_eq!(window.size(), 33);
        window.shrink(start + Duration::from_millis(2), start + Duration::from_millis(20));
        assert_eq!(window.size(), 16);
    }

    #[test]
    fn the_timeout_follows_the_round_trip_and_backs_off_to_a_limit() {
        let mut window = Window::new(1);
        window.measure(Duration::from_millis(100));
        assert_eq!([0, 1, 2, 3, 99].map(|retries| window.timeout(retries).as_millis()), [300, 600, 1200, 2000, 2000]);
    }
}
