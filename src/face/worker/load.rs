//! Measuring a worker's [`Load`], which decides whether it hands packets to other workers.

use std::time::Duration;

use crate::pipeline::{Load, Time};

/// The load is judged over periods of at least this length.
const PERIOD: Duration = Duration::from_millis(2);
/// A wait for input that ends sooner than this found the input there already.
const MIN_IDLE: Duration = Duration::from_micros(10);
/// With fewer frames in a period, a worker that was not idle was only kept from running.
const MIN_FRAMES: usize = 128;
/// A load counts for this long, since the help that a worker gets soon lowers what it measures.
const HOLD: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct LoadMeter {
    period_start: Time,
    idle: Duration,
    frames: usize,
    busy_until: Time,
    overloaded_until: Time,
}

impl LoadMeter {
    #[inline]
    pub fn count_frames(&mut self, frames: usize) {
        self.frames += frames;
    }

    /// Takes note of a poll, and returns the load.
    pub fn after_poll(&mut self, started: Time, ended: Time, found_input: bool) -> Load {
        if !found_input || ended - started >= MIN_IDLE {
            self.idle += ended - started;
        }
        if ended - self.period_start >= PERIOD {
            self.end_period(ended);
        }
        if ended < self.overloaded_until {
            Load::Overloaded
        } else if ended < self.busy_until {
            Load::Busy
        } else {
            Load::Light
        }
    }

    fn end_period(&mut self, now: Time) {
        let length = now - self.period_start;
        if self.frames >= MIN_FRAMES && self.idle < length / 2 {
            self.busy_until = now + HOLD;
            if self.idle < length / 20 {
                self.overloaded_until = now + HOLD;
            }
        }
        self.period_start = now;
        self.idle = Duration::ZERO;
        self.frames = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_load_follows_the_idle_time_if_there_is_traffic_and_falls_only_after_a_while() {
        let (mut meter, mut now) = (LoadMeter::default(), Time::ZERO);
        // Each poll waits and then works for this many microseconds.
        for (polls, wait, work, frames, expected) in [
            (100, 300, 200, 100, Load::Light),
            (100, 1, 5000, 10, Load::Light),
            (20, 100, 400, 100, Load::Busy),
            (20, 1, 500, 100, Load::Overloaded),
            (80, 300, 200, 100, Load::Overloaded),
            (40, 300, 200, 100, Load::Light),
        ] {
            let mut load = Load::Light;
            for _ in 0..polls {
                let ended = now + Duration::from_micros(wait);
                load = meter.after_poll(now, ended, true);
                meter.count_frames(frames);
                now = ended + Duration::from_micros(work);
            }
            assert_eq!(load, expected, "after waits of {wait} and work of {work}");
        }
    }
}
