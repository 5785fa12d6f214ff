//! Turns the counts at the end of a run into its metrics.

use super::links::{Channel, Kind, Traffic};
use super::meter::Meter;
use super::router::Router;
use crate::lab::results::{Metric, Part, Sample, jain_fairness, metrics};
use crate::lab::scenario::Policies;
use crate::lab::topology::Graph;
use crate::lab::workload::Chunk;

pub(super) struct RunSummary<'a> {
    pub graph: &'a Graph,
    pub policies: &'a [Policies],
    pub routers: &'a [Router],
    pub channels: &'a [Channel],
    pub meter: &'a Meter,
    /// How many were counted, and over how long a simulated time.
    pub requests: f64,
    pub seconds: f64,
}

fn hit_ratio(router: &Router) -> f64 {
    router.counters.hits as f64 / router.counters.interests as f64
}

impl RunSummary<'_> {
    pub fn sample(&self) -> Sample {
        let overall = self.meter.overall().into_iter().chain(self.of_all_routers()).chain(self.of_all_links());
        Sample {
            overall: metrics(overall),
            routers: self.routers.iter().enumerate().map(|(number, router)| self.of_router(number, router)).collect(),
            links: self.links().map(|channel| self.of_link(channel)).collect(),
            slices: self.meter.slices(),
            ranks: self.meter.ranks(),
            seeds: Vec::new(),
        }
    }

    fn links(&self) -> impl Iterator<Item = &Channel> {
        self.channels.iter().filter(|channel| channel.link.is_some())
    }

    fn per_request(&self, count: u64) -> f64 {
        count as f64 / self.requests
    }

    fn of_router(&self, number: usize, router: &Router) -> Part<f64> {
        let values = [
            (Metric::HitRatio, hit_ratio(router)),
            (Metric::EvictionsPerRequest, self.per_request(router.evictions())),
            (Metric::InterestsPerRequest, self.per_request(router.counters.interests)),
            (Metric::DataPerRequest, self.per_request(router.counters.data_sent)),
            (Metric::CacheCapacity, self.policies[number].capacity as f64),
        ];
        Part { names: vec![self.graph.name(number).to_owned()], metrics: metrics(values) }
    }

    fn of_all_routers(&self) -> [(Metric, f64); 6] {
        let hits: u64 = self.routers.iter().map(|router| router.counters.hits).sum();
        let lookups: u64 = self.routers.iter().map(|router| router.counters.interests).sum();
        let asked = || self.routers.iter().filter(|router| router.counters.interests > 0);
        [
            (Metric::RouterHitRatio, asked().map(hit_ratio).sum::<f64>() / asked().count() as f64),
            (Metric::EvictionsPerRequest, self.per_request(self.routers.iter().map(Router::evictions).sum())),
            (Metric::LoadFairness, jain_fairness(self.routers.iter().map(|router| router.counters.data_sent as f64))),
            (
                Metric::InterestFairness,
                jain_fairness(self.routers.iter().map(|router| router.counters.interests as f64)),
            ),
            (Metric::LookupHitRatio, hits as f64 / lookups as f64),
            (Metric::CacheDiversity, self.cache_diversity()),
        ]
    }

    fn cache_diversity(&self) -> f64 {
        let mut cached = Vec::new();
        for router in self.routers {
            router.forwarder.control().each_cached(|name| cached.extend(Chunk::from_name(name)));
        }
        let copies = cached.len();
        cached.sort_unstable();
        cached.dedup();
        cached.len() as f64 / copies as f64
    }

    fn load(&self, channel: &Channel) -> f64 {
        channel.traffic.bytes as f64 * 8.0 / self.seconds
    }

    fn utilisation(&self, channel: &Channel) -> f64 {
        channel.link.and_then(|link| link.rate).map_or(f64::NAN, |rate| self.load(channel) / rate)
    }

    fn of_link(&self, channel: &Channel) -> Part<f64> {
        let Traffic { frames, drops, .. } = channel.traffic;
        let values = [
            (Metric::InterestsPerRequest, self.per_request(frames[Kind::Interest as usize])),
            (Metric::DataPerRequest, self.per_request(frames[Kind::Data as usize])),
            (Metric::BitsPerSecond, self.load(channel)),
            (Metric::Utilisation, self.utilisation(channel)),
            (Metric::DropsPerRequest, self.per_request(drops)),
        ];
        Part { names: channel.names.to_vec(), metrics: metrics(values) }
    }

    fn of_all_links(&self) -> [(Metric, f64); 6] {
        let crossings = |kind: Kind| {
            let core = self.links().filter(|channel| !channel.is_access);
            self.per_request(core.map(|channel| channel.traffic.frames[kind as usize]).sum())
        };
        [
            (Metric::InterestsPerRequest, crossings(Kind::Interest)),
            (Metric::DataPerRequest, crossings(Kind::Data)),
            (Metric::NacksPerRequest, crossings(Kind::Nack)),
            (Metric::ProbesPerRequest, crossings(Kind::Probe)),
            (Metric::Utilisation, self.links().map(|channel| self.utilisation(channel)).fold(f64::NAN, f64::max)),
            (Metric::DropsPerRequest, self.per_request(self.links().map(|channel| channel.traffic.drops).sum())),
        ]
    }
}
