//! Generated topologies.

use super::{Graph, LinkSpec, RedundantLinks, Topology};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Shape {
    /// `redundancy` is the probability that a router also has a link to its parent's sibling.
    Tree { levels: usize, children: usize, redundancy: f64 },
    /// With `wrap`, a torus.
    Grid { rows: usize, columns: usize, wrap: bool },
    /// The three-level fat tree of data centres. `pods` is even.
    FatTree { pods: usize },
}

impl Shape {
    pub fn line(routers: usize) -> Self {
        Self::Tree { levels: routers, children: 1, redundancy: 0.0 }
    }

    /// The number of routers, saturating.
    pub fn routers(self) -> usize {
        match self {
            Self::Tree { levels, children, .. } => {
                (0..levels).fold(0, |below: usize, _| below.saturating_mul(children).saturating_add(1))
            }
            Self::Grid { rows, columns, .. } => rows.saturating_mul(columns),
            Self::FatTree { pods } => pods.saturating_mul(pods).saturating_mul(5) / 4,
        }
    }

    pub fn build(self) -> Topology {
        match self {
            Self::Tree { children, redundancy, .. } => tree(self.routers(), children, redundancy),
            Self::Grid { rows, columns, wrap } => grid(rows, columns, wrap),
            Self::FatTree { pods } => fat_tree(pods),
        }
    }
}

/// Routers are named 1, 2, ... level by level from the root.
fn tree(routers: usize, children: usize, redundancy: f64) -> Topology {
    let parent = |router: usize| (router - 1) / children;
    let mut graph = Graph::default();
    let mut redundant = RedundantLinks { probability: redundancy, ..RedundantLinks::default() };
    for router in 0..routers {
        graph.add_router(&(router + 1).to_string());
        if router > 0 {
            graph.connect([parent(router), router], LinkSpec::default());
        }
        if router > children && children > 1 {
            let next_sibling = parent(parent(router)) * children + 1 + parent(router) % children;
            redundant.ends.push([next_sibling, router]);
        }
    }
    with_clients_at_lowest_level(Topology { redundant, ..Topology::around(graph, 0) })
}

fn grid(rows: usize, columns: usize, wrap: bool) -> Topology {
    let mut graph = Graph::default();
    let cells = || (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column)));
    for (row, column) in cells() {
        graph.add_router(&format!("r{}c{}", row + 1, column + 1));
    }
    for (row, column) in cells() {
        for (to_row, to_column) in [(row, column + 1), (row + 1, column)] {
            let ends = [row * columns + column, to_row % rows * columns + to_column % columns];
            if ends[0] != ends[1] && (wrap || (to_row < rows && to_column < columns)) {
                graph.connect(ends, LinkSpec::default());
            }
        }
    }
    Topology::around(graph, 0)
}

fn fat_tree(pods: usize) -> Topology {
    let half = pods / 2;
    let mut graph = Graph::default();
    let mut levels = vec![1; half * half];
    for core in 1..=half * half {
        graph.add_router(&format!("core{core}"));
    }
    for pod in 1..=pods {
        let [middle, edge] = [("agg", 2), ("edge", 3)].map(|(role, level)| {
            levels.extend(std::iter::repeat_n(level, half));
            (1..=half).map(|index| graph.add_router(&format!("{role}{pod}-{index}"))).collect::<Vec<_>>()
        });
        for (index, &router) in middle.iter().enumerate() {
            for other in (index * half..(index + 1) * half).chain(edge.iter().copied()) {
                graph.connect([other, router], LinkSpec::default());
            }
        }
    }
    with_clients_at_lowest_level(Topology { levels, ..Topology::around(graph, 0) })
}

fn with_clients_at_lowest_level(topology: Topology) -> Topology {
    let lowest = topology.levels.iter().max();
    let leaves = (0..topology.graph.len()).filter(|&router| topology.levels.get(router) == lowest).collect();
    Topology { leaves, clients_at_leaves: true, ..topology }
}
