//! The metrics, in the order in which they are printed.

use serde::{Deserialize, Serialize};

macro_rules! metrics {
    ($($variant:ident $name:literal $help:literal,)*) => {
        /// Something that a run measures.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Metric {
            $(#[doc = $help] #[serde(rename = $name)] $variant,)*
        }

        impl Metric {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its field in JSON and its column in CSV.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it measures, in a line.
            pub fn help(self) -> &'static str {
                match self { $(Self::$variant => $help,)* }
            }
        }
    };
}

metrics! {
    Requests "requests" "Counted requests so far, at the end of a slice; for a class of ranks, its own",
    Distance "distance" "Links that a chunk crossed from the copy to the client's router",
    HitRatio "hit_ratio" "Share of chunks that came from a cache; at a router, of the Interests that it received",
    RouterHitRatio "router_hit_ratio" "Mean hit ratio of the routers that received Interests",
    ServerLoad "server_load" "Chunks that repositories sent, per chunk delivered",
    EvictionsPerRequest "evictions_per_request" "Packets evicted, per request",
    CostFraction "cost_fraction" "Price paid on border links, over the price without caches",
    PathStretch "path_stretch" "Distance over the distance to the repository, for chunks from a cache",
    LoadFairness "load_fairness" "Jain's index of the Data that each router sent",
    InterestFairness "interest_fairness" "Jain's index of the Interests that each router received",
    CacheDiversity "cache_diversity" "Different chunks in all caches, over the chunks in all caches",
    InterestsPerRequest "interests_per_request" "Interests that crossed a link, or reached a router, per request",
    DataPerRequest "data_per_request" "Data that crossed a link, or left a router, per request",
    ProbesPerRequest "probes_per_request" "Probes and their answers that crossed a link, per request",
    NacksPerRequest "nacks_per_request" "Nacks that crossed a link, per request",
    DeliveryTime "delivery_time" "Mean seconds from a request to its last chunk",
    DeliveryTimeDeviation "delivery_time_deviation" "Standard deviation of the delivery time, in seconds",
    DeliveryTimeP50 "delivery_time_p50" "Median delivery time, in seconds",
    DeliveryTimeP95 "delivery_time_p95" "95th percentile of the delivery time, in seconds",
    DeliveryTimeP99 "delivery_time_p99" "99th percentile of the delivery time, in seconds",
    RetransmissionsPerRequest "retransmissions_per_request" "Interests that clients sent again, per request",
    FailedRequests "failed_requests" "Share of requests that ran out of retries",
    BitsPerSecond "bits_per_second" "Mean load of a link in one direction",
    Utilisation "utilisation" "Load over rate; overall, of the busiest link",
    DropsPerRequest "drops_per_request" "Packets lost on links or dropped at full queues, per request",
    RequestsPerSecond "requests_per_second" "All requests, warm-up included, per second of wall clock",
    LookupHitRatio "lookup_hit_ratio" "Hits at all routers, over the Interests that all routers received",
    HopReduction "hop_reduction" "Share of the links to the repository that caches saved",
    ConvergenceTime "convergence_time" "Seconds from the first request, warm-up included, until the delivery time settled",
    Rank "rank" "The last popularity rank of a class of objects",
    RequestHitRatio "request_hit_ratio" "Share of the completed requests whose chunks all came from caches",
    ByteHitRatio "byte_hit_ratio" "Share of the objects' bytes that came from caches",
    AggregationRatio "aggregation_ratio" "Share of chunks that came with Data which an earlier Interest had asked for",
    CacheCapacity "cache_capacity" "Chunks that a router's cache can hold",
    FacesDown "faces_down" "Times that liveness took a face down",
}

impl Metric {
    pub(crate) fn is_at_most_one(self) -> bool {
        use Metric::*;
        let hits = [HitRatio, RouterHitRatio, LookupHitRatio, RequestHitRatio, ByteHitRatio];
        let others = [AggregationRatio, HopReduction, LoadFairness, InterestFairness, CacheDiversity, FailedRequests];
        hits.contains(&self) || others.contains(&self)
    }
}
