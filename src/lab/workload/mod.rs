//! What clients ask for, and when: synthetic popularity, or the replay of a trace.

mod catalog;
pub(crate) mod names;
mod ranking;
mod requests;
mod trace;
mod zipf;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use catalog::Catalog;
pub(crate) use names::Chunk;
pub(crate) use requests::{Request, Requests};
pub(crate) use trace::{Trace, TraceFormat, TraceOptions};

/// The `[workload]` table of a scenario.
#[derive(Debug, Clone)]
pub(crate) struct Workload {
    pub objects: u64,
    pub alpha: f64,
    pub plateau: f64,
    /// Each repository has `objects` of its own, rather than a random share of one catalog.
    pub separate_catalogs: bool,
    pub shuffle_every: Option<Period>,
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

/// The most chunks in one object.
pub(crate) const MAX_CHUNKS: u32 = 10_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Period {
    Requests(u64),
    Time(Duration),
}
