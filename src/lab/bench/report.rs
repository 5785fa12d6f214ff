//! The figures of a run. Rates are medians over the rounds; a ratio is the median of each round's own.

use serde::Serialize;

use super::subject::{Sample, Started};
use super::{Plan, Subject};

#[derive(Debug, Serialize)]
pub struct Report {
    /// The first case.
    pub plan: Plan,
    pub cases: Vec<Plan>,
    /// Each subject in the first case, then each in the second, and so on.
    pub results: Vec<Row>,
}

/// A packet is one Interest or Data that the subject sent.
#[derive(Debug, Serialize)]
pub struct Row {
    pub subject: String,
    pub case: String,
    pub packets_per_second: f64,
    /// Absent for a running forwarder whose process is not known.
    pub packets_per_cpu_second: Option<f64>,
    /// Packets per CPU second, over the relay's.
    pub of_relay: Option<f64>,
    /// Packets per CPU second, over those of this build of namefwd.
    pub of_namefwd: Option<f64>,
    pub cpu_ns_per_packet: Option<f64>,
    /// CPU time per packet, over that of the same subject in the first case.
    pub cost: Option<f64>,
    /// Of NDN packets, without the headers around them.
    pub gigabits_per_second: f64,
    /// From sending an Interest to having its Data, over all rounds.
    pub latency_p50_us: f64,
    pub latency_p99_us: f64,
    pub latency_p999_us: f64,
    /// The share of answers that no producer was asked for.
    pub hit_ratio: f64,
    /// Interests that reached a producer. A strategy may send several for one answer.
    pub served: u64,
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
        (self.counts.served + self.counts.answered) as f64
    }

    fn per_cpu_second(&self) -> Option<f64> {
        self.cpu.filter(|cpu| !cpu.is_zero()).map(|cpu| self.packets() / cpu.as_secs_f64())
    }
}

/// The rounds that a row is compared with. They are empty where there is no such subject.
struct Baselines<'a> {
    relay: &'a [Sample],
    namefwd: &'a [Sample],
    first_case: &'a [Sample],
}

/// The median of each round's ratio of packets per CPU second.
fn speed_ratio(samples: &[Sample], baseline: &[Sample]) -> Option<f64> {
    let rounds = samples.iter().zip(baseline);
    median(rounds.filter_map(|(own, other)| Some(own.per_cpu_second()? / other.per_cpu_second()?)))
}

impl Report {
    /// `started` and `samples` are in the order of the results.
    pub(super) fn new(cases: &[Plan], started: &[Started], samples: &[Vec<Sample>]) -> Self {
        let subjects = &started[..started.len() / cases.len()];
        let relay = subjects.iter().position(|it| it.subject == Subject::Relay);
        let namefwd = subjects.iter().position(|it| matches!(it.subject, Subject::Namefwd { program: None, .. }));
        let mut results = Vec::new();
        for (index, process) in started.iter().enumerate() {
            let (case, subject) = (index / subjects.len(), index % subjects.len());
            let in_this_case = |other: Option<usize>| other.map_or(&[][..], |other| &samples[index - subject + other]);
            let baselines =
                Baselines { relay: in_this_case(relay), namefwd: in_this_case(namefwd), first_case: &samples[subject] };
            results.push(Row::new(&cases[case], process, &samples[index], &baselines));
        }
        Self { plan: cases[0].clone(), cases: cases.to_vec(), results }
    }
}

impl Row {
    fn new(plan: &Plan, started: &Started, samples: &[Sample], baselines: &Baselines<'_>) -> Self {
        let per_second = |amount: fn(&Sample) -> f64| {
            median(samples.iter().map(|sample| amount(sample) / sample.counts.elapsed.as_secs_f64())).unwrap_or(0.0)
        };
        let total = |count: fn(&Sample) -> u64| samples.iter().map(count).sum::<u64>();
        let latency = samples.iter().map(|sample| sample.counts.latency.clone()).reduce(|all, more| all + &more);
        let microseconds = |share| latency.as_ref().map_or(0.0, |all| all.value_at_quantile(share) as f64 / 1e3);
        let answered = total(|sample| sample.counts.answered);
        let served = total(|sample| sample.counts.served);
        let packets_per_cpu_second = median(samples.iter().filter_map(Sample::per_cpu_second));
        Self {
            subject: started.subject.to_string(),
            case: plan.case.clone(),
            packets_per_second: per_second(Sample::packets),
            packets_per_cpu_second,
            of_relay: speed_ratio(samples, baselines.relay),
            of_namefwd: speed_ratio(samples, baselines.namefwd),
            cpu_ns_per_packet: packets_per_cpu_second.map(|rate| 1e9 / rate),
            cost: speed_ratio(baselines.first_case, samples),
            gigabits_per_second: per_second(|sample| sample.counts.bytes as f64 * 8e-9),
            latency_p50_us: microseconds(0.5),
            latency_p99_us: microseconds(0.99),
            latency_p999_us: microseconds(0.999),
            hit_ratio: answered.saturating_sub(served) as f64 / answered.max(1) as f64,
            served,
            answered,
            lost: total(|sample| sample.counts.lost),
            route_load_seconds: started.routes_time.map(|time| time.as_secs_f64()),
        }
    }
}
