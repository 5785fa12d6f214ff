//! What clients ask for, and when: synthetic popularity, or the replay of a trace.

mod catalog;
mod groups;
pub(crate) mod names;
mod ranking;
mod requests;
mod shot_noise;
mod trace;
mod zipf;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use catalog::Catalog;
pub(crate) use groups::Group;
pub(crate) use names::Chunk;
pub(crate) use requests::{Request, Requests};
pub(crate) use shot_noise::ShotNoise;
pub(crate) use trace::{Trace, TraceFormat, TraceOptions};

/// The `[workload]` table of a scenario.
#[derive(Debug, Clone)]
pub(crate) struct Workload {
    pub objects: u64,
    pub alpha: f64,
    pub plateau: f64,
    /// Each repository has `objects` of its own, rather than a random share of one catalog.
    pub separate_catalogs: bool,
    /// How popularity changes over time.
    pub change: Option<Change>,
    pub groups: Vec<Group>,
    /// Data's FreshnessPeriod. If there is one, clients take only fresh Data.
    pub freshness_ms: Option<u64>,
    /// Requests that are not counted.
    pub warmup: u64,
    /// Requests that are counted.
    pub requests: u64,
    /// Requests per second, from all clients together.
    pub rate: f64,
    /// The mean number of chunks in an object.
    pub chunks: u32,
    pub geometric_sizes: bool,
    /// Bytes of content in a chunk.
    pub chunk_size: u64,
    /// Each object is one packet, which links and caches charge for all its bytes.
    pub whole_objects: bool,
    /// Replaces the synthetic popularity.
    pub trace: Option<Arc<Trace>>,
}

impl Workload {
    /// Whether requests follow a law over ranks.
    pub fn has_ranks(&self) -> bool {
        self.trace.is_none() && !self.is_shot_noise()
    }

    pub fn is_shot_noise(&self) -> bool {
        matches!(self.change, Some(Change::ShotNoise(_)))
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Change {
    /// After each period, all objects get new ranks at once.
    Shuffle(Period),
    /// In each period every rank passes to a new object, one rank after another.
    Churn(Period),
    ShotNoise(ShotNoise),
}

/// The most chunks in one object.
pub(crate) const MAX_CHUNKS: u32 = 10_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Period {
    Requests(u64),
    Time(Duration),
}

impl Period {
    /// How many requests it has on average, at this many a second.
    pub fn in_requests(self, rate: f64) -> f64 {
        match self {
            Self::Requests(requests) => requests as f64,
            Self::Time(time) => time.as_secs_f64() * rate,
        }
    }
}
