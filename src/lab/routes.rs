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
    /// With [`Paths::Disjoint`], by router: the later routers on its second path at which that path does not take
    /// the cheapest next hop, each with the hop that it takes.
    pub detours: Vec<Vec<(usize, Neighbour)>>,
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
        let mut detours = Vec::new();
        if self.paths == Paths::Disjoint {
            let mut search = DisjointSearch::new(graph, &hops);
            for router in 0..graph.len() {
                let path = search.second_path(router, &next);
                detours.push(path.iter().copied().skip(1).filter(|&(at, via)| next[at][0].via != via).collect());
                if let Some(&(_, via)) = path.first() {
                    // Always dearer than the first, so that a strategy that wants one path keeps to it.
                    let cost = (costs[via.router] + link_cost(via.link)).max(costs[router] + 1);
                    next[router].push(Hop { via, cost });
                }
            }
        }
        Routes { next, hops, detours }
    }
}

/// Finds second paths as Rossi and Rossini do: the shortest once the first path's links cost more than any detour.
///
/// Each search is A*, guided by the hops to the target, so that it seldom sees much of the graph.
struct DisjointSearch<'a> {
    graph: &'a Graph,
    hops: &'a [u32],
    /// By link and by router. Both are marked with the router whose search it is, so they need no clearing.
    on_first_path: Vec<usize>,
    reached: Vec<usize>,
    /// By reached router, the router before it and the hop from there.
    came_from: Vec<Option<(usize, Neighbour)>>,
}

/// A path that the search may extend. Among equal paths, the one whose first hop is earliest in the graph wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// The least that it can cost once it reaches the target.
    estimate: u64,
    first_hop: Neighbour,
    hops_to_go: u32,
    last_hop: Neighbour,
    from: usize,
}

impl<'a> DisjointSearch<'a> {
    fn new(graph: &'a Graph, hops: &'a [u32]) -> Self {
        let (on_first_path, reached) = (vec![usize::MAX; graph.links().len()], vec![usize::MAX; graph.len()]);
        Self { graph, hops, on_first_path, reached, came_from: vec![None; graph.len()] }
    }

    /// Each router on the second path from `origin`, with the hop that it takes. Empty if that path would start on
    /// the first path's link.
    fn second_path(&mut self, origin: usize, next: &[Vec<Hop>]) -> Vec<(usize, Neighbour)> {
        let Some(first) = next[origin].first().filter(|_| self.graph.neighbours(origin).len() > 1) else {
            return Vec::new();
        };
        for hop in std::iter::successors(Some(first), |hop| next[hop.via.router].first()) {
            self.on_first_path[hop.via.link] = origin;
        }
        self.reached[origin] = origin;
        self.came_from[origin] = None;
        let mut frontier = BinaryHeap::new();
        for &via in self.graph.neighbours(origin) {
            frontier.push(Reverse(self.extend(origin, origin, 0, via, via)));
        }
        while let Some(Reverse(Candidate { estimate, first_hop, hops_to_go, last_hop, from })) = frontier.pop() {
            let at = last_hop.router;
            if self.reached[at] == origin {
                continue;
            }
            self.reached[at] = origin;
            self.came_from[at] = Some((from, last_hop));
            if hops_to_go == 0 {
                return if first_hop == first.via { Vec::new() } else { self.path_to(at) };
            }
            for &via in self.graph.neighbours(at).iter().filter(|via| self.reached[via.router] != origin) {
                frontier.push(Reverse(self.extend(origin, at, estimate - u64::from(hops_to_go), first_hop, via)));
            }
        }
        Vec::new()
    }

    /// The path that has cost `cost` up to `from`, extended by `via`.
    fn extend(&self, origin: usize, from: usize, cost: u64, first_hop: Neighbour, via: Neighbour) -> Candidate {
        let penalty = if self.on_first_path[via.link] == origin { self.graph.len() as u64 } else { 0 };
        let hops_to_go = self.hops[via.router];
        Candidate { estimate: cost + 1 + penalty + u64::from(hops_to_go), first_hop, hops_to_go, last_hop: via, from }
    }

    fn path_to(&self, target: usize) -> Vec<(usize, Neighbour)> {
        let mut path: Vec<_> =
            std::iter::successors(self.came_from[target], |&(from, _)| self.came_from[from]).collect();
        path.reverse();
        path
    }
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
    fn the_two_paths_share_a_link_only_where_every_second_path_would() {
        for text in [
            include_str!("../../config/topologies/abilene.csv"),
            include_str!("../../config/topologies/tiger2.csv"),
            include_str!("../../config/topologies/geant.csv"),
            include_str!("../../config/topologies/dtelekom.csv"),
            include_str!("../../config/topologies/level3.csv"),
        ] {
            let graph = topology::parse("f", text).unwrap().graph;
            for target in 0..graph.len() {
                let Routes { next, detours, .. } =
                    Routing { paths: Paths::Disjoint, by_delay: false }.routes(&graph, target);
                for origin in (0..graph.len()).filter(|&origin| origin != target) {
                    let links = |start: &Hop, detours: &[(usize, Neighbour)]| -> Vec<usize> {
                        let detour = |at| detours.iter().find(|(router, _)| *router == at).map(|(_, via)| *via);
                        let onward = |via: &Neighbour| detour(via.router).or(Some(next[via.router].first()?.via));
                        std::iter::successors(Some(start.via), onward).map(|via| via.link).collect()
                    };
                    let first = links(&next[origin][0], &[]);
                    let second = links(next[origin].last().unwrap(), &detours[origin]);
                    let shared = second.iter().filter(|link| first.contains(link)).count() as u64;
                    let least = graph.costs_from(target, |link| first.contains(&link).into())[origin];
                    // Two copies cannot leave on one face, so a router whose first link is a bridge has one path.
                    if next[origin].len() == 1 {
                        assert!(least >= 1, "{} routers, {origin} to {target}", graph.len());
                        continue;
                    }
                    assert_eq!(shared, least, "{} routers, {origin} to {target}", graph.len());
                }
            }
        }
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
