//! The network of one run: an experiment with everything that its seed decides. The simulator, the
//! models and the testbed all start from here.

use rand::seq::index;

use super::hash_route::{self, MemberRoute};
use super::policies::mentions;
use super::random;
use super::routes::Routes;
use super::scenario::{Experiment, Policies, RouterSelection, set_relative_sizes, with_default_argument};
use super::topology::{Graph, LinkSpec, Neighbour};
use super::workload::{Catalog, Requests, names};
use crate::strategy::path_route;
use crate::wire::NameBuf;

#[derive(Debug, Clone)]
pub(crate) struct Network {
    pub graph: Graph,
    /// By router.
    pub policies: Vec<Policies>,
    /// The router of each client.
    pub clients: Vec<usize>,
    /// Repository `i` serves `workload::names::prefix(i)`.
    pub repositories: Vec<Repository>,
    pub catalog: Catalog,
    /// For `hash-route`.
    pub member_routes: Vec<MemberRoute>,
}

#[derive(Debug, Clone)]
pub(crate) struct Repository {
    pub router: usize,
    /// Its link to the router. Without one, it is an application on the router.
    pub link: Option<LinkSpec>,
    /// Makes that link a border link.
    pub price: Option<f64>,
    /// Its part of the catalog; all sum to 1.
    pub share: f64,
    /// Every router's next hops towards `router`.
    pub routes: Routes,
}

impl Experiment {
    pub fn network(&self, seed: u64) -> Network {
        let graph = self.topology.draw(seed);
        let draw = |pick: &RouterSelection, part: &str| match pick {
            RouterSelection::Listed(routers) => routers.clone(),
            RouterSelection::Random(count) => {
                index::sample(&mut random::stream(seed, part), graph.len(), *count).into_vec()
            }
        };
        let mut policies = vec![self.policies.clone(); graph.len()];
        let mut budget_scales = vec![Some(1.0); graph.len()];
        for (item, (at, change)) in self.changes.iter().enumerate() {
            for router in draw(at, &format!("routers {item}")) {
                policies[router] = change.applied_to(&policies[router]);
                budget_scales[router] = change.budget_scale(budget_scales[router]);
            }
        }
        let clients = draw(&self.clients_at, "clients");
        for &client in &clients {
            let strategy = &mut policies[client].strategy;
            *strategy = with_default_argument(strategy, "parallel", "path-id", path_id(client));
        }
        let total_share: f64 = self.repositories.iter().map(|plan| plan.share).sum();
        let mut repositories = Vec::new();
        for (item, plan) in self.repositories.iter().enumerate() {
            let routers = draw(&plan.at, &format!("repositories {item}"));
            let share = plan.share / total_share / routers.len() as f64;
            repositories.extend(routers.into_iter().map(|router| {
                let routes = self.routing.routes(&graph, router);
                Repository { router, link: plan.link, price: plan.price, share, routes }
            }));
        }
        let shares = repositories.iter().map(|repository| repository.share).collect();
        let catalog = Catalog::new(&self.workload, shares, seed);
        if let Some(budget) = self.budget {
            budget.apply(&graph, &catalog, &budget_scales, &mut policies);
        }
        set_relative_sizes(&mut policies);
        let member_routes = hash_route::form_cluster(&graph, self.routing, &mut policies);
        Network { clients, graph, policies, repositories, catalog, member_routes }
    }

    /// The requests of the run whose network this is.
    pub fn requests(&self, network: &Network, seed: u64) -> Requests {
        Requests::new(&self.workload, &network.catalog, self.groups(network, seed), seed)
    }

    /// Each client's group: the last that has its router.
    fn groups(&self, network: &Network, seed: u64) -> Vec<Option<usize>> {
        let mut by_router = vec![None; network.graph.len()];
        for (group, at) in self.groups_at.iter().enumerate() {
            let routers = match at {
                RouterSelection::Listed(routers) => routers.clone(),
                RouterSelection::Random(count) => {
                    let (random, all) = (&mut random::stream(seed, &format!("members {group}")), &network.clients);
                    index::sample(random, all.len(), all.len().min(*count))
                        .into_iter()
                        .map(|index| all[index])
                        .collect()
                }
            };
            for router in routers {
                by_router[router] = Some(group);
            }
        }
        network.clients.iter().map(|&router| by_router[router]).collect()
    }
}

impl Repository {
    /// Links on the shortest path from `router` to this repository.
    pub fn distance_from(&self, router: usize) -> u32 {
        self.routes.hops[router] + u32::from(self.link.is_some())
    }
}

/// The number of the second paths that start at this router.
fn path_id(router: usize) -> u32 {
    router as u32 + 1
}

impl Network {
    /// The routes that keep `parallel`'s second copies on their paths: a router, a prefix and its next hop.
    pub fn path_routes(&self) -> Vec<(usize, NameBuf, Neighbour)> {
        let mut routes = Vec::new();
        for &client in self.clients.iter().filter(|&&client| mentions(&self.policies[client].strategy, "parallel")) {
            for (index, repository) in self.repositories.iter().enumerate() {
                let prefix = path_route(path_id(client), names::prefix(index).as_name());
                for &(router, via) in repository.routes.detours.get(client).into_iter().flatten() {
                    routes.push((router, prefix.clone(), via));
                }
            }
        }
        routes
    }

    /// What a chunk from each repository costs. Where no link has a price, all cost the same.
    pub fn prices(&self) -> Vec<f64> {
        let unpriced = if self.repositories.iter().any(|repository| repository.price.is_some()) { 0.0 } else { 1.0 };
        self.repositories.iter().map(|repository| repository.price.unwrap_or(unpriced)).collect()
    }

    /// Each router's `centrality` setting: its rank by betweenness, from 1. Equals share a rank.
    pub fn centralities(&self) -> Vec<u32> {
        // Paths to the repositories count too, which sets apart routers that would otherwise tie.
        let mut graph = self.graph.clone();
        for (index, repository) in self.repositories.iter().enumerate().filter(|(_, each)| each.link.is_some()) {
            // No file can give a router a name with a NUL in it.
            let node = graph.add_router(&format!("\0repository {index}"));
            graph.connect([repository.router, node], LinkSpec::default());
        }
        let betweenness = graph.betweenness();
        let mut order: Vec<usize> = (0..self.graph.len()).collect();
        order.sort_by(|&a, &b| betweenness[a].total_cmp(&betweenness[b]));
        let mut ranks = vec![1; order.len()];
        for pair in order.windows(2) {
            // Symmetric routers differ by rounding alone.
            let is_higher = betweenness[pair[1]] > betweenness[pair[0]] * (1.0 + 1e-9);
            ranks[pair[1]] = ranks[pair[0]] + u32::from(is_higher);
        }
        ranks
    }
}
