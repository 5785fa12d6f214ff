//! What clients experience, counted from the end of the warm-up.

use std::time::Duration;

use hdrhistogram::Histogram;

use super::convergence::Convergence;
use super::links::PathInfo;
use super::ranks::RankClasses;
use crate::lab::results::{Metric, Part, metrics};
use crate::pipeline::Time;

/// What the meter needs to know about a request.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct RequestInfo {
    pub started: Time,
    /// Its number among the counted requests; none in the warm-up.
    pub number: Option<u64>,
    /// Links from the client's router to the repository.
    pub full_distance: u32,
    /// Of one chunk from the repository.
    pub price: f64,
    /// An object's chunks count as equal parts of it.
    pub bytes_per_chunk: f64,
    /// Whether some chunk has come from a repository so far.
    pub has_missed: bool,
    /// Its object's class of ranks, if the run measures by rank.
    pub rank_class: Option<usize>,
}

/// The counts that even each of thousands of slices can afford.
#[derive(Debug, Clone, Copy, Default)]
struct Totals {
    chunks: u64,
    links: u64,
    hits: u64,
    completed: u64,
    seconds: f64,
}

/// All counts for a set of requests: the whole run's, or those of one class of ranks.
struct Group {
    totals: Totals,
    requests: u64,
    request_hits: u64,
    bytes: f64,
    bytes_from_caches: f64,
    aggregated: u64,
    links_without_caches: u64,
    /// Summed over hits.
    stretch: f64,
    price_without_caches: f64,
    price_paid: f64,
    served: u64,
    squared_seconds: f64,
    delivery_nanos: Histogram<u64>,
    retransmissions: u64,
    failed: u64,
}

pub(crate) struct Meter {
    /// How many are counted.
    requests: u64,
    all: Group,
    slices: Vec<Totals>,
    /// Each class's first and last rank, and its counts.
    ranks: Vec<((u64, u64), Group)>,
    convergence: Option<Convergence>,
}

impl Meter {
    /// For this many counted requests, cut into this many slices.
    pub fn new(requests: u64, slices: u64) -> Self {
        let slices = vec![Totals::default(); slices as usize];
        Self { requests, all: Group::new(requests), slices, ranks: Vec::new(), convergence: None }
    }

    /// Adds what only a simulation measures. It must hear of every request's [`start`](Self::start).
    pub(super) fn for_simulation(mut self, warmup: u64, classes: Option<&RankClasses>) -> Self {
        self.convergence = Some(Convergence::new(warmup + self.requests));
        self.ranks = classes.into_iter().flat_map(RankClasses::ranges).map(|range| (range, Group::new(0))).collect();
        self
    }

    /// Forgets what was counted so far.
    pub(super) fn end_warm_up(&mut self) {
        self.all = Group::new(self.requests);
        for (_, group) in &mut self.ranks {
            *group = Group::new(0);
        }
    }

    /// `number` counts from the start of the run.
    #[inline]
    pub(super) fn start(&mut self, number: u64, request: &RequestInfo) {
        if let Some(convergence) = &mut self.convergence {
            convergence.start(number, request.started);
        }
        if let Some(class) = request.rank_class {
            self.ranks[class].1.requests += 1;
        }
    }

    #[inline]
    fn update_groups(&mut self, rank_class: Option<usize>, update: impl Fn(&mut Group)) {
        update(&mut self.all);
        if let Some(class) = rank_class {
            update(&mut self.ranks[class].1);
        }
    }

    #[inline]
    fn slice_of(&mut self, request: &RequestInfo) -> Option<&mut Totals> {
        let count = self.slices.len() as u64;
        if count == 0 {
            return None;
        }
        Some(&mut self.slices[(request.number? * count / self.requests) as usize])
    }

    /// Chunks of requests that began in the warm-up count too, as their load on links and servers does.
    #[inline]
    pub fn deliver(&mut self, request: &RequestInfo, path: PathInfo) {
        self.update_groups(request.rank_class, |group| group.deliver(request, path));
        if let Some(slice) = self.slice_of(request) {
            slice.deliver(path);
        }
    }

    #[inline]
    pub fn complete(&mut self, request: &RequestInfo, now: Time) {
        if let Some(convergence) = &mut self.convergence {
            convergence.complete(request.started, now);
        }
        if request.number.is_none() {
            return;
        }
        let taken = now - request.started;
        self.update_groups(request.rank_class, |group| group.complete(request, taken));
        if let Some(slice) = self.slice_of(request) {
            slice.complete(taken);
        }
    }

    pub fn fail(&mut self, request: &RequestInfo) {
        self.update_groups(request.rank_class, |group| group.failed += u64::from(request.number.is_some()));
    }

    pub fn retransmit(&mut self, request: &RequestInfo) {
        self.update_groups(request.rank_class, |group| group.retransmissions += 1);
    }

    /// A repository has sent a chunk.
    #[inline]
    pub fn serve(&mut self, price: f64, rank_class: Option<usize>) {
        self.update_groups(rank_class, |group| {
            group.served += 1;
            group.price_paid += price;
        });
    }

    /// The chunks delivered so far.
    pub fn chunks(&self) -> u64 {
        self.all.totals.chunks
    }

    pub fn overall(&self) -> Vec<(Metric, f64)> {
        let mut values = self.all.metrics();
        if let Some(seconds) = self.convergence.as_ref().and_then(Convergence::seconds) {
            values.push((Metric::ConvergenceTime, seconds));
        }
        values
    }

    pub fn slices(&self) -> Vec<Part<f64>> {
        let part = |(slice, totals): (u64, &Totals)| {
            let so_far = (Metric::Requests, (slice * self.requests).div_ceil(self.slices.len() as u64) as f64);
            Part { names: vec![slice.to_string()], metrics: metrics(totals.metrics().into_iter().chain([so_far])) }
        };
        (1..).zip(&self.slices).map(part).collect()
    }

    pub fn ranks(&self) -> Vec<Part<f64>> {
        let part = |&((first, last), ref group): &((u64, u64), Group)| {
            let name = if first == last { first.to_string() } else { format!("{first} to {last}") };
            let own = [(Metric::Rank, last as f64), (Metric::Requests, group.requests as f64)];
            Part { names: vec![name], metrics: metrics(group.metrics().into_iter().chain(own)) }
        };
        self.ranks.iter().map(part).collect()
    }
}

impl Totals {
    #[inline]
    fn deliver(&mut self, path: PathInfo) {
        self.chunks += 1;
        self.links += u64::from(path.links);
        self.hits += u64::from(path.from_cache);
    }

    #[inline]
    fn complete(&mut self, taken: Duration) {
        self.completed += 1;
        self.seconds += taken.as_secs_f64();
    }

    fn metrics(&self) -> [(Metric, f64); 3] {
        [
            (Metric::Distance, self.links as f64 / self.chunks as f64),
            (Metric::HitRatio, self.hits as f64 / self.chunks as f64),
            (Metric::DeliveryTime, self.seconds / self.completed as f64),
        ]
    }
}

impl Group {
    fn new(requests: u64) -> Self {
        Self {
            totals: Totals::default(),
            requests,
            request_hits: 0,
            bytes: 0.0,
            bytes_from_caches: 0.0,
            aggregated: 0,
            links_without_caches: 0,
            stretch: 0.0,
            price_without_caches: 0.0,
            price_paid: 0.0,
            served: 0,
            squared_seconds: 0.0,
            delivery_nanos: Histogram::new(3).expect("three digits are within its range"),
            retransmissions: 0,
            failed: 0,
        }
    }

    #[inline]
    fn deliver(&mut self, request: &RequestInfo, path: PathInfo) {
        self.totals.deliver(path);
        self.links_without_caches += u64::from(request.full_distance);
        self.bytes += request.bytes_per_chunk;
        self.aggregated += u64::from(path.is_aggregated);
        if path.from_cache {
            self.bytes_from_caches += request.bytes_per_chunk;
            self.stretch += f64::from(path.links) / f64::from(request.full_distance.max(1));
        }
        self.price_without_caches += request.price;
    }

    #[inline]
    fn complete(&mut self, request: &RequestInfo, taken: Duration) {
        self.totals.complete(taken);
        self.request_hits += u64::from(!request.has_missed);
        self.squared_seconds += taken.as_secs_f64().powi(2);
        let nanos = taken.as_nanos() as u64;
        if self.delivery_nanos.record(nanos).is_err() {
            self.delivery_nanos.saturating_record(nanos);
        }
    }

    fn metrics(&self) -> Vec<(Metric, f64)> {
        let (requests, completed) = (self.requests as f64, self.totals.completed as f64);
        let mut values = self.totals.metrics().to_vec();
        values.extend([
            (Metric::RequestHitRatio, self.request_hits as f64 / completed),
            (Metric::ByteHitRatio, self.bytes_from_caches / self.bytes),
            (Metric::AggregationRatio, self.aggregated as f64 / self.totals.chunks as f64),
            (Metric::ServerLoad, self.served as f64 / self.totals.chunks as f64),
            (Metric::CostFraction, self.price_paid / self.price_without_caches),
            (Metric::PathStretch, self.stretch / self.totals.hits as f64),
            (Metric::HopReduction, 1.0 - self.totals.links as f64 / self.links_without_caches as f64),
            (Metric::RetransmissionsPerRequest, self.retransmissions as f64 / requests),
            (Metric::FailedRequests, self.failed as f64 / requests),
        ]);
        if completed > 0.0 {
            let variance = self.squared_seconds / completed - (self.totals.seconds / completed).powi(2);
            // The histogram keeps three digits, so more would be noise.
            let percentile = |part| format!("{:.2e}", self.delivery_nanos.value_at_quantile(part) as f64 / 1e9).parse();
            values.extend([
                (Metric::DeliveryTimeDeviation, variance.max(0.0).sqrt()),
                (Metric::DeliveryTimeP50, percentile(0.5).unwrap_or(f64::NAN)),
                (Metric::DeliveryTimeP95, percentile(0.95).unwrap_or(f64::NAN)),
                (Metric::DeliveryTimeP99, percentile(0.99).unwrap_or(f64::NAN)),
            ]);
        }
        values
    }
}
