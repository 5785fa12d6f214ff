//! Where routers go in a drawing: grids as grids, trees in levels, and any other graph so that
//! distances on the page follow distances in links.

use super::topology::{Graph, Topology};

/// More routers cannot be told apart on a page, and the general layout is quadratic.
pub(crate) const MAX_DRAWN_ROUTERS: usize = 512;
const STRESS_ROUNDS: usize = 150;

pub(crate) struct Layout {
    /// By router: x from 0 to 1, and y downwards from 0 to `height`.
    pub places: Vec<[f64; 2]>,
    pub height: f64,
    /// The usual distance from a router to the nearest other.
    pub spacing: f64,
}

impl Layout {
    pub fn of(topology: &Topology) -> Self {
        let graph = &topology.graph;
        let places = match as_grid(graph) {
            Some(places) => places,
            None if topology.clients_at_leaves => in_levels(&topology.levels),
            None => by_distance(graph),
        };
        Self::scaled_to_fit(places)
    }

    fn scaled_to_fit(mut places: Vec<[f64; 2]>) -> Self {
        let min = [0, 1].map(|axis| places.iter().map(|place| place[axis]).fold(f64::MAX, f64::min));
        let span = [0, 1].map(|axis| places.iter().map(|place| place[axis] - min[axis]).fold(0.0, f64::max));
        let size = span[0].max(span[1]).max(1e-9);
        for place in &mut places {
            *place = [0.5 + (place[0] - min[0] - span[0] / 2.0) / size, (place[1] - min[1]) / size];
        }
        let nearest = |(index, place): (usize, &[f64; 2])| {
            let others = places.iter().enumerate().filter(|(other, _)| *other != index);
            others.map(|(_, other)| distance(place, other)).fold(1.0, f64::min)
        };
        let mut gaps: Vec<f64> = places.iter().enumerate().map(nearest).collect();
        gaps.sort_by(f64::total_cmp);
        Self { height: span[1] / size, spacing: gaps[gaps.len() / 4], places }
    }
}

fn distance(a: &[f64; 2], b: &[f64; 2]) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

/// The routers of a grid or torus are named `r<row>c<column>`.
fn as_grid(graph: &Graph) -> Option<Vec<[f64; 2]>> {
    let place = |router| {
        let (row, column) = graph.name(router).strip_prefix('r')?.split_once('c')?;
        Some([column.parse::<u32>().ok()?.into(), row.parse::<u32>().ok()?.into()])
    };
    (0..graph.len()).map(place).collect()
}

/// Each level is spread over the whole width. A line lies on its side.
fn in_levels(levels: &[u32]) -> Vec<[f64; 2]> {
    let count = |routers: &[u32], level| routers.iter().filter(|&&other| other == level).count() as f64;
    let deepest = f64::from(levels.iter().copied().max().unwrap_or(1));
    if deepest as usize == levels.len() {
        return levels.iter().map(|&level| [f64::from(level), 0.0]).collect();
    }
    let place = |(router, &level): (usize, &u32)| {
        let x = (count(&levels[..router], level) + 0.5) / count(levels, level);
        [x, 0.5 * f64::from(level) / deepest]
    };
    levels.iter().enumerate().map(place).collect()
}

/// Stress majorisation (Gansner, Koren and North), started from the distances to four far routers.
fn by_distance(graph: &Graph) -> Vec<[f64; 2]> {
    let routers = 0..graph.len();
    let hops: Vec<Vec<f64>> =
        routers.clone().map(|router| graph.hops_from(router).into_iter().map(f64::from).collect()).collect();
    let farthest = |from: &[usize]| {
        let hops_to_nearest = |router: &usize| from.iter().map(|&pivot| hops[pivot][*router] as u32).min();
        routers.clone().max_by_key(hops_to_nearest).unwrap_or(0)
    };
    let west = farthest(&[0]);
    let east = farthest(&[west]);
    let north = farthest(&[west, east]);
    let south = farthest(&[west, east, north]);
    // A small offset in a direction of its own separates each router from those with the same four distances.
    let start = |router: usize| {
        let (sin, cos) = (router as f64 * 2.4).sin_cos();
        [
            hops[west][router] - hops[east][router] + 0.3 * cos,
            0.5 * (hops[north][router] - hops[south][router]) + 0.3 * sin,
        ]
    };
    let mut places: Vec<[f64; 2]> = routers.clone().map(start).collect();
    if graph.len() == 1 {
        return places;
    }
    for router in routers.clone().cycle().take(STRESS_ROUNDS * graph.len()) {
        let (mut sum, mut total) = ([0.0; 2], 0.0);
        for other in routers.clone().filter(|&other| other != router) {
            let (here, there, wanted) = (places[router], places[other], hops[router][other]);
            let weight = wanted.powi(-2);
            let stretch = wanted / distance(&here, &there).max(1e-9);
            sum = [0, 1].map(|axis| sum[axis] + weight * (there[axis] + stretch * (here[axis] - there[axis])));
            total += weight;
        }
        places[router] = sum.map(|sum| sum / total);
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::topology::{self, Shape};

    #[test]
    fn a_parent_stands_midway_above_its_children() {
        let Layout { places, .. } = Layout::of(&Shape::Tree { levels: 3, children: 2, redundancy: 0.0 }.build());
        assert!((places[1][0] - (places[3][0] + places[4][0]) / 2.0).abs() < 1e-9);
        assert!(places[0][1] < places[1][1] && places[1][1] < places[3][1]);
    }

    #[test]
    fn a_ring_is_drawn_round() {
        let edges: String = (0..12).map(|router| format!("n{router} n{}\n", (router + 1) % 12)).collect();
        let layout = Layout::of(&Topology::from_graph(topology::parse("f", &edges).unwrap().graph));
        for place in &layout.places {
            assert!((distance(place, &[0.5, layout.height / 2.0]) - 0.5).abs() < 0.03, "{place:?}");
        }
    }
}
