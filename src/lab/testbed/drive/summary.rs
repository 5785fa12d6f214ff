//! Turns the routers' counters and the consumers' meter into the simulator's metrics.
//!
//! A real packet does not say how far it came, so distance is the Data that crossed links over the
//! chunks delivered. That is exact while no two deliveries share a Data packet.

use super::control::Reading;
use crate::lab::results::{Metric, Part, Sample, jain_fairness, metrics};
use crate::lab::scenario::Experiment;
use crate::lab::sim::Meter;
use crate::lab::testbed::plan::{Plan, Port, Role};
use crate::lab::testbed::routers::{Counter, Counters};
use crate::lab::testbed::{Change, Event};

/// The user is told if the Data sent by caches and producers differs from the chunks delivered by more than this share.
const MAX_SILENT_MISMATCH: f64 = 0.02;

pub(super) struct Summary<'a> {
    pub plan: &'a Plan,
    pub experiment: &'a Experiment,
    /// From the start of counting, after each slice, and from the end.
    pub readings: &'a [Reading],
}

/// What happened between two readings.
struct Interval<'a> {
    plan: &'a Plan,
    counts: Vec<Counters>,
    chunks: f64,
    seconds: f64,
    requests: f64,
}

impl Summary<'_> {
    fn interval(&self, from: &Reading, to: &Reading) -> Interval<'_> {
        Interval {
            plan: self.plan,
            counts: to.counts.iter().zip(&from.counts).map(|(now, before)| now.since(before)).collect(),
            chunks: (to.chunks - from.chunks) as f64,
            seconds: (to.taken - from.taken).as_secs_f64(),
            requests: self.experiment.workload.requests as f64,
        }
    }

    fn whole(&self) -> Interval<'_> {
        self.interval(&self.readings[0], &self.readings[self.readings.len() - 1])
    }

    /// `prices` are by repository, and `seconds` include the warm-up.
    pub fn sample(&self, mut meter: Meter, prices: &[f64], seconds: f64) -> Sample {
        let (whole, workload) = (self.whole(), &self.experiment.workload);
        for (node, counts) in whole.counts.iter().enumerate() {
            let Some(repository) = self.plan.producers.iter().position(|&producer| producer == node) else { continue };
            for _ in 0..counts.get(Counter::Produced) {
                meter.serve(prices[repository], None);
            }
        }
        let mut overall = metrics(meter.overall());
        // A client cannot tell where its Data came from, nor who shared it.
        for metric in [Metric::HopReduction, Metric::RequestHitRatio, Metric::ByteHitRatio, Metric::AggregationRatio] {
            overall.remove(&metric);
        }
        overall.extend(metrics(whole.distance_and_hit_ratio().into_iter().chain(whole.overall())));
        overall.extend(metrics([(Metric::RequestsPerSecond, (workload.warmup + workload.requests) as f64 / seconds)]));
        let mut slices = meter.slices();
        for (slice, pair) in slices.iter_mut().zip(self.readings.windows(2)) {
            slice.metrics.retain(|metric, _| ![Metric::Distance, Metric::HitRatio].contains(metric));
            slice.metrics.extend(metrics(self.interval(&pair[0], &pair[1]).distance_and_hit_ratio()));
        }
        Sample {
            overall,
            routers: whole.routers().map(|node| whole.of_router(node)).collect(),
            links: whole.ports().map(|port| whole.of_port(port)).collect(),
            slices,
            ..Sample::default()
        }
    }

    pub fn notes(&self, events: &[Event]) -> Vec<String> {
        let (whole, mut notes) = (self.whole(), Vec::new());
        let sources = whole.sum(Counter::Hits) + whole.sum(Counter::Produced);
        if sources < (1.0 - MAX_SILENT_MISMATCH) * whole.chunks {
            notes.push("overlapping requests shared Data, so distance is below what the simulator counts".into());
        } else if sources > (1.0 + MAX_SILENT_MISMATCH) * whole.chunks {
            notes.push("some chunks were sent more than once, and distance counts the links of every copy".into());
        }
        for (node, counts) in self.readings[self.readings.len() - 1].counts.iter().enumerate() {
            let name = &self.plan.nodes[node].name;
            let stops = events.iter().filter(|event| event.change == Change::Stop(node)).count() as u64;
            if !counts.is_up && stops == 0 {
                notes.push(format!("the router {name:?} stopped answering, and its counts are short"));
            } else if counts.get(Counter::Starts) > stops + 1 {
                notes.push(format!(
                    "the router {name:?} restarted, so it lost counts and has the policies of its config"
                ));
            }
        }
        notes
    }
}

impl Interval<'_> {
    fn get(&self, node: usize, count: Counter) -> f64 {
        self.counts[node].get(count) as f64
    }

    fn sum(&self, count: Counter) -> f64 {
        (0..self.counts.len()).map(|node| self.get(node, count)).sum()
    }

    fn at(&self, port: Port, count: fn(Port) -> Counter) -> f64 {
        self.get(self.plan.owner(port), count(port))
    }

    fn routers(&self) -> impl Iterator<Item = usize> {
        (0..self.counts.len()).filter(|&node| self.plan.nodes[node].role == Role::Router)
    }

    fn ports(&self) -> impl Iterator<Item = Port> {
        self.plan.nodes.iter().flat_map(|node| node.ports.iter().copied())
    }

    /// Over all links but those of clients.
    fn crossings(&self, count: fn(Port) -> Counter) -> f64 {
        let is_core = |port: &Port| self.plan.nodes[self.plan.links[port.link].ends[1]].role != Role::Clients;
        self.ports().filter(is_core).map(|port| self.at(port, count)).sum()
    }

    fn distance_and_hit_ratio(&self) -> [(Metric, f64); 2] {
        let hits = self.sum(Counter::Hits);
        [
            (Metric::Distance, self.crossings(Counter::DataFrom) / self.chunks),
            (Metric::HitRatio, hits / (hits + self.sum(Counter::Produced))),
        ]
    }

    fn overall(&self) -> [(Metric, f64); 9] {
        let asked = || self.routers().map(|node| self.hit_ratio(node)).filter(|ratio| ratio.is_finite());
        let fairness = |count| jain_fairness(self.routers().map(|node| self.get(node, count)));
        [
            (Metric::RouterHitRatio, asked().sum::<f64>() / asked().count() as f64),
            (Metric::EvictionsPerRequest, self.sum(Counter::Evictions) / self.requests),
            (Metric::LoadFairness, fairness(Counter::DataOut)),
            (Metric::InterestFairness, fairness(Counter::InterestsIn)),
            (Metric::InterestsPerRequest, self.crossings(Counter::InterestsOn) / self.requests),
            (Metric::DataPerRequest, self.crossings(Counter::DataOn) / self.requests),
            (Metric::NacksPerRequest, self.crossings(Counter::NacksOn) / self.requests),
            (Metric::ProbesPerRequest, self.sum(Counter::Probes) / self.requests),
            (Metric::Utilisation, self.ports().map(|port| self.utilisation(port)).fold(f64::NAN, f64::max)),
        ]
    }

    fn hit_ratio(&self, node: usize) -> f64 {
        self.get(node, Counter::Hits) / self.get(node, Counter::InterestsIn)
    }

    fn load(&self, port: Port) -> f64 {
        8.0 * self.at(port, Counter::BytesOn) / self.seconds
    }

    fn utilisation(&self, port: Port) -> f64 {
        self.plan.links[port.link].spec.rate.map_or(f64::NAN, |rate| self.load(port) / rate)
    }

    fn of_router(&self, node: usize) -> Part<f64> {
        let values = [
            (Metric::HitRatio, self.hit_ratio(node)),
            (Metric::EvictionsPerRequest, self.get(node, Counter::Evictions) / self.requests),
            (Metric::InterestsPerRequest, self.get(node, Counter::InterestsIn) / self.requests),
            (Metric::DataPerRequest, self.get(node, Counter::DataOut) / self.requests),
        ];
        Part { names: vec![self.plan.nodes[node].name.clone()], metrics: metrics(values) }
    }

    fn of_port(&self, port: Port) -> Part<f64> {
        let values = [
            (Metric::InterestsPerRequest, self.at(port, Counter::InterestsOn) / self.requests),
            (Metric::DataPerRequest, self.at(port, Counter::DataOn) / self.requests),
            (Metric::BitsPerSecond, self.load(port)),
            (Metric::Utilisation, self.utilisation(port)),
        ];
        let names = [port.opposite(), port].map(|end| self.plan.nodes[self.plan.peer(end)].name.clone());
        Part { names: names.into(), metrics: metrics(values) }
    }
}
