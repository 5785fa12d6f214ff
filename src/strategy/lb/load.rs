//! The load on each next hop of one prefix, and whether that hop still answers.

use smallvec::SmallVec;

use crate::strategy::measurements::Measurement;
use crate::strategy::rtt::RttEstimator;
use crate::table::{FaceId, OutRecord, Time};

/// Pending Interests are counted by the epoch in which they were sent, and only two epochs are kept. So an Interest
/// whose end the strategy never hears of, as after a change of route, does not count for ever.
const EPOCH_NANOS: u64 = 4_000_000_000;
/// A path is down once this many Interests, and a time-out, have passed without Data.
const MAX_UNANSWERED: u32 = 3;
/// How often a path that is down gets a copy of an Interest.
const TRIAL_MS: u64 = 250;

fn epoch(time: Time) -> u64 {
    time.as_nanos() / EPOCH_NANOS
}

fn weight(average_pending: f64) -> f64 {
    1.0 / average_pending.max(1.0)
}

#[derive(Clone, Default)]
pub struct Path {
    pub face: FaceId,
    /// Interests pending in all shards, by the parity of their epoch.
    pending: [u32; 2],
    /// This shard's change to `pending` since the last merge.
    unmerged: [i32; 2],
    /// Of the pending Interests, over the last few arrivals.
    average: f64,
    /// The sum of the averages since `lb-perf` last read it, and the moving average of what it read.
    summed: f64,
    slow_average: Option<f64>,
    /// Its place in `lb-perf`'s last ranking.
    rank: u32,
    liveness: Liveness,
}

#[derive(Clone, Copy, Default)]
struct Liveness {
    rtt: RttEstimator,
    /// Interests since the last Data.
    unanswered: u32,
    /// When the last Data came if `unanswered` is 0, and otherwise when the first of those Interests went.
    since: Time,
    next_trial: Time,
}

impl Path {
    pub fn weight(&self) -> f64 {
        weight(self.average)
    }

    #[inline]
    pub fn is_up(&self, now: Time) -> bool {
        let Liveness { rtt, unanswered, since, .. } = &self.liveness;
        *unanswered < MAX_UNANSWERED || now < rtt.deadline(*since)
    }

    /// Whether it is down and due for a trial. If so, the next is due one interval later.
    pub fn take_trial(&mut self, now: Time) -> bool {
        let is_due = !self.is_up(now) && self.liveness.next_trial <= now;
        if is_due {
            self.liveness.next_trial = now.plus_ms(TRIAL_MS);
        }
        is_due
    }

    #[inline]
    pub fn on_interest(&mut self, now: Time) {
        self.add_pending(epoch(now), 1);
        if self.liveness.unanswered == 0 {
            self.liveness.since = now;
        }
        self.liveness.unanswered = self.liveness.unanswered.saturating_add(1);
    }

    #[inline]
    pub fn on_data(&mut self, sent: Time, now: Time) {
        self.liveness.rtt.add(sent, now);
        self.liveness.unanswered = 0;
        self.liveness.since = now;
    }

    #[inline]
    fn add_pending(&mut self, epoch: u64, change: i32) {
        let parity = (epoch % 2) as usize;
        self.pending[parity] = self.pending[parity].saturating_add_signed(change);
        self.unmerged[parity] = self.unmerged[parity].saturating_add(change);
    }
}

#[derive(Clone, Default)]
#[repr(C)]
pub struct Load {
    epoch: u64,
    samples: u64,
    last_sample: Time,
    /// When `lb-perf` next assigns this prefix's popular objects to paths.
    pub next_pinning: Time,
    periods_until_ranking: u32,
    pub paths: SmallVec<[Path; 2]>,
}

impl Load {
    /// The position of the face's path, which is added if need be.
    #[inline]
    pub fn position(&mut self, face: FaceId) -> usize {
        self.paths.iter().position(|path| path.face == face).unwrap_or_else(|| {
            self.paths.push(Path { face, ..Path::default() });
            self.paths.len() - 1
        })
    }

    #[inline]
    pub fn path(&mut self, face: FaceId) -> &mut Path {
        let position = self.position(face);
        &mut self.paths[position]
    }

    /// Forgets the Interests of all epochs before the last.
    #[inline]
    pub fn advance(&mut self, now: Time) {
        if epoch(now) > self.epoch {
            self.start_epoch(epoch(now));
        }
    }

    #[cold]
    fn start_epoch(&mut self, epoch: u64) {
        for begun in (self.epoch + 1..=epoch).take(2) {
            for path in &mut self.paths {
                path.pending[(begun % 2) as usize] = 0;
                path.unmerged[(begun % 2) as usize] = 0;
            }
        }
        self.epoch = self.epoch.max(epoch);
    }

    /// Updates the averages, as each new Interest does.
    #[inline]
    pub fn sample(&mut self, now: Time) {
        self.samples += 1;
        self.last_sample = now;
        for path in &mut self.paths {
            path.average = 0.9 * path.average + 0.1 * f64::from(path.pending[0] + path.pending[1]);
            path.summed += path.average;
        }
    }

    /// This Interest is no longer pending.
    #[inline]
    pub fn release(&mut self, record: &OutRecord) {
        if epoch(record.sent) + 1 >= self.epoch {
            self.path(record.face).add_pending(epoch(record.sent), -1);
        }
    }

    /// Ends one of `lb-perf`'s periods. Gives the long-run weights of the paths that are up, in the order of the last
    /// ranking by weight. Ranking seldom keeps paths of like weight from swapping their objects.
    pub fn ranked_weights(&mut self, now: Time, periods_per_ranking: u32) -> SmallVec<[(FaceId, f64); 8]> {
        let samples = std::mem::take(&mut self.samples).max(1) as f64;
        for path in &mut self.paths {
            let mean = std::mem::take(&mut path.summed) / samples;
            path.slow_average = Some(path.slow_average.map_or(mean, |past| 0.98 * past + 0.02 * mean));
        }
        let slow_weight = |path: &Path| weight(path.slow_average.unwrap_or(0.0));
        let mut ranking: SmallVec<[&mut Path; 8]> = self.paths.iter_mut().collect();
        if self.periods_until_ranking == 0 {
            self.periods_until_ranking = periods_per_ranking;
            ranking.sort_by(|a, b| slow_weight(b).total_cmp(&slow_weight(a)));
            for (rank, path) in (0..).zip(&mut ranking) {
                path.rank = rank;
            }
        }
        self.periods_until_ranking -= 1;
        ranking.sort_by_key(|path| path.rank);
        ranking.iter().filter(|path| path.is_up(now)).map(|path| (path.face, slow_weight(path))).collect()
    }
}

/// Pending Interests add up over the shards. For the rest the later record wins, and what only `lb-perf` reads stays
/// with its shard.
impl Measurement for Load {
    fn merge(&mut self, shared: &Self) {
        let mut shared = shared.clone();
        shared.start_epoch(self.epoch);
        self.start_epoch(shared.epoch);
        let has_later_sample = shared.last_sample > self.last_sample;
        self.last_sample = self.last_sample.max(shared.last_sample);
        for theirs in &shared.paths {
            let ours = self.path(theirs.face);
            ours.pending = [0, 1].map(|parity| theirs.pending[parity].saturating_add_signed(ours.unmerged[parity]));
            if has_later_sample {
                ours.average = theirs.average;
            }
            let progress = |path: &Path| (path.liveness.since, path.liveness.unanswered, path.liveness.next_trial);
            if progress(theirs) > progress(ours) {
                ours.liveness = theirs.liveness;
            }
        }
        for path in &mut self.paths {
            path.unmerged = [0; 2];
        }
    }
}
