//! Faults and repairs, and when in a run they happen.

use std::time::Duration;

use super::network::Network;
use super::scenario::Experiment;
use super::slug::slug;
use super::units::parse_duration;

const FORMS: &str = "`cut A B`, `mend A B`, `stop A` or `start A`";

/// A change to a link or a node, which is given by its index in the [`Inventory`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Cut(usize),
    Mend(usize),
    Stop(usize),
    Start(usize),
}

/// When an event happens, counted from the end of the warm-up.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum EventTime {
    After(Duration),
    /// Once this share of the counted requests has been made.
    Share(f64),
}

#[derive(Debug, Clone)]
pub(crate) struct Event {
    pub at: EventTime,
    pub change: Change,
    pub text: String,
}

/// The nodes and links that a change may name. The scenario's routers come first, in their order.
pub(crate) struct Inventory {
    pub nodes: Vec<NodeName>,
    pub links: Vec<[usize; 2]>,
}

pub(crate) struct NodeName {
    /// As the results call it.
    pub name: String,
    /// As a testbed does.
    pub id: String,
}

impl Inventory {
    /// For the simulator. As in a testbed, a repository or clients at the end of a link are a node.
    pub fn of(experiment: &Experiment, network: &Network) -> Self {
        let graph = &network.graph;
        let mut names: Vec<_> = (0..graph.len()).map(|router| graph.name(router).to_owned()).collect();
        let mut links: Vec<_> = graph.links().iter().map(|link| link.ends).collect();
        let repositories = (1..).zip(&network.repositories).filter(|(_, repository)| repository.link.is_some());
        let repositories = repositories.map(|(number, repository)| (repository.router, format!("repository {number}")));
        let clients = network.clients.iter().filter(|_| experiment.clients.link.is_some());
        let clients = clients.map(|&router| (router, format!("clients of {}", graph.name(router))));
        for (router, name) in repositories.chain(clients) {
            links.push([router, names.len()]);
            names.push(name);
        }
        Self { nodes: names.into_iter().map(|name| NodeName { id: slug(&name, "r"), name }).collect(), links }
    }
}

impl Experiment {
    /// Has the simulator bring these events about. They must fit the network of every seed.
    pub fn set_events(&mut self, events: &[String]) -> Result<(), String> {
        for seed in self.seeds.clone().filter(|_| !events.is_empty()) {
            let inventory = Inventory::of(self, &self.network(seed));
            events.iter().try_for_each(|text| Event::parse(text, &inventory).map(drop))?;
        }
        for event in events {
            self.fingerprint = xxhash_rust::xxh3::xxh3_64_with_seed(event.as_bytes(), self.fingerprint);
        }
        self.events = events.to_vec();
        Ok(())
    }

    /// A warning for each event that is due after the counted requests, if their length is known beforehand.
    pub fn late_events(&self) -> Vec<String> {
        if self.events.is_empty() || self.workload.trace.is_some() {
            return Vec::new();
        }
        let seconds = self.workload.requests as f64 / self.workload.rate;
        let inventory = Inventory::of(self, &self.network(self.seeds.start));
        let events = self.events.iter().filter_map(|text| Event::parse(text, &inventory).ok());
        let late = events.filter(|event| matches!(event.at, EventTime::After(time) if time.as_secs_f64() >= seconds));
        late.map(|event| {
            format!("the event {:?} comes too late: the requests end after about {seconds:.1} s", event.text)
        })
        .collect()
    }
}

impl Change {
    pub fn parse(text: &str, inventory: &Inventory) -> Result<Self, String> {
        let malformed = || format!("expected {FORMS}, not {:?}", text.trim());
        let (verb, names) = text.trim().split_once(' ').ok_or_else(malformed)?;
        match verb.to_lowercase().as_str() {
            "cut" => link(names, inventory).map(Self::Cut),
            "mend" => link(names, inventory).map(Self::Mend),
            "stop" => node(names, inventory).map(Self::Stop),
            "start" => node(names, inventory).map(Self::Start),
            _ => Err(malformed()),
        }
    }
}

impl Event {
    /// Reads `WHEN: CHANGE`.
    pub fn parse(text: &str, inventory: &Inventory) -> Result<Self, String> {
        let malformed = || format!("expected an event such as \"5s: cut A B\" or \"50%: stop A\", not {text:?}");
        let (when, change) = text.split_once(':').ok_or_else(malformed)?;
        let at = match when.trim().strip_suffix('%').map(|percent| percent.trim().parse::<f64>()) {
            Some(Ok(percent @ 0.0..100.0)) => EventTime::Share(percent / 100.0),
            Some(_) => return Err(malformed()),
            None => EventTime::After(parse_duration(when.trim()).map_err(|_| malformed())?),
        };
        Ok(Self { at, change: Change::parse(change, inventory)?, text: text.into() })
    }
}

fn node(name: &str, inventory: &Inventory) -> Result<usize, String> {
    let name = name.trim();
    let found = inventory.nodes.iter().position(|node| node.name == name);
    let found = found
        .or_else(|| inventory.nodes.iter().position(|node| node.name.eq_ignore_ascii_case(name) || node.id == name));
    found.ok_or_else(|| {
        let some: Vec<String> = inventory.nodes.iter().take(8).map(|node| format!("{:?}", node.name)).collect();
        format!("no router is called {name:?}; the first are {}", some.join(", "))
    })
}

/// Names may hold spaces, so each space is tried as the one between the two.
fn link(names: &str, inventory: &Inventory) -> Result<usize, String> {
    let between = |at: usize| {
        let (a, b) = (node(&names[..at], inventory).ok()?, node(&names[at..], inventory).ok()?);
        inventory.links.iter().position(|ends| *ends == [a, b] || *ends == [b, a])
    };
    let found = names.match_indices(' ').find_map(|(at, _)| between(at));
    found.ok_or_else(|| format!("{names:?} does not name two routers with a link between them"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::{Options, Scenario};

    #[test]
    fn events_name_routers_as_the_results_do_or_by_id() {
        let scenario = Scenario::parse("s", "topology = { kind = 'line', routers = 3 }", &Options::default()).unwrap();
        let inventory = Inventory::of(&scenario.experiments[0], &scenario.experiments[0].network(1));
        let read = |text| Event::parse(text, &inventory).map(|event| (event.at, event.change));
        assert_eq!(read("50%: cut 3 2"), Ok((EventTime::Share(0.5), Change::Cut(1))));
        assert_eq!(
            read("1.5s:Mend repository 1 1"),
            Ok((EventTime::After(Duration::from_millis(1500)), Change::Mend(2)))
        );
        assert_eq!(read("0%: stop r2"), Ok((EventTime::Share(0.0), Change::Stop(1))));
        assert!(read("1s: cut 1 3").unwrap_err().contains("with a link between"));
        assert!(read("1s: start 9").unwrap_err().contains("no router is called \"9\""));
        assert!(["cut 1 2", "100%: stop 1", "soon: stop 1", "1s: melt 1"].iter().all(|text| read(text).is_err()));
    }
}
