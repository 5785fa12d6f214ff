//! The load on each next hop of one prefix, and whether that hop still answers.

use smallvec::SmallVec;

use crate::strategy::rtt::RttEstimator;
use crate::table::{FaceId, OutRecord, Time};

/// An Interest counts as pending for two of these at most, so one whose end was missed is not counted for ever.
const EPOCH_NANOS: u64 = 4_000_000_000;
/// A path is down once this many Interests, and a time-out, have passed without Data.
const UNANSWERED: u32 = 3;
/// How often a path that is down gets a copy of an Interest.
const TRIAL_MS: u64 = 250;

fn epoch(time: Time) -> u64 {
    time.as_nanos() / EPOCH_NANOS
}

#[derive(Default)]
pub struct Path {
    pub face: FaceId,
    /// By the parity of the epoch in which they were sent.
    pending: [u32; 2],
    /// Of the pending Interests, over the last few arrivals.
    average: f64,
    /// The sum of the averages since `lb-perf` last read it, and what it has made of those sums.
    summed: f64,
    slow_average: Option<f64>,
    rtt: RttEstimator,
    /// Interests since the last Data, and when the first of them went.
    unanswered: u32,
    silent_since: Time,
    next_trial: Time,
}

fn weight(average_pending: f64) -> f64 {
    1.0 / average_pending.max(1.0)
}

impl Path {
    pub fn weight(&self) -> f64 {
        weight(self.average)
    }

    pub fn is_up(&self, now: Time) -> bool {
        self.unanswered < UNANSWERED || now - self.silent_since < self.rtt.timeout()
    }

    /// Whether to try it again now.
    pub fn take_trial(&mut self, now: Time) -> bool {
        let is_due = !self.is_up(now) && self.next_trial <= now;
        if is_due {
            self.next_trial = now.plus_ms(TRIAL_MS);
        }
        is_due
    }

    pub fn send(&mut self, now: Time) {
        self.pending[(epoch(now) % 2) as usize] += 1;
        if self.unanswered == 0 {
            self.silent_since = now;
        }
        self.unanswered = self.unanswered.saturating_add(1);
    }

    pub fn answer(&mut self, now: Time, sent: Time) {
        self.rtt.add(now - sent);
        self.unanswered = 0;
    }
}

#[derive(Default)]
pub struct Load {
    pub paths: SmallVec<[Path; 2]>,
    epoch: u64,
    samples: u64,
    /// When `lb-perf` next shares out this prefix's popular objects.
    pub next_pinning: Time,
}

impl Load {
    pub fn path(&mut self, face: FaceId) -> &mut Path {
        let known = self.paths.iter().position(|path| path.face == face);
        let position = known.unwrap_or_else(|| {
            self.paths.push(Path { face, ..Path::default() });
            self.paths.len() - 1
        });
        &mut self.paths[position]
    }

    pub fn advance(&mut self, now: Time) {
        for begun in (self.epoch + 1..=epoch(now)).take(2) {
            self.paths.iter_mut().for_each(|path| path.pending[(begun % 2) as usize] = 0);
        }
        self.epoch = self.epoch.max(epoch(now));
    }

    /// An Interest arrived.
    pub fn sample(&mut self) {
        self.samples += 1;
        for path in &mut self.paths {
            path.average = 0.9 * path.average + 0.1 * f64::from(path.pending[0] + path.pending[1]);
            path.summed += path.average;
        }
    }

    /// This Interest is no longer pending.
    pub fn release(&mut self, record: &OutRecord) {
        if epoch(record.sent) + 1 >= self.epoch {
            let pending = &mut self.path(record.face).pending[(epoch(record.sent) % 2) as usize];
            *pending = pending.saturating_sub(1);
        }
    }

    /// The weights over the long run of the paths that are up, highest first.
    pub fn settle_weights(&mut self, now: Time) -> SmallVec<[(FaceId, f64); 8]> {
        let samples = std::mem::take(&mut self.samples).max(1) as f64;
        let mut weights = SmallVec::<[_; 8]>::new();
        for path in &mut self.paths {
            let mean = std::mem::take(&mut path.summed) / samples;
            let slow = *path.slow_average.insert(path.slow_average.map_or(mean, |past| 0.98 * past + 0.02 * mean));
            weights.extend(path.is_up(now).then_some((path.face, weight(slow))));
        }
        weights.sort_by(|a, b| b.1.total_cmp(&a.1));
        weights
    }
}
