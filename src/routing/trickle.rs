//! When to send a message that states all that its sender knows: soon after a change, and then ever more rarely, as in
//! Trickle (RFC 6206). The repeats make up for losses without acknowledgements.

use std::time::Duration;

use crate::table::{Random, Time};

/// Changes that come together are sent together.
const GATHER: Duration = Duration::from_millis(5);
const MIN_GAP: Duration = Duration::from_millis(50);
const FIRST_REPEAT: Duration = Duration::from_millis(500);

pub struct Trickle {
    due: Time,
    last_sent: Option<Time>,
    interval: Duration,
    max_interval: Duration,
}

impl Trickle {
    /// The first message is due at once.
    pub fn new(max_interval: Duration) -> Self {
        Self { due: Time::ZERO, last_sent: None, interval: FIRST_REPEAT, max_interval }
    }

    pub fn due(&self) -> Time {
        self.due
    }

    /// There is news.
    pub fn reset(&mut self, now: Time) {
        let earliest = self.last_sent.map_or(now, |sent| sent + MIN_GAP);
        self.due = self.due.min(earliest.max(now + GATHER));
        self.interval = FIRST_REPEAT;
    }

    /// A peer lacks something. If a message has only just gone, it either brings that or has not helped.
    pub fn repeat(&mut self, now: Time) {
        if self.last_sent.is_none_or(|sent| sent + 2 * FIRST_REPEAT <= now) {
            self.due = self.due.min(now + MIN_GAP);
        }
    }

    /// Whether to send now.
    pub fn fire(&mut self, now: Time, random: &mut Random) -> bool {
        if now < self.due {
            return false;
        }
        self.last_sent = Some(now);
        self.due = now + self.interval.mul_f64(0.9 + 0.1 * random.unit());
        self.interval = (2 * self.interval).min(self.max_interval);
        true
    }
}
