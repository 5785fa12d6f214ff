//! How many Interests may be in flight, and how long to wait for each: CUBIC (RFC 9438) and TCP's timer (RFC 6298).
//!
//! There are two additions. A loss without any queueing delay is probably not congestion, so it costs half as much,
//! as in Fu and Liew's TCP Veno. And a large window grows only while most of the round trip is the path itself, so
//! that a near producer does not fill the router's queues.

use std::time::{Duration, Instant};

const INITIAL_WINDOW: f64 = 10.0;
const MIN_WINDOW: f64 = 2.0;
/// Above this size, the window grows only while the round trip is less than twice its minimum.
const LARGE_WINDOW: f64 = 256.0;
/// CUBIC's C, in segments for each cubed second.
const CUBIC_SCALE: f64 = 0.4;
/// What is left of the window after congestion, and after a loss on a path without a queue.
const CONGESTION_FACTOR: f64 = 0.7;
const RANDOM_LOSS_FACTOR: f64 = 0.85;
/// The minimum round trip is forgotten after this long, since a nearer cache may no longer be answering.
const MIN_RTT_LIFETIME: Duration = Duration::from_secs(10);

const INITIAL_TIMEOUT: Duration = Duration::from_millis(500);
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
/// Backing off further would only delay the recovery once a path is back.
const MAX_BACKED_OFF: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Signal {
    Timeout,
    /// A congestion mark or a Congestion Nack.
    Congestion,
}

pub(super) struct Window {
    size: f64,
    max: f64,
    /// `None` during slow start.
    epoch: Option<Epoch>,
    rtt: Option<RttEstimate>,
}

/// The time since the last decrease.
struct Epoch {
    start: Instant,
    /// The size at which the cubic curve is flat, and the seconds from `start` until then.
    plateau: f64,
    seconds_to_plateau: f64,
    /// The size that Reno would have by now, which is the larger one on short paths.
    reno_size: f64,
}

struct RttEstimate {
    mean: Duration,
    variation: Duration,
    min: Duration,
    min_measured_at: Instant,
}

impl Window {
    pub fn new(max: usize) -> Self {
        let max = max.max(1) as f64;
        Self { size: INITIAL_WINDOW.min(max), max, epoch: None, rtt: None }
    }

    pub fn size(&self) -> usize {
        self.size.min(self.max) as usize
    }

    /// Whether the round trip is at least this many times its minimum.
    fn is_delayed_by(&self, factor: f64) -> bool {
        self.rtt.as_ref().is_none_or(|rtt| rtt.mean >= rtt.min.mul_f64(factor))
    }

    /// Counts one Data that came without a mark.
    pub fn grow(&mut self, now: Instant) {
        if self.size >= LARGE_WINDOW && self.is_delayed_by(2.0) {
            return;
        }
        let next = match &mut self.epoch {
            None => self.size + 1.0,
            Some(epoch) => {
                let next_round = now - epoch.start + self.rtt.as_ref().map_or(Duration::ZERO, |rtt| rtt.mean);
                let cubic = epoch.plateau + CUBIC_SCALE * (next_round.as_secs_f64() - epoch.seconds_to_plateau).powi(3);
                let target = cubic.clamp(self.size, 1.5 * self.size);
                epoch.reno_size += 1.0 / self.size;
                epoch.reno_size.max(self.size + (target - self.size) / self.size)
            }
        };
        self.size = next.min(self.max);
    }

    /// Reduces the window, once for all the Interests that were in flight together.
    pub fn shrink(&mut self, signal: Signal, sent_at: Instant, now: Instant) {
        if self.epoch.as_ref().is_some_and(|epoch| sent_at < epoch.start) {
            return;
        }
        let is_random = signal == Signal::Timeout && !self.is_delayed_by(1.125);
        let plateau = self.size.max(MIN_WINDOW);
        self.size = (plateau * if is_random { RANDOM_LOSS_FACTOR } else { CONGESTION_FACTOR }).max(MIN_WINDOW);
        let seconds_to_plateau = ((plateau - self.size) / CUBIC_SCALE).cbrt();
        self.epoch = Some(Epoch { start: now, plateau, seconds_to_plateau, reno_size: self.size });
    }

    pub fn measure(&mut self, sample: Duration, now: Instant) {
        let Some(rtt) = &mut self.rtt else {
            self.rtt = Some(RttEstimate { mean: sample, variation: sample / 2, min: sample, min_measured_at: now });
            return;
        };
        rtt.variation = (rtt.variation * 3 + rtt.mean.abs_diff(sample)) / 4;
        rtt.mean = (rtt.mean * 7 + sample) / 8;
        if sample <= rtt.min || now - rtt.min_measured_at > MIN_RTT_LIFETIME {
            rtt.min = sample;
            rtt.min_measured_at = now;
        }
    }

    /// How long to wait for an Interest that has been sent `retries` times before.
    pub fn timeout(&self, retries: u32) -> Duration {
        // With a sample for every segment the variation falls to almost nothing, so it has a floor.
        let estimate = |rtt: &RttEstimate| (rtt.mean + (rtt.variation * 4).max(rtt.mean / 2)).max(MIN_TIMEOUT);
        let base = self.rtt.as_ref().map_or(INITIAL_TIMEOUT, estimate);
        (base * (1 << retries.min(4))).min(MAX_BACKED_OFF).max(base)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(milliseconds: u64) -> Duration {
        Duration::from_millis(milliseconds)
    }

    /// Acknowledges a whole window, each with this round trip.
    fn round(window: &mut Window, rtt: Duration, now: &mut Instant) {
        *now += rtt;
        for _ in 0..window.size() {
            window.measure(rtt, *now);
            window.grow(*now);
        }
    }

    #[test]
    fn a_burst_of_marks_shrinks_the_window_once_and_the_cubic_curve_brings_it_back() {
        let (mut window, start) = (Window::new(8192), Instant::now());
        let mut now = start;
        (0..7).for_each(|_| round(&mut window, ms(100), &mut now));
        assert_eq!(window.size(), 1280);
        (0..9).for_each(|_| window.shrink(Signal::Congestion, start, now));
        assert_eq!(window.size(), 896);
        // The plateau is (384 / 0.4)^(1/3) = 9.9 s away, by when Reno would have gained only 100.
        (0..100).for_each(|_| round(&mut window, ms(100), &mut now));
        assert!((1275..=1285).contains(&window.size()), "{}", window.size());
    }

    #[test]
    fn a_loss_costs_less_where_nothing_queues() {
        for (later_rtt, expected) in [(100, 34), (150, 28)] {
            let (mut window, mut now) = (Window::new(8192), Instant::now());
            round(&mut window, ms(100), &mut now);
            round(&mut window, ms(later_rtt), &mut now);
            window.shrink(Signal::Timeout, now, now);
            assert_eq!(window.size(), expected);
        }
    }

    #[test]
    fn a_large_window_does_not_grow_into_a_queue() {
        let (mut window, mut now) = (Window::new(8192), Instant::now());
        round(&mut window, ms(1), &mut now);
        (0..50).for_each(|_| round(&mut window, ms(5), &mut now));
        assert_eq!(window.size(), 256);
    }

    #[test]
    fn the_timeout_follows_the_round_trip_and_backs_off_to_a_limit() {
        let mut window = Window::new(1);
        window.measure(ms(100), Instant::now());
        assert_eq!([0, 1, 2, 3, 99].map(|retries| window.timeout(retries).as_millis()), [300, 600, 1200, 2000, 2000]);
    }
}
