//! Routing at one moment, as `namefwd routing`, the metrics and the dashboard show it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::wire::{Name, NameBuf};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub network: NameBuf,
    pub name: NameBuf,
    pub signed: bool,
    pub neighbours: Vec<NeighbourStatus>,
    /// This router first, then the reachable ones by distance.
    pub routers: Vec<RouterStatus>,
    /// Pairs of indexes into `routers`.
    pub links: Vec<[usize; 2]>,
    pub max_routers: usize,
    pub learned_prefixes: usize,
    pub max_learned_prefixes: usize,
    /// The size of the state vector, and what fits in one packet.
    pub vector_bytes: usize,
    pub max_vector_bytes: usize,
    /// Totals since routing started.
    pub events: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NeighbourStatus {
    pub face: u32,
    /// What the config calls the face, or else its URI.
    pub face_name: Option<String>,
    /// `None` until a heartbeat comes.
    pub router: Option<NameBuf>,
    /// Whether its advertisement has come.
    pub up: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RouterStatus {
    pub name: NameBuf,
    pub distance: u8,
    /// The two shortest.
    pub paths: Vec<PathStatus>,
    pub prefix_count: usize,
    /// The first few.
    pub prefixes: Vec<NameBuf>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathStatus {
    pub face: u32,
    pub via: NameBuf,
    pub distance: u8,
}

impl RouterStatus {
    pub(super) fn new<'a>(
        name: Name<'_>,
        paths: Vec<PathStatus>,
        prefixes: impl ExactSizeIterator<Item = &'a NameBuf>,
        listed: usize,
    ) -> Self {
        Self {
            name: name.to_buf(),
            distance: paths.first().map_or(0, |path| path.distance),
            paths,
            prefix_count: prefixes.len(),
            prefixes: prefixes.take(listed).cloned().collect(),
        }
    }
}
