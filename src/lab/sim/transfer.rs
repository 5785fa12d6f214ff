//! One request's transfer: which chunks to ask for, how many at once, and when to ask again.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;

use super::raaqm::{self, RouteDelays};
use crate::lab::random::Random;
use crate::lab::scenario::{Clients, Window};
use crate::pipeline::Time;

const INITIAL_WINDOW: f64 = 2.0;
/// Each loss in a row doubles the time-out, up to this many times.
const MAX_DOUBLINGS: u32 = 4;

#[derive(Debug, Clone, Copy)]
struct Attempt {
    index: u32,
    sent: Time,
    retries: u32,
}

/// Losses are found by time-out alone, since Data from different caches arrives in any order.
#[derive(Debug, Default)]
pub(super) struct Transfer {
    chunks: u32,
    next_index: u32,
    /// Oldest first.
    in_flight: VecDeque<Attempt>,
    lost: VecDeque<Attempt>,
    window: f64,
    /// Below this the window doubles each round trip; above it, it grows by one.
    threshold: f64,
    /// When the window last shrank for a loss. Losses of Interests sent before then do not shrink it again.
    last_loss: Option<Time>,
    doublings: u32,
    /// The smoothed round trip and its variation in seconds, as in RFC 6298.
    round_trip: Option<(f64, f64)>,
    route_delays: RouteDelays,
}

impl Transfer {
    /// Starts anew, keeping the buffers.
    pub fn restart(&mut self, chunks: u32, settings: &Clients) {
        self.in_flight.clear();
        self.lost.clear();
        self.chunks = chunks;
        self.next_index = 0;
        self.doublings = 0;
        self.last_loss = None;
        self.round_trip = None;
        self.route_delays.clear();
        self.threshold = f64::INFINITY;
        self.window = match settings.window {
            Window::Fixed(size) => size.into(),
            Window::Aimd | Window::Raaqm => INITIAL_WINDOW,
        };
    }

    pub fn is_complete(&self) -> bool {
        self.next_index == self.chunks && self.in_flight.is_empty() && self.lost.is_empty()
    }

    /// The chunks that have been asked for and have not come.
    pub fn awaited(&self) -> impl Iterator<Item = u32> {
        self.in_flight.iter().chain(&self.lost).map(|attempt| attempt.index)
    }

    /// The next chunk to ask for, if the window has room, and whether it was asked for before.
    pub fn send(&mut self, now: Time) -> Option<(u32, bool)> {
        if self.in_flight.len() as f64 + 1.0 > self.window {
            return None;
        }
        let attempt = match self.lost.pop_front() {
            Some(lost) => Attempt { sent: now, retries: lost.retries + 1, ..lost },
            None if self.next_index < self.chunks => {
                self.next_index += 1;
                Attempt { index: self.next_index - 1, sent: now, retries: 0 }
            }
            None => return None,
        };
        self.in_flight.push_back(attempt);
        Some((attempt.index, attempt.retries > 0))
    }

    pub fn receive(&mut self, now: Time, index: u32, route: u32, settings: &Clients, random: &mut Random) {
        let take = |attempts: &mut VecDeque<Attempt>| attempts.remove(attempts.iter().position(|a| a.index == index)?);
        let Some(attempt) = take(&mut self.in_flight).or_else(|| take(&mut self.lost)) else { return };
        if attempt.retries == 0 && self.chunks > 1 {
            let sample = (now - attempt.sent).as_secs_f64();
            let (mean, variation) = self.round_trip.unwrap_or((sample, sample * 2.0 / 3.0));
            let variation = 0.75 * variation + 0.25 * (mean - sample).abs();
            self.round_trip = Some((0.875 * mean + 0.125 * sample, variation));
            self.doublings = 0;
            if settings.window == Window::Raaqm && random.random::<f64>() < self.route_delays.add(route, sample) {
                self.window = (self.window * raaqm::DECREASE).max(1.0);
                return;
            }
        }
        match settings.window {
            Window::Fixed(_) => {}
            Window::Aimd if self.window < self.threshold => self.window += 1.0,
            Window::Aimd | Window::Raaqm => self.window += 1.0 / self.window,
        }
    }

    pub fn timeout(&self, settings: &Clients) -> Duration {
        let estimate = self.round_trip.map(|(mean, variation)| Duration::from_secs_f64(mean + 4.0 * variation));
        estimate.unwrap_or_default().max(settings.timeout) * (1 << self.doublings)
    }

    /// When the oldest Interest in flight counts as lost.
    pub fn deadline(&self, settings: &Clients) -> Option<Time> {
        self.in_flight.front().map(|oldest| oldest.sent + self.timeout(settings))
    }

    /// Marks what has timed out as lost. Returns false if a chunk has run out of retries.
    pub fn expire(&mut self, now: Time, settings: &Clients) -> bool {
        let timeout = self.timeout(settings);
        while let Some(attempt) = self.in_flight.pop_front_if(|oldest| oldest.sent + timeout <= now) {
            self.lost.push_back(attempt);
            if attempt.retries == settings.retries {
                return false;
            }
            if self.last_loss.is_none_or(|loss| attempt.sent >= loss) {
                self.last_loss = Some(now);
                self.doublings = MAX_DOUBLINGS.min(self.doublings + 1);
                if !matches!(settings.window, Window::Fixed(_)) {
                    self.window = (self.window / 2.0).max(1.0);
                    self.threshold = self.window;
                }
            }
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AIMD: Clients = Clients { window: Window::Aimd, timeout: Duration::from_secs(1), retries: 1, link: None };

    fn at(seconds: u64) -> Time {
        Time::from_nanos(seconds * 1_000_000_000)
    }

    fn burst(transfer: &mut Transfer, now: Time) -> Vec<u32> {
        std::iter::from_fn(|| transfer.send(now)).map(|(index, _)| index).collect()
    }

    #[test]
    fn the_window_doubles_then_halves_once_for_a_burst_of_losses() {
        let mut transfer = Transfer::default();
        transfer.restart(100, &AIMD);
        assert_eq!(burst(&mut transfer, at(0)), [0, 1]);
        for index in 0..2 {
            transfer.receive(at(0), index, 0, &AIMD, &mut crate::lab::random::stream(1, "test"));
        }
        assert_eq!(burst(&mut transfer, at(0)), [2, 3, 4, 5]);
        assert!(transfer.expire(at(1), &AIMD));
        assert_eq!(burst(&mut transfer, at(1)), [2, 3]);
        assert_eq!(transfer.deadline(&AIMD), Some(at(3)));
        assert!(!transfer.expire(at(3), &AIMD), "one retry was allowed");
    }
}
