//! The figures of a run. Rates are medians over the rounds; a ratio is the median of each round's own.

use serde::Serialize;

use super::subject::{Sample, Started};
use super::{Plan, Subject};

#[derive(Debug, Serialize)]
pub struct Report {
    pub plan: Plan,
    pub results: Vec<Row>,
}

/// A packet is one Interest or Data that the subject sent.
#[derive(Debug, Serialize)]
pub struct Row {
    pub subject: String,
    pub packets_per_second: f64,
    /// Absent for a running forwarder whose process is not known.
    pub packets_per_cpu_second: Option<f64>,
    /// Packets per CPU second, over the relay's.
    pub of_relay: Option<f64>,
    /// Of NDN packets, without the headers around them.
    pub gigabits_per_second: f64,
    /// From sending an Interest to having its Data, over all rounds.
    pub latency_p50_us: f64,
    pub latency_p99_us: f64,
    pub latency_p999_us: f64,
    /// The share of answers that no producer was asked for.
    pub hit_ratio: f64,
    pub answered: u64,
    pub lost: u64,
    pub route_load_seconds: Option<f64>,
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

impl Sample {
    fn packets(&self) -> f64 {
        (self.tally.served + self.tally.answered) as f64
    }

    fn per_cpu_second(&self) -> Option<f64> {
        self.cpu.filter(|cpu| !cpu.is_zero()).map(|cpu| self.packets() / cpu.as_secs_f64())
    }
}

impl Report {
    pub(super) fn new(plan: &Plan, subjects: &[Started], rounds: &[Vec<Sample>]) -> Self {
        let relay =
            subjects.iter().position(|started| started.subject == Subject::Relay).map_or(&[][..], |at| &rounds[at]);
        let results = subjects.iter().zip(rounds).map(|(started, samples)| Row::new(started, samples, relay)).collect();
        Self { plan: plan.clone(), results }
    }
}

impl Row {
    fn new(started: &Started, samples: &[Sample], relay: &[Sample]) -> Self {
        let per_second = |amount: fn(&Sample) -> f64| {
            median(samples.iter().map(|sample| amount(sample) / sample.tally.elapsed.as_secs_f64())).unwrap_or(0.0)
        };
        let total = |count: fn(&Sample) -> u64| samples.iter().map(count).sum::<u64>();
        let latency = samples.iter().map(|sample| sample.tally.latency.clone()).reduce(|all, more| all + &more);
        let microseconds = |share| latency.as_ref().map_or(0.0, |all| all.value_at_quantile(share) as f64 / 1e3);
        let ratios =
            samples.iter().zip(relay).filter_map(|(own, relay)| Some(own.per_cpu_second()? / relay.per_cpu_second()?));
        let (answered, served) = (total(|sample| sample.tally.answered), total(|sample| sample.tally.served));
        Self {
            subject: started.subject.to_string(),
            packets_per_second: per_second(Sample::packets),
            packets_per_cpu_second: median(samples.iter().filter_map(Sample::per_cpu_second)),
            of_relay: median(ratios),
            gigabits_per_second: per_second(|sample| sample.tally.bytes as f64 * 8e-9),
            latency_p50_us: microseconds(0.5),
            latency_p99_us: microseconds(0.99),
            latency_p999_us: microseconds(0.999),
            hit_ratio: answered.saturating_sub(served) as f64 / answered.max(1) as f64,
            answered,
            lost: total(|sample| sample.tally.lost),
            route_load_seconds: started.routes_time.map(|time| time.as_secs_f64()),
        }
    }
}
