//! Graphs of routers: generated shapes, and the files that researchers have.

mod formats;
mod graph;
mod paths;
mod shapes;

#[cfg(test)]
mod tests;

use rand::RngExt;

pub(crate) use formats::{MAX_FILE_BYTES, parse};
pub(crate) use graph::{Graph, LinkChange, LinkSpec, MAX_ROUTERS, Neighbour};
pub(crate) use shapes::Shape;

use super::random;

/// A connected graph, with the hub, levels and leaves that a scenario's `at` keys refer to.
#[derive(Debug, Clone)]
pub(crate) struct Topology {
    /// The routers, and the links that every run has.
    pub graph: Graph,
    /// Where a repository goes by default.
    pub hub: usize,
    /// Each router's level, from 1 at the hub.
    pub levels: Vec<u32>,
    /// The routers at the edge.
    pub leaves: Vec<usize>,
    /// Whether clients are at the leaves by default, rather than everywhere.
    pub clients_at_leaves: bool,
    redundant: RedundantLinks,
}

/// Links that each run draws anew.
#[derive(Debug, Clone, Default)]
struct RedundantLinks {
    ends: Vec<[usize; 2]>,
    probability: f64,
    spec: LinkSpec,
}

impl Topology {
    /// Any connected graph; its hub is the first of its best-connected routers.
    pub fn from_graph(graph: Graph) -> Self {
        let hub = (0..graph.len()).rev().max_by_key(|&router| graph.neighbours(router).len()).unwrap_or(0);
        Self::around(graph, hub)
    }

    fn around(graph: Graph, hub: usize) -> Self {
        let levels = graph.hops_from(hub).into_iter().map(|hops| hops.saturating_add(1)).collect();
        let leaves = (0..graph.len()).filter(|&router| graph.neighbours(router).len() <= 1).collect();
        Self { graph, hub, levels, leaves, clients_at_leaves: false, redundant: RedundantLinks::default() }
    }

    /// Changes every link.
    pub fn change_links(&mut self, change: &LinkChange) {
        self.graph.change_links(change);
        self.redundant.spec = change.applied_to(self.redundant.spec);
    }

    /// The graph of the run with this seed.
    pub fn draw(&self, seed: u64) -> Graph {
        let mut graph = self.graph.clone();
        let mut random = random::stream(seed, "redundancy");
        for &ends in &self.redundant.ends {
            if random.random::<f64>() < self.redundant.probability {
                graph.connect(ends, self.redundant.spec);
            }
        }
        graph
    }
}
