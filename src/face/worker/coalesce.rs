//! Waking once for several packets, as a network card's adaptive interrupt moderation does.
//!
//! Under steady traffic a worker wakes for every packet or two, which costs far more than forwarding them. So it pauses
//! before it looks again, but only where that is not felt: for a small part of the time that even the quickest
//! Interests have lately waited for their Data, or while all Data queues for slow readers anyway. Cache hits and
//! exchanges with a near producer therefore stop the pauses.

use std::time::Duration;

use crate::pipeline::{Answers, Time};

/// How often the pause is chosen anew, from the traffic since the last time.
const PERIOD: Duration = Duration::from_millis(2);
/// A pause is at most the shortest wait for Data, divided by this.
const WAIT_DIVISOR: u32 = 16;
/// A pause must be likely to gather the first number of frames, and need gather no more than the second.
const MIN_FRAMES: u32 = 2;
const MAX_FRAMES: u32 = 32;
/// A timer costs more than a shorter pause saves.
const MIN_PAUSE: Duration = Duration::from_micros(30);

pub(super) struct Coalescer {
    max_pause: Duration,
    period_start: Time,
    frames: u32,
    queued: u64,
    pause: Duration,
}

impl Coalescer {
    pub fn new(max_pause: Duration) -> Self {
        Self { max_pause, period_start: Time::ZERO, frames: 0, queued: 0, pause: Duration::ZERO }
    }

    /// Counts Data that was sent to the back of a stream's queue.
    #[inline]
    pub fn count_delayed(&mut self, frames: usize) {
        self.queued += frames as u64;
    }

    #[inline]
    pub fn count_received(&mut self, frames: usize) {
        self.frames = self.frames.saturating_add(frames as u32);
    }

    /// How long a worker that has run out of input should pause. `answers` are those since it was last asked.
    #[inline]
    pub fn pause(&mut self, now: Time, answers: impl FnOnce() -> Answers) -> Option<Duration> {
        let elapsed = now - self.period_start;
        if elapsed >= PERIOD {
            self.pause = self.choose_pause(elapsed, answers());
            self.period_start = now;
            self.frames = 0;
            self.queued = 0;
        }
        Some(self.pause).filter(|pause| !pause.is_zero())
    }

    fn choose_pause(&self, elapsed: Duration, answers: Answers) -> Duration {
        if answers.count == 0 {
            return Duration::ZERO;
        }
        let all_data_queues = self.queued >= answers.count;
        let unnoticed = if all_data_queues { self.max_pause } else { answers.shortest_wait / WAIT_DIVISOR };
        let gap_between_frames = elapsed / self.frames.max(1);
        let pause = self.max_pause.min(unnoticed).min(gap_between_frames * MAX_FRAMES);
        let pays = pause >= MIN_PAUSE && pause >= gap_between_frames * MIN_FRAMES;
        if pays { pause } else { Duration::ZERO }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answers(count: u64, shortest_wait: u64) -> Answers {
        Answers { count, shortest_wait: Duration::from_micros(shortest_wait) }
    }

    /// The pause in microseconds, after this many frames in 2 ms.
    fn pause_after(max_pause: u64, frames: usize, shortest_wait: Option<u64>) -> Option<u128> {
        let mut coalescer = Coalescer::new(Duration::from_micros(max_pause));
        coalescer.count_received(frames);
        coalescer
            .pause(Time::ZERO + PERIOD, || shortest_wait.map_or(answers(0, 0), |wait| answers(50, wait)))
            .map(|pause| pause.as_micros())
    }

    #[test]
    fn steady_traffic_pauses_within_the_limit_and_a_sixteenth_of_its_wait() {
        assert_eq!(pause_after(200, 100, Some(50_000)), Some(200));
        assert_eq!(pause_after(200, 100, Some(1600)), Some(100));
        assert_eq!(pause_after(200, 1000, Some(50_000)), Some(64));
    }

    #[test]
    fn there_is_no_pause_that_would_be_felt_or_would_not_pay() {
        assert_eq!(pause_after(0, 100, Some(50_000)), None, "turned off");
        assert_eq!(pause_after(200, 100, Some(0)), None, "a cache hit");
        assert_eq!(pause_after(200, 100, Some(100)), None, "a near producer");
        assert_eq!(pause_after(200, 100, None), None, "no Data to judge by");
        assert_eq!(pause_after(200, 10, Some(50_000)), None, "too few frames");
        assert_eq!(pause_after(200, 5000, Some(50_000)), None, "bursts are long already");
    }

    #[test]
    fn quick_answers_allow_a_pause_only_if_all_of_them_queue() {
        for (queued, pause) in [(50, Some(Duration::from_micros(200))), (49, None)] {
            let mut coalescer = Coalescer::new(Duration::from_micros(200));
            coalescer.count_received(100);
            coalescer.count_delayed(queued);
            assert_eq!(coalescer.pause(Time::ZERO + PERIOD, || answers(50, 0)), pause);
        }
    }

    #[test]
    fn the_first_frame_after_a_silence_meets_no_pause() {
        let (mut coalescer, wait) = (Coalescer::new(Duration::from_micros(200)), || answers(50, 1_000_000));
        coalescer.count_received(100);
        assert!(coalescer.pause(Time::ZERO + PERIOD, wait).is_some());
        coalescer.count_received(100);
        assert_eq!(coalescer.pause(Time::ZERO + Duration::from_secs(1), wait), None);
    }
}
