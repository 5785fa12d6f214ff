//! Shortest paths and betweenness.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::Graph;

/// The cost of a path that does not exist.
const UNREACHABLE: u64 = u64::MAX;

impl Graph {
    /// Links on the shortest path from `start` to each router.
    pub fn hops_from(&self, start: usize) -> Vec<u32> {
        let mut hops = vec![u32::MAX; self.len()];
        hops[start] = 0;
        let mut frontier = VecDeque::from([start]);
        while let Some(router) = frontier.pop_front() {
            for neighbour in self.neighbours(router) {
                if hops[neighbour.router] == u32::MAX {
                    hops[neighbour.router] = hops[router] + 1;
                    frontier.push_back(neighbour.router);
                }
            }
        }
        hops
    }

    /// The cost of the cheapest path from `start` to each router, given each link's.
    pub fn costs_from(&self, start: usize, link_cost: impl Fn(usize) -> u64) -> Vec<u64> {
        let mut costs = vec![UNREACHABLE; self.len()];
        costs[start] = 0;
        let mut frontier = BinaryHeap::from([(Reverse(0), start)]);
        while let Some((Reverse(cost), router)) = frontier.pop() {
            if cost > costs[router] {
                continue;
            }
            for neighbour in self.neighbours(router) {
                let through = cost.saturating_add(link_cost(neighbour.link));
                if through < costs[neighbour.router] {
                    costs[neighbour.router] = through;
                    frontier.push((Reverse(through), neighbour.router));
                }
            }
        }
        costs
    }

    /// For each router, how many shortest paths between two others cross it (Brandes's algorithm).
    pub fn betweenness(&self) -> Vec<f64> {
        let mut total = vec![0.0; self.len()];
        for start in 0..self.len() {
            let hops = self.hops_from(start);
            let mut order: Vec<usize> = (0..self.len()).collect();
            order.sort_by_key(|&router| hops[router]);
            let nearer = |router: usize| {
                let hops = &hops;
                self.neighbours(router).iter().map(|n| n.router).filter(move |&other| hops[other] < hops[router])
            };
            let mut paths = vec![1.0_f64; self.len()];
            for &router in &order[1..] {
                paths[router] = nearer(router).map(|other| paths[other]).sum();
            }
            let mut carried = vec![0.0; self.len()];
            for &router in order[1..].iter().rev() {
                for other in nearer(router) {
                    carried[other] += paths[other] / paths[router] * (1.0 + carried[router]);
                }
                total[router] += carried[router] / 2.0;
            }
        }
        total
    }
}
