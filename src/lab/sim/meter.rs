//! What clients experience, counted from the end of the warm-up.

use hdrhistogram::Histogram;

use super::links::PathInfo;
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
}

#[derive(Debug, Clone, Copy, Default)]
struct Totals {
    chunks: u64,
    links: u64,
    hits: u64,
    completed: u64,
    seconds: f64,
}

pub(crate) struct Meter {
    requests: u64,
    total: Totals,
    slices: Vec<Totals>,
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

impl Meter {
    /// For this many counted requests, cut into this many slices.
    pub fn new(requests: u64, slices: u64) -> Self {
        Self {
            requests,
            total: Totals::default(),
            slices: vec![Totals::default(); slices as usize],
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
    fn totals_for(&mut self, request: &RequestInfo) -> impl Iterator<Item = &mut Totals> {
        let count = self.slices.len() as u64;
        let slice = request.number.filter(|_| count > 0).map(|number| (number * count / self.requests) as usize);
        [Some(&mut self.total), slice.map(|slice| &mut self.slices[slice])].into_iter().flatten()
    }

    /// Chunks of requests that began in the warm-up count too, as their load on links and servers does.
    #[inline]
    pub fn deliver(&mut self, request: &RequestInfo, path: PathInfo) {
        for totals in self.totals_for(request) {
            totals.chunks += 1;
            totals.links += u64::from(path.links);
            totals.hits += u64::from(path.from_cache);
        }
        if path.from_cache {
            self.stretch += f64::from(path.links) / f64::from(request.full_distance.max(1));
        }
        self.price_without_caches += request.price;
    }

    #[inline]
    pub fn complete(&mut self, request: &RequestInfo, now: Time) {
        if request.number.is_none() {
            return;
        }
        let taken = now - request.started;
        for totals in self.totals_for(request) {
            totals.completed += 1;
            totals.seconds += taken.as_secs_f64();
        }
        self.squared_seconds += taken.as_secs_f64().powi(2);
        let nanos = taken.as_nanos() as u64;
        self.delivery_nanos.record(nanos).unwrap_or_else(|_| self.delivery_nanos.saturating_record(nanos));
    }

    pub fn fail(&mut self, request: &RequestInfo) {
        self.failed += u64::from(request.number.is_some());
    }

    pub fn retransmit(&mut self) {
        self.retransmissions += 1;
    }

    /// A repository has sent a chunk.
    #[inline]
    pub fn serve(&mut self, price: f64) {
        self.served += 1;
        self.price_paid += price;
    }

    /// The chunks delivered so far.
    pub fn chunks(&self) -> u64 {
        self.total.chunks
    }

    pub fn overall(&self) -> Vec<(Metric, f64)> {
        let (requests, completed) = (self.requests as f64, self.total.completed as f64);
        let mut values = self.total.metrics().to_vec();
        values.extend([
            (Metric::ServerLoad, self.served as f64 / self.total.chunks as f64),
            (Metric::CostFraction, self.price_paid / self.price_without_caches),
            (Metric::PathStretch, self.stretch / self.total.hits as f64),
            (Metric::RetransmissionsPerRequest, self.retransmissions as f64 / requests),
            (Metric::FailedRequests, self.failed as f64 / requests),
        ]);
        if completed > 0.0 {
            let variance = self.squared_seconds / completed - (self.total.seconds / completed).powi(2);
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

    pub fn slices(&self) -> Vec<Part<f64>> {
        let part = |(slice, totals): (u64, &Totals)| {
            let so_far = (Metric::Requests, (slice * self.requests).div_ceil(self.slices.len() as u64) as f64);
            Part { names: vec![slice.to_string()], metrics: metrics(totals.metrics().into_iter().chain([so_far])) }
        };
        (1..).zip(&self.slices).map(part).collect()
    }
}

impl Totals {
    fn metrics(&self) -> [(Metric, f64); 3] {
        [
            (Metric::Distance, self.links as f64 / self.chunks as f64),
            (Metric::HitRatio, self.hits as f64 / self.chunks as f64),
            (Metric::DeliveryTime, self.seconds / self.completed as f64),
        ]
    }
}
