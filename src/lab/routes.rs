//! The routes that a routing protocol would give each router.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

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

/// Every router's routes to one target.
#[derive(Debug, Clone)]
pub(crate) struct Routes {
    /// By router, cheapest first. The target has none.
    pub next: Vec<Vec<Hop>>,
    /// By router, the fewest links to the target.
    pub hops: Vec<u32>,
}

impl Routing {
    pub fn routes(self, graph: &Graph, target: usize) -> Routes {
        let delay_us = |link: usize| (graph.links()[link].spec.delay.as_micros() as u64).clamp(1, u32::MAX.into());
        let link_cost = |link: usize| if self.by_delay { delay_us(link) } else { 1 };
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
        let hops = graph.hops_from(target);
        if self.paths == Paths::Disjoint {
            let seconds = second_hops(graph, &next, &hops);
            for (router, via) in seconds.into_iter().enumerate() {
                // Always dearer than the first, so that a strategy that wants one path keeps to it.
                let cost = |via: Neighbour| (costs[via.router] + link_cost(via.link)).max(costs[router] + 1);
                next[router].extend(via.map(|via| Hop { via, cost: cost(via) }));
            }
        }
        Routes { next, hops }
    }
}

/// For each router, the first hop of the shortest path once the first path's links are made dearer
/// than any detour, as Rossi and Rossini do it. None if that path starts on the same link. Among
/// equals it is the neighbour that is earliest in the graph.
///
/// Each search is A*, guided by the `hops` to the target, so that it seldom sees much of the graph.
fn second_hops(graph: &Graph, first: &[Vec<Hop>], hops: &[u32]) -> Vec<Option<Neighbour>> {
    // Marked with the router whose search it is, so that nothing needs clearing between searches.
    let (mut on_first_path, mut reached) = (vec![usize::MAX; graph.links().len()], vec![usize::MAX; graph.len()]);
    let mut frontier = BinaryHeap::new();
    let second_hop = |router: usize| {
        let first_hop = first[router].first().filter(|_| graph.neighbours(router).len() > 1)?.via;
        for hop in std::iter::successors(first[router].first(), |hop| first[hop.via.router].first()) {
            on_first_path[hop.via.link] = router;
        }
        // Ordered by the least that the whole path can cost, its first hop, and how far it has to go.
        let step = |cost: u64, start: Neighbour, via: &Neighbour| {
            let cost = cost + 1 + if on_first_path[via.link] == router { graph.len() as u64 } else { 0 };
            Reverse((cost + u64::from(hops[via.router]), start, hops[via.router], via.router))
        };
        reached[router] = router;
        frontier.clear();
        frontier.extend(graph.neighbours(router).iter().map(|via| step(0, *via, via)));
        loop {
            let Reverse((least, start, to_go, at)) = frontier.pop()?;
            if to_go == 0 {
                return (start != first_hop).then_some(start);
            }
            if std::mem::replace(&mut reached[at], router) != router {
                let onward = graph.neighbours(at).iter().filter(|via| reached[via.router] != router);
                frontier.extend(onward.map(|via| step(least - u64::from(to_go), start, via)));
            }
        }
    };
    (0..graph.len()).map(second_hop).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::topology::{self, Shape};

    /// The next hops of `s` towards `t`.
    fn hops(edges: &str, paths: Paths, by_delay: bool) -> Vec<String> {
        let graph = topology::parse("f", edges).unwrap().graph;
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

    #[test]
    fn the_guided_search_finds_the_second_hop_of_a_full_one() {
        for (shape, seed) in [
            (Shape::Tree { levels: 6, children: 2, redundancy: 0.5 }, 1),
            (Shape::Tree { levels: 4, children: 3, redundancy: 0.8 }, 2),
            (Shape::Grid { rows: 5, columns: 6, wrap: false }, 1),
            (Shape::FatTree { pods: 4 }, 1),
        ] {
            let graph = shape.build().draw(seed);
            for target in [0, 7, graph.len() - 1] {
                let Routes { next, .. } = Routing { paths: Paths::Disjoint, by_delay: false }.routes(&graph, target);
                for router in (0..graph.len()).filter(|&router| router != target) {
                    let path = std::iter::successors(next[router].first(), |hop| next[hop.via.router].first());
                    let path: Vec<usize> = path.map(|hop| hop.via.link).collect();
                    let cost = |link| 1 + u64::from(path.contains(&link)) * graph.len() as u64;
                    let costs = graph.costs_from(target, cost);
                    let ways = graph.neighbours(router).iter().copied();
                    let best = ways.min_by_key(|via| (costs[via.router] + cost(via.link), via.router));
                    assert_eq!(next[router].last().map(|hop| hop.via), best, "{shape:?}, {router} to {target}");
                }
            }
        }
    }
}
