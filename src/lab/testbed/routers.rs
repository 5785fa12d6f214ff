//! A testbed's running routers, as their sockets show them: whether they are ready, and what they count.

use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::plan::{Node, Plan, Port};
use super::{Error, Interrupt, Result};
use crate::client::{ClientError, Connection, Reply, Transport};
use crate::daemon::snapshot::{FaceSnapshot, Snapshot};
use crate::lab::workload::names;
use crate::strategy::StrategySpec;
use crate::wire::control::ControlParameters;
use crate::wire::{Component, InterestBuilder, NameBuf};

const FETCH_TIMEOUT: Duration = Duration::from_secs(90);
const ROUND_TRIP_MS: u64 = 1000;

/// Something that a router counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Counter {
    /// How often its process has started.
    Starts,
    InterestsIn,
    DataOut,
    Hits,
    Evictions,
    Probes,
    /// Data from the producers that are attached to it.
    Produced,
    InterestsOn(Port),
    DataOn(Port),
    NacksOn(Port),
    BytesOn(Port),
    DataFrom(Port),
}

/// One router's counts. `On` a port is what it sent there.
#[derive(Debug, Clone, Default)]
pub(super) struct Counters {
    values: HashMap<Counter, u64>,
    pub is_up: bool,
    pub cached: u64,
}

/// Adds up a router's counters over its restarts, each of which sets them to 0.
#[derive(Default)]
struct CounterHistory {
    connection: Option<Connection>,
    started_unix_ms: u64,
    /// The totals as last read before the latest restart.
    earlier: Counters,
    total: Counters,
}

pub(crate) struct Routers {
    pub(super) plan: Plan,
    pub(super) transports: Vec<Transport>,
    histories: Vec<Mutex<CounterHistory>>,
}

impl Counters {
    pub fn get(&self, count: Counter) -> u64 {
        self.values.get(&count).copied().unwrap_or(0)
    }

    pub fn since(&self, earlier: &Self) -> Self {
        let values = self.values.iter().map(|(&count, value)| (count, value.saturating_sub(earlier.get(count))));
        Self { values: values.collect(), ..*self }
    }
}

impl Routers {
    /// `template` is a transport with `{}` for a node's id.
    pub fn new(plan: Plan, template: &str) -> Result<Self> {
        if !template.contains("{}") {
            return Err(Error::Usage(format!("{template:?} needs {{}} where each router's id goes")));
        }
        let transports = plan.names().map(|(_, id)| template.replace("{}", id).parse().map_err(Error::Usage));
        let histories = plan.nodes.iter().map(|_| Mutex::default()).collect();
        Ok(Self { transports: transports.collect::<Result<_>>()?, histories, plan })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Every router's counts. One that does not answer keeps its last.
    pub(super) fn read(&self) -> Vec<Counters> {
        (0..self.plan.nodes.len()).map(|node| self.read_one(node)).collect()
    }

    pub(super) fn read_one(&self, node: usize) -> Counters {
        let history = &mut *self.histories[node].lock();
        let Ok(status) = self.snapshot(node, &mut history.connection) else {
            return Counters { is_up: false, cached: 0, ..history.total.clone() };
        };
        if history.started_unix_ms != status.started_unix_ms {
            history.started_unix_ms = status.started_unix_ms;
            history.earlier = history.total.clone();
        }
        let values =
            self.counts(node, &status).into_iter().map(|(count, value)| (count, value + history.earlier.get(count)));
        history.total = Counters { values: values.collect(), is_up: true, cached: status.cache.entries };
        history.total.clone()
    }

    fn counts(&self, node: usize, status: &Snapshot) -> Vec<(Counter, u64)> {
        // The requests for these counters are counted too, so the traffic of management and routing is subtracted.
        let internal = || status.face_list.iter().filter(|face| face.remote == "internal://").map(|face| face.traffic);
        let internal_interests: u64 = internal().map(|traffic| traffic.out_interests).sum();
        let internal_data: u64 = internal().map(|traffic| traffic.in_data).sum();
        let mut counts = vec![
            (Counter::Starts, 1),
            (Counter::InterestsIn, status.traffic.in_interests.saturating_sub(internal_interests)),
            (Counter::DataOut, status.traffic.out_data.saturating_sub(internal_data)),
            (Counter::Hits, status.cache.hits),
            (Counter::Evictions, status.cache.evictions),
            (
                Counter::Probes,
                ["probes_sent", "answers_sent"].iter().filter_map(|&event| status.probe_events.get(event)).sum(),
            ),
        ];
        let mut from_links = 0;
        for &port in &self.plan.nodes[node].ports {
            let traffic = self.face(status, self.plan.peer(port)).map(|face| face.traffic).unwrap_or_default();
            from_links += traffic.in_data;
            counts.extend([
                (Counter::InterestsOn(port), traffic.out_interests),
                (Counter::DataOn(port), traffic.out_data),
                (Counter::NacksOn(port), traffic.out_nacks),
                (Counter::BytesOn(port), traffic.out_bytes),
                (Counter::DataFrom(port), traffic.in_data),
            ]);
        }
        counts.push((Counter::Produced, status.traffic.in_data.saturating_sub(from_links + internal_data)));
        counts
    }

    fn face<'a>(&self, status: &'a Snapshot, to: usize) -> Option<&'a FaceSnapshot> {
        status.face_list.iter().find(|face| face.name.as_ref() == Some(&self.plan.nodes[to].id))
    }

    /// A kept connection may date from before a restart, so a failure gets one more try.
    fn snapshot(&self, node: usize, kept: &mut Option<Connection>) -> std::result::Result<Snapshot, ClientError> {
        let ask = |mut connection: Connection| {
            let json = connection.dataset_bytes("status/snapshot")?;
            Ok::<_, ClientError>((serde_json::from_slice(&json).map_err(std::io::Error::other)?, connection))
        };
        let (snapshot, connection) = match kept.take().map(ask) {
            Some(Ok(answer)) => answer,
            _ => ask(Connection::open(&self.transports[node])?)?,
        };
        *kept = Some(connection);
        Ok(snapshot)
    }

    pub(super) fn is_ready(&self, node: usize) -> bool {
        self.mismatch(node).is_none()
    }

    /// Why a router is not the one of the plan, or not yet.
    fn mismatch(&self, index: usize) -> Option<String> {
        let node = &self.plan.nodes[index];
        let status = match self.snapshot(index, &mut self.histories[index].lock().connection) {
            Ok(status) => status,
            Err(error) => return Some(error.to_string()),
        };
        let has_link = |port: &Port| {
            let price = self.plan.border(*port).map(|(price, _)| price);
            self.face(&status, self.plan.peer(*port)).is_some_and(|face| face.price == price)
        };
        // The list of routes is cut short if it is long, so each one in it is looked for in the plan.
        let planned = |prefix: &NameBuf| {
            let prefix = prefix.to_string();
            node.routes.iter().filter(move |route| route.prefix == prefix)
        };
        let has_routes = status.route_list.iter().all(|listed| {
            let is_listed = |to, cost| {
                listed
                    .next_hops
                    .iter()
                    .any(|hop| (Some(hop.face), hop.cost) == (self.face(&status, to).map(|face| face.id), cost))
            };
            planned(&listed.prefix).all(|route| is_listed(route.to, route.cost))
        });
        let has_any_route =
            node.routes.is_empty() || status.route_list.iter().any(|listed| planned(&listed.prefix).next().is_some());
        let named_faces = status.face_list.iter().filter(|face| face.name.is_some()).count();
        let has_routes = status.routing.is_some() || has_routes && has_any_route;
        let is_as_planned = node.ports.iter().all(has_link) && named_faces == node.ports.len() && has_routes;
        if is_as_planned { None } else { Some("its links, prices or routes are not those of the scenario".into()) }
    }

    /// Waits until every router knows every link. Routers tell of their links last, once their distances have settled.
    pub(super) fn wait_for_routing(&self, interrupt: &Interrupt) -> Result {
        let pairs = self.plan.links.iter().map(|link| [link.ends[0].min(link.ends[1]), link.ends[0].max(link.ends[1])]);
        let links = pairs.collect::<hashbrown::HashSet<_>>().len();
        for (index, node) in self.plan.nodes.iter().enumerate() {
            let knows_all = || {
                let status = self.snapshot(index, &mut self.histories[index].lock().connection)?;
                let Some(routing) = status.routing else { return Ok(false) };
                Ok(routing.links.len() == links && routing.routers.iter().all(|router| router.prefix_count > 0))
            };
            if !interrupt.poll(FETCH_TIMEOUT, knows_all)? {
                return Err(Error::Failed(format!("routing has not converged at {:?}", node.name)));
            }
        }
        Ok(())
    }

    /// Waits for routers that something else has started, and gives them the plan's policies.
    pub fn adopt(&self, timeout: Duration, interrupt: &Interrupt) -> Result {
        for (index, node) in self.plan.nodes.iter().enumerate() {
            if !interrupt.poll(timeout, || Ok(self.is_ready(index)))? {
                let mismatch = self.mismatch(index).unwrap_or_default();
                return Err(Error::Failed(format!("the router {:?} is not ready: {mismatch}", node.name)));
            }
            // A restart would lose these policies. Reading the counters now lets a later reading notice one.
            self.read_one(index);
            set_policies(&mut Connection::open(&self.transports[index])?, node)?;
        }
        self.reset(interrupt)
    }

    /// Waits until every client can fetch and every producer answers, then empties the caches.
    pub(super) fn reset(&self, interrupt: &Interrupt) -> Result {
        let (clients, producers) = (&self.plan.clients, self.plan.producers.len());
        for pair in 0..clients.len().max(producers) {
            let (node, prefix) = (clients[pair % clients.len()], names::prefix(pair % producers));
            let mut connection = Connection::open(&self.transports[node])?;
            let fetches = || {
                let name = prefix.clone().with(Component::generic(&format!("ready-{:x}", rand::random::<u64>())));
                let lifetime = ROUND_TRIP_MS
                    + 2 * self.plan.links.iter().map(|link| link.spec.delay.as_millis() as u64).sum::<u64>();
                let interest =
                    InterestBuilder::new(name.as_name()).nonce(rand::random()).lifetime_ms(lifetime.min(20_000));
                Ok(matches!(connection.express(&interest.to_vec())?, Reply::Data(_)))
            };
            if !interrupt.poll(FETCH_TIMEOUT, fetches)? {
                return Err(Error::Failed(format!("{:?} cannot fetch from {prefix}", self.plan.nodes[node].name)));
            }
        }
        for transport in &self.transports {
            let (mut connection, everything) = (Connection::open(transport)?, NameBuf::new());
            // The reply has a capacity while more is left.
            while connection.command("cs/erase", &ControlParameters::named(everything.as_name()))?.capacity.is_some() {
                interrupt.check()?;
            }
        }
        Ok(())
    }
}

fn set_policies(connection: &mut Connection, node: &Node) -> Result {
    let policies = node.policies.clone();
    let strategy: StrategySpec = policies.strategy.parse().map_err(|error| Error::Usage(format!("{error}")))?;
    let cache = ControlParameters {
        capacity: Some(policies.capacity),
        admission: Some(policies.admission),
        replacement: Some(policies.replacement),
        ..Default::default()
    };
    connection.command("cs/config", &cache)?;
    let choice =
        ControlParameters { strategy: Some(strategy.nfd_name()), ..ControlParameters::named(NameBuf::new().as_name()) };
    connection.command("strategy-choice/set", &choice)?;
    Ok(())
}
