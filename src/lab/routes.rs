//! The routes that a routing protocol would give each router.

use super::topology::{Graph, Neighbour};

/// Which next hops a router gets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Paths {
    /// Every neighbour on a cheapest path.
    Shortest,
    /// The first of those.
    Single,
    /// Every neighbour that is nearer, or as near and earlier in the graph, so that no choice can loop.
    LoopFree,
    /// The cheapest path's first hop, and that of the path that shares the fewest links with it.
    Disjoint,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Routing {
    pub paths: Paths,
    /// A link costs its delay in microseconds, rather than 1.
    pub by_delay: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Hop {
    pub via: Neighbour,
    pub cost: u64,
}

/// Every router's way to one target.
#[derive(Debug, Clone)]
pub(crate) struct Routes {
    /// By router, cheapest first. The target has none.
    pub next: Vec<Vec<Hop>>,
    /// By router, the fewest links to the target.
    pub hops: Vec<u32>,
}

impl Routing {
    pub fn routes(self, graph: &Graph, target: usize) -> Routes {
        let link_cost = |link: usize| match self.by_delay {
            true => (graph.links()[link].spec.delay.as_micros() as u64).clamp(1, u32::MAX.into()),
            false => 1,
        };
        let costs = graph.costs_from(target, link_cost);
        let ranked = |router: usize| {
            let nearer =
                graph.neighbours(router).iter().filter(|n| (costs[n.router], n.router) < (costs[router], router));
            let mut hops: Vec<Hop> =
                nearer.map(|&via| Hop { via, cost: costs[via.router] + link_cost(via.link) }).collect();
            hops.sort_by_key(|hop| (hop.cost, hop.via.router));
            match self.paths {
                Paths::Shortest => hops.retain(|hop| hop.cost == costs[router]),
                Paths::Single | Paths::Disjoint => hops.truncate(1),
                Paths::LoopFree => {}
            }
            hops
        };
        let mut next: Vec<Vec<Hop>> = (0..graph.len()).map(ranked).collect();
        if self.paths == Paths::Disjoint {
            let seconds: Vec<_> = (0..graph.len()).map(|router| second_hop(graph, &next, router, target)).collect();
            for (router, via) in seconds.into_iter().enumerate() {
                // Always dearer than the first, so that a strategy that wants one path keeps to it.
                let cost = |via: Neighbour| (costs[via.router] + link_cost(via.link)).max(costs[router] + 1);
                next[router].extend(via.map(|via| Hop { via, cost: cost(via) }));
            }
        }
        Routes { next, hops: graph.hops_from(target) }
    }
}

/// The first hop of the shortest path once the first path's links are made dearer than any detour,
/// as Rossi and Rossini do it. None if that path starts on the same link.
fn second_hop(graph: &Graph, first: &[Vec<Hop>], router: usize, target: usize) -> Option<Neighbour> {
    let first_hop = first[router].first()?.via;
    let mut link_costs = vec![1; graph.links().len()];
    let mut at = router;
    while let Some(hop) = first[at].first() {
        link_costs[hop.via.link] += graph.len() as u64;
        at = hop.via.router;
    }
    let costs = graph.costs_from(target, |link| link_costs[link]);
    let best = graph.neighbours(router).iter().min_by_key(|via| (costs[via.router] + link_costs[via.link], via.router));
    best.copied().filter(|&via| via != first_hop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::topology;

    /// The next hops of `s` towards `t`.
    fn hops(edges: &str, paths: Paths, by_delay: bool) -> Vec<String> {
        let (graph, _) = topology::parse("f", edges).unwrap();
        let routes = Routing { paths, by_delay }.routes(&graph, graph.find("t").unwrap());
        let next = &routes.next[graph.find("s").unwrap()];
        next.iter().map(|hop| format!("{} {}", graph.name(hop.via.router), hop.cost)).collect()
    }

    #[test]
    fn each_kind_of_routes_has_its_next_hops() {
        let edges = "t a 5\nt b 1\na c 1\ns a 1\ns b 1\ns c 1\n";
        assert_eq!(hops(edges, Paths::Shortest, false), ["a 2", "b 2"]);
        assert_eq!(hops(edges, Paths::Single, false), ["a 2"]);
        assert_eq!(hops(edges, Paths::LoopFree, false), ["a 2", "b 2", "c 3"]);
        assert_eq!(hops(edges, Paths::Shortest, true), ["b 2000"]);
    }

    #[test]
    fn the_second_path_avoids_the_first_even_by_a_detour() {
        let edges = "t m\nm a\nm b\ns a\ns b\ns x\nx y\ny z\nz t\n";
        assert_eq!(hops(edges, Paths::Disjoint, false), ["a 3", "x 4"]);
        assert_eq!(hops("t a\na s\n", Paths::Disjoint, false), ["a 2"]);
    }
}
