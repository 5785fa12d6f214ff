//! What the iNRR model adds to aNET: the way to the nearest copy.

use smallvec::SmallVec;

use super::fixed_point::{Flows, direction};
use crate::lab::topology::Graph;

/// The other routers as one router sees them.
pub(super) struct Neighbourhood {
    hops: Vec<u32>,
    /// By distance, from the router itself.
    rings: Vec<Vec<Target>>,
}

#[derive(Clone)]
struct Target {
    router: usize,
    /// The first link of each shortest path to it, as a [`direction`].
    first_links: SmallVec<[u32; 4]>,
}

impl Neighbourhood {
    pub fn of(graph: &Graph, centre: usize) -> Self {
        let hops = graph.hops_from(centre);
        let from_neighbours: Vec<_> = graph
            .neighbours(centre)
            .iter()
            .map(|&via| (direction(graph, centre, via), graph.hops_from(via.router)))
            .collect();
        let mut rings = vec![Vec::new(); hops.iter().max().map_or(0, |&most| most as usize + 1)];
        for (router, &distance) in hops.iter().enumerate() {
            let nearer = from_neighbours.iter().filter(|(_, hops)| hops[router] < distance);
            rings[distance as usize]
                .push(Target { router, first_links: nearer.map(|(link, _)| *link as u32).collect() });
        }
        Self { hops, rings }
    }

    /// Equation 9: adds to `crossing` the misses that head for a copy within `radius`. Gives the rest.
    pub fn send_to_copies(&self, misses: f64, radius: u32, presence: &[f64], crossing: &mut [f64]) -> f64 {
        let (mut rest, mut none_nearer) = (misses, 1.0);
        for ring in self.rings[1..].iter().take(radius as usize) {
            let copies: f64 = ring.iter().map(|target| presence[target.router]).sum();
            if copies == 0.0 {
                continue;
            }
            let reaching = misses * none_nearer;
            for Target { router, first_links } in ring {
                let sent = reaching * presence[*router] * (presence[*router] / copies);
                for &link in first_links {
                    crossing[link as usize] += sent / first_links.len() as f64;
                }
                rest -= sent;
                none_nearer *= 1.0 - presence[*router];
            }
        }
        rest.max(0.0)
    }

    /// The mean distance to the nearest copy or to the repository at `radius`, and the probability
    /// that it is the repository.
    ///
    /// The paper stops at hit probabilities, and multiplying those would take the copies that one
    /// request leaves along its path for independent ones. So this applies Che's argument to a whole
    /// ball: it holds no copy if no request has entered it for a characteristic time, and a request
    /// that crosses several of its routers counts once.
    pub fn nearest_copy(&self, graph: &Graph, radius: u32, flows: &Flows, times: &[f64]) -> (f64, f64) {
        let (mut distance, mut recent_requests, mut none) = (0.0, 0.0, 1.0_f64);
        for reach in 0..=radius {
            for &Target { router, .. } in self.rings.get(reach as usize).into_iter().flatten() {
                let absence = 1.0 - flows.presence[router];
                none = none.min(absence);
                recent_requests -= absence.max(f64::MIN_POSITIVE).ln();
                let earlier =
                    graph.neighbours(router).iter().filter(|via| (self.hops[via.router], via.router) < (reach, router));
                for &via in earlier {
                    let link = direction(graph, router, via);
                    recent_requests -=
                        (flows.crossing[link] + flows.crossing[link ^ 1]) * times[router].min(times[via.router]);
                }
            }
            none = none.min((-recent_requests).exp());
            distance += if reach < radius { none } else { 0.0 };
        }
        (distance, none)
    }
}
