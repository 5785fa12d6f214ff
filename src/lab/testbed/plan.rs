//! The routers and links that stand for one run's network.
//!
//! Besides the scenario's routers there is one without a cache at the far end of each repository's
//! or client's link, for the producer or the consumers to attach to.

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use super::{Error, Result};
use crate::lab::change::{Inventory, NodeName};
use crate::lab::layout::{Layout, MAX_DRAWN_ROUTERS};
use crate::lab::network::Network;
use crate::lab::policies::{self, AdmissionTerm, Strategy};
use crate::lab::routes::Hop;
use crate::lab::scenario::{Experiment, Policies};
use crate::lab::slug::slug;
use crate::lab::topology::LinkSpec;
use crate::lab::workload::names;

const MAX_NODES: usize = 10_000;
/// A router's status lists 256 faces at most, and its applications need some of them.
const MAX_LINKS_PER_NODE: usize = 240;
/// What is left of a packet beside its name and signature.
const MAX_CHUNK_SIZE: u64 = 8500;
const MAX_ROUTED_NODES: usize = 300;
const MAX_ROUTED_HOPS: usize = 15;
/// Routed to the first repository, for users' own `put` and `get`.
const FILES_PREFIX: &str = "/files";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The scenario's routers come first, in their order.
    pub(super) nodes: Vec<Node>,
    pub(super) links: Vec<Link>,
    /// By client, the node that it attaches to.
    pub(super) clients: Vec<usize>,
    /// By repository, the node that its producer attaches to.
    pub(super) producers: Vec<usize>,
    pub(super) chunk_size: u64,
    #[serde(default)]
    pub(super) freshness_ms: Option<u64>,
    /// The routers run ndn-dv, and have no static routes.
    #[serde(default)]
    pub(super) has_routing: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Node {
    /// As the scenario or the results call it.
    pub name: String,
    /// Safe as the name of a file, a container and a host.
    pub id: String,
    pub role: Role,
    pub policies: Policies,
    pub centrality: u32,
    pub ports: Vec<Port>,
    pub routes: Vec<Route>,
    /// In a drawing, unless the network is too large for one.
    pub place: Option<[f64; 2]>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Role {
    Router,
    Repository,
    Clients,
}

/// One end of a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Port {
    pub link: usize,
    pub side: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Link {
    pub ends: [usize; 2],
    pub spec: LinkSpec,
    /// The price, and the share of the catalog, of what its first end fetches over it.
    pub border: Option<(f64, f64)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Route {
    pub prefix: String,
    pub to: usize,
    pub cost: u64,
}

impl Port {
    pub fn opposite(self) -> Self {
        Self { side: 1 - self.side, ..self }
    }
}

impl Plan {
    /// Fails if real routers cannot do what the experiment asks.
    pub fn new(experiment: &Experiment, seed: u64) -> Result<Self> {
        let network = experiment.network(seed);
        for policies in &network.policies {
            refuse_oracles(policies)?;
        }
        if experiment.workload.whole_objects {
            return Err(Error::Usage(
                "real routers carry chunks, so workload.whole_objects is for the simulator".into(),
            ));
        }
        let chunk_size = experiment.workload.chunk_size;
        if chunk_size > MAX_CHUNK_SIZE {
            return Err(Error::Usage(format!("a real packet holds a workload.chunk_size of {MAX_CHUNK_SIZE} at most")));
        }
        if network.graph.len() > MAX_NODES {
            return Err(Error::Usage(format!("a testbed has {MAX_NODES} routers at most")));
        }
        let freshness_ms = experiment.workload.freshness_ms;
        let mut plan = Self {
            nodes: vec![],
            links: vec![],
            clients: vec![],
            producers: vec![],
            chunk_size,
            freshness_ms,
            has_routing: false,
        };
        plan.add_routers(experiment, &network);
        plan.add_repositories(&network);
        for &router in &network.clients {
            let name = format!("clients of {}", network.graph.name(router));
            let own = experiment.clients.link.map(|spec| plan.attach(router, name, Role::Clients, spec));
            plan.clients.push(own.unwrap_or(router));
        }
        plan.add_routes(&network);
        plan.assign_ids();
        match plan.nodes.iter().find(|node| node.ports.len() > MAX_LINKS_PER_NODE) {
            Some(node) => Err(Error::Usage(format!("{:?} has over {MAX_LINKS_PER_NODE} links", node.name))),
            None => Ok(plan),
        }
    }

    /// The same network with built-in routing in place of its static routes. Fails beyond the protocol's limits.
    pub fn with_routing(mut self) -> Result<Self> {
        if self.nodes.len() > MAX_ROUTED_NODES {
            return Err(Error::Usage(format!("ndn-dv has room for about {MAX_ROUTED_NODES} routers")));
        }
        if let Some(node) = (0..self.nodes.len()).find(|node| !self.reaches_all(*node, MAX_ROUTED_HOPS)) {
            let name = &self.nodes[node].name;
            return Err(Error::Usage(format!(
                "ndn-dv reaches {MAX_ROUTED_HOPS} hops; a router is farther from {name:?}"
            )));
        }
        if self.nodes.iter().any(|node| policies::mentions(&node.policies.strategy, "hash-route")) {
            return Err(Error::Usage("hash-route needs its static routes to the members; leave out --routing".into()));
        }
        for node in &mut self.nodes {
            node.routes.clear();
        }
        Ok(Self { has_routing: true, ..self })
    }

    fn reaches_all(&self, start: usize, hops: usize) -> bool {
        let (mut seen, mut frontier) = (HashSet::<usize>::from_iter([start]), vec![start]);
        for _ in 0..hops {
            let peers = frontier.iter().flat_map(|node| &self.nodes[*node].ports).map(|port| self.peer(*port));
            frontier = peers.filter(|peer| seen.insert(*peer)).collect();
        }
        seen.len() == self.nodes.len()
    }

    fn add_routers(&mut self, experiment: &Experiment, network: &Network) {
        let is_small = network.graph.len() <= MAX_DRAWN_ROUTERS;
        let layout = is_small.then(|| Layout::of(&experiment.topology));
        // A small testbed always has them, so that `btw` can be chosen while it runs.
        let uses_btw = network.policies.iter().any(|policies| policies::mentions(&policies.admission, "btw"));
        let centralities = (is_small || uses_btw).then(|| network.centralities());
        self.nodes.extend(network.policies.iter().enumerate().map(|(router, policies)| Node {
            centrality: centralities.as_ref().map_or(0, |all| all[router]),
            place: layout.as_ref().map(|layout| layout.places[router]),
            ..Node::new(network.graph.name(router).into(), Role::Router, policies.clone())
        }));
        for link in network.graph.links() {
            self.link(link.ends, link.spec);
        }
    }

    fn add_repositories(&mut self, network: &Network) {
        for (number, repository) in (1..).zip(&network.repositories) {
            let Some(spec) = repository.link else {
                self.producers.push(repository.router);
                continue;
            };
            let (link, name) = (self.links.len(), format!("repository {number}"));
            let node = self.attach(repository.router, name, Role::Repository, spec);
            if repository.share > 0.0 {
                self.links[link].border = repository.price.map(|price| (price, repository.share));
            }
            self.producers.push(node);
        }
    }

    /// Adds a node without a cache, one link from `router`.
    fn attach(&mut self, router: usize, name: String, role: Role, spec: LinkSpec) -> usize {
        let earlier = self.nodes[router].ports.iter().filter(|port| self.nodes[self.peer(**port)].role == role).count();
        // In the drawing, such nodes stand alternately to the right and left, above or below their router.
        let aside = 0.14 * earlier.div_ceil(2) as f64 * if earlier % 2 == 0 { 1.0 } else { -1.0 };
        let place =
            self.nodes[router].place.map(|[x, y]| [x + aside, y + if role == Role::Clients { 0.1 } else { -0.1 }]);
        self.nodes.push(Node { place, ..Node::new(name, role, Policies { capacity: 0, ..Policies::default() }) });
        self.link([router, self.nodes.len() - 1], spec);
        self.nodes.len() - 1
    }

    fn link(&mut self, ends: [usize; 2], spec: LinkSpec) {
        for (side, &node) in ends.iter().enumerate() {
            self.nodes[node].ports.push(Port { link: self.links.len(), side });
        }
        self.links.push(Link { ends, spec, border: None });
    }

    fn add_routes(&mut self, network: &Network) {
        for node in 0..self.nodes.len() {
            let mut routes = Vec::new();
            for (index, (repository, &producer)) in network.repositories.iter().zip(&self.producers).enumerate() {
                let last_link = u64::from(repository.link.is_some());
                let hops: Vec<(usize, u64)> = match self.nodes[node].role {
                    Role::Repository => Vec::new(),
                    Role::Clients => vec![(self.peer(self.nodes[node].ports[0]), 0)],
                    Role::Router if node == repository.router && node != producer => vec![(producer, last_link)],
                    Role::Router => {
                        repository.routes.next[node].iter().map(|hop| (hop.via.router, hop.cost + last_link)).collect()
                    }
                };
                let mut prefixes = vec![names::prefix(index).to_string()];
                if index == 0 {
                    prefixes.push(FILES_PREFIX.into());
                }
                for prefix in prefixes {
                    routes.extend(hops.iter().map(|&(to, cost)| Route { prefix: prefix.clone(), to, cost }));
                }
            }
            self.nodes[node].routes = routes;
        }
        for route in &network.member_routes {
            let to_member = |hop: &Hop| Route { prefix: route.member.to_string(), to: hop.via.router, cost: hop.cost };
            self.nodes[route.router].routes.extend(route.hops.iter().map(to_member));
        }
        for (router, prefix, via) in network.path_routes() {
            self.nodes[router].routes.push(Route { prefix: prefix.to_string(), to: via.router, cost: 0 });
        }
    }

    fn assign_ids(&mut self) {
        let mut taken = HashSet::new();
        for node in &mut self.nodes {
            let base = slug(&node.name, "r");
            let ids = [base.clone()].into_iter().chain((2_u64..).map(|number| format!("{base}-{number}")));
            // An export has services of these names.
            let is_free = |id: &String| id != "workload" && !id.starts_with("producer-") && !taken.contains(id);
            node.id = ids.take(MAX_NODES).find(is_free).unwrap_or_else(|| format!("r--{}", taken.len()));
            taken.insert(node.id.clone());
        }
    }

    /// The node that has this port.
    pub(super) fn owner(&self, port: Port) -> usize {
        self.links[port.link].ends[port.side]
    }

    /// The price and share of the port's link, if the port is the end that pays.
    pub(super) fn border(&self, port: Port) -> Option<(f64, f64)> {
        if port.side == 0 { self.links[port.link].border } else { None }
    }

    /// The node at the far end.
    pub(super) fn peer(&self, port: Port) -> usize {
        self.links[port.link].ends[1 - port.side]
    }

    /// The arguments that start a repository's producer.
    pub(super) fn producer_arguments(&self, repository: usize) -> Vec<String> {
        let prefix = names::prefix(repository).to_string();
        let mut arguments = vec!["testbed".into(), "serve".into(), prefix, format!("--size={}", self.chunk_size)];
        arguments.extend(self.freshness_ms.map(|period| format!("--freshness={period}")));
        arguments
    }

    pub fn has_rates(&self) -> bool {
        self.links.iter().any(|link| link.spec.rate.is_some())
    }

    /// What events may name.
    pub fn inventory(&self) -> Inventory {
        let nodes = self.nodes.iter().map(|node| NodeName { name: node.name.clone(), id: node.id.clone() });
        Inventory { nodes: nodes.collect(), links: self.links.iter().map(|link| link.ends).collect() }
    }

    /// Each node's name and id.
    pub fn names(&self) -> impl Iterator<Item = (&str, &str)> {
        self.nodes.iter().map(|node| (node.name.as_str(), node.id.as_str()))
    }
}

impl Node {
    fn new(name: String, role: Role, policies: Policies) -> Self {
        Self { name, id: String::new(), role, policies, centrality: 0, ports: vec![], routes: vec![], place: None }
    }
}

fn refuse_oracles(policies: &Policies) -> Result {
    let terms = policies::admission(&policies.admission).map_err(Error::Usage)?;
    if matches!(policies::strategy(&policies.strategy), Ok(Strategy::Inrr)) {
        Err(Error::Usage("inrr is an oracle, which only the simulator has; real routers have nrr".into()))
    } else if policies::mentions(&policies.replacement, "belady") {
        Err(Error::Usage("belady is an oracle, which only the simulator has".into()))
    } else if terms.iter().any(|term| !matches!(term, AdmissionTerm::Real(_))) {
        Err(Error::Usage(format!("{:?} has an oracle, which only the simulator has", policies.admission)))
    } else {
        Ok(())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::lab::{Options, Scenario};

    pub fn plan(scenario: &str) -> Plan {
        Plan::new(&Scenario::parse("s", scenario, &Options::default()).unwrap().experiments[0], 1).unwrap()
    }

    #[test]
    fn any_names_become_distinct_ids() {
        let plan = plan(
            "topology.kind = 'links'
             link = [{ between = ['1', 'São Paulo'] }, { between = ['1', 'R1'] }, { between = ['1', '../$(x)'] },
                     { between = ['1', 'workload'] }, { between = ['1', '東京'] }, { between = ['1', 'producer 1'] }]",
        );
        let ids: Vec<_> = plan.names().map(|(_, id)| id).collect();
        assert_eq!(ids, ["r1", "s-o-paulo", "r1-2", "x", "workload-2", "r", "r--6", "repository-1"]);
    }
}
