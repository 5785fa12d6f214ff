//! Noticing that popularity has changed, by Page's CUSUM test on the hit ratio.
//!
//! The test learns how much the ratio varies, since objects of many chunks make hits come in long runs.

/// The test weighs the usual hit ratio against this part of it.
const FALLEN: f32 = 0.4;
/// Natural logarithms of the odds for a fall: at which it is declared, and at which learning pauses.
const CERTAIN: f32 = 12.0;
const SUSPICIOUS: f32 = 2.0;
/// Periods needed before the usual ratio is known, and the most that it is averaged over.
const SETTLING: u32 = 8;
const MEMORY: u32 = 64;

#[derive(Default)]
pub struct Change {
    /// In Interests.
    period: u32,
    interests: u32,
    hits: u32,
    periods: u32,
    mean: f32,
    variance: f32,
    evidence: f32,
}

impl Change {
    pub fn new(period: u32) -> Self {
        Self { period, ..Self::default() }
    }

    /// Counts an Interest. Returns whether the hit ratio has now been found to have fallen.
    #[inline(always)]
    pub fn observe(&mut self, hit: bool) -> bool {
        self.interests += 1;
        self.hits += u32::from(hit);
        self.interests >= self.period && self.end_period()
    }

    #[cold]
    fn end_period(&mut self) -> bool {
        let ratio = self.hits as f32 / self.period as f32;
        (self.interests, self.hits) = (0, 0);
        if self.periods >= SETTLING {
            let variance = self.variance.max(self.mean * (1.0 - self.mean) / self.period as f32).max(1e-6);
            let (fall, midway) = (self.mean * (1.0 - FALLEN), self.mean * (1.0 + FALLEN) / 2.0);
            self.evidence = (self.evidence + fall * (midway - ratio) / variance).max(0.0);
        }
        if self.evidence > CERTAIN {
            *self = Self::new(self.period);
            return true;
        }
        if self.evidence < SUSPICIOUS {
            self.periods = (self.periods + 1).min(MEMORY);
            let (gain, error) = (1.0 / self.periods as f32, ratio - self.mean);
            self.mean += gain * error;
            self.variance = (1.0 - gain) * (self.variance + gain * error * error);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::Random;

    #[test]
    fn a_fall_is_noticed_soon_and_long_runs_of_misses_are_not_taken_for_one() {
        for run in [1, 10] {
            let (mut change, mut random) = (Change::new(100), Random::new(1, "test", 0));
            for _ in 0..50_000 / run {
                let hit = random.chance(0.3);
                assert!((0..run).all(|_| !change.observe(hit)), "runs of {run}");
            }
            assert!((0..150 * run).any(|_| change.observe(false)), "runs of {run}");
        }
    }
}
