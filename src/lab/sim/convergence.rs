//! When a run's delivery time has settled, by the marginal standard error rule (MSER): the start-up phase is the part
//! whose removal gives the rest the smallest standard error of its mean.

use crate::pipeline::Time;

/// The requests, warm-up included, are cut into this many batches.
const BATCHES: u64 = 200;
/// A short tail has a small error by chance, so at least this share of the batches must remain.
const MIN_TAIL: f64 = 0.1;

#[derive(Clone, Copy, Default)]
struct Batch {
    started: Time,
    completed: u64,
    seconds: f64,
}

pub(super) struct Convergence {
    requests_per_batch: u64,
    /// In order of their start.
    batches: Vec<Batch>,
}

impl Convergence {
    /// For a run of this many requests in all.
    pub fn new(requests: u64) -> Self {
        Self { requests_per_batch: requests.div_ceil(BATCHES).max(1), batches: Vec::new() }
    }

    /// The request with this number, counted from the start of the run, begins.
    #[inline]
    pub fn start(&mut self, number: u64, now: Time) {
        if number == self.batches.len() as u64 * self.requests_per_batch {
            self.batches.push(Batch { started: now, ..Batch::default() });
        }
    }

    #[inline]
    pub fn complete(&mut self, started: Time, now: Time) {
        if let Some(batch) = self.batches.iter_mut().rev().find(|batch| batch.started <= started) {
            batch.completed += 1;
            batch.seconds += (now - started).as_secs_f64();
        }
    }

    /// Seconds from the first request to the end of the start-up phase.
    pub fn seconds(&self) -> Option<f64> {
        let batches: Vec<_> = self.batches.iter().filter(|batch| batch.completed > 0).collect();
        let means: Vec<f64> = batches.iter().map(|batch| batch.seconds / batch.completed as f64).collect();
        let min_tail = ((means.len() as f64 * MIN_TAIL) as usize).max(2);
        let cuts = 0..=means.len().checked_sub(min_tail)?;
        let (cut, _) = cuts.map(|cut| (cut, squared_error(&means[cut..]))).min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((batches[cut].started - batches[0].started).as_secs_f64())
    }
}

/// Of the values' mean.
fn squared_error(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    // Whole nanoseconds keep rounding from telling equal values apart.
    values.iter().map(|value| ((value - mean) * 1e9).round().powi(2)).sum::<f64>() / count.powi(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A request each second, whose delivery takes `milliseconds`.
    fn settles_at(milliseconds: impl Fn(u64) -> u64) -> f64 {
        let mut convergence = Convergence::new(1000);
        for number in 0..1000 {
            let started = Time::ZERO.plus_ms(number * 1000);
            convergence.start(number, started);
            convergence.complete(started, started.plus_ms(milliseconds(number)));
        }
        convergence.seconds().unwrap()
    }

    #[test]
    fn the_start_up_phase_ends_where_the_delivery_time_stops_falling() {
        assert_eq!(settles_at(|_| 7), 0.0);
        assert_eq!(settles_at(|number| if number < 300 { 50 } else { 10 + number % 7 }), 300.0);
        assert_eq!(settles_at(|number| 1000 - number), 900.0, "a run that never settles gives its last tenth");
    }
}
