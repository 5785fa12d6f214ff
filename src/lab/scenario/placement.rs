//! Reads what goes where: `[clients]`, `[[repository]]`, `[cache]` and `[[router]]`.

use std::fmt::Display;
use std::time::Duration;

use toml::Value;

use super::keys::{Keys, as_text, count_of, expected};
use super::sources::Sources;
use super::swept::share_of;
use super::topology::no_router;
use super::workload::bytes_of;
use crate::lab::budget::{Budget, Spread};
use crate::lab::policies;
use crate::lab::topology::{LinkChange, LinkSpec, Topology};
use crate::pipeline::Capacity;
use crate::policy::spec::Term;
use crate::text::{FileError, plain};

const MAX_REPOSITORIES: usize = 1000;
const MAX_CAPACITY: u64 = 1_000_000_000;
const MAX_CAPACITY_BYTES: u64 = 1 << 60;

/// Some of a topology's routers.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum RouterSelection {
    Listed(Vec<usize>),
    /// This many, drawn anew for each seed.
    Random(usize),
}

/// How clients fetch.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Clients {
    pub window: Window,
    /// The least time before an Interest is sent again.
    pub timeout: Duration,
    /// How often one Interest is sent again before its request fails.
    pub retries: u32,
    /// The link from a router's clients to it. Without one, they are applications on the router.
    pub link: Option<LinkSpec>,
}

/// How many Interests of one request may be in flight.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Window {
    Fixed(u32),
    /// Grows until a loss, then halves.
    Aimd,
    /// Shrinks at random as round trips grow, before any loss.
    Raaqm,
}

#[derive(Debug, Clone)]
pub(crate) struct RepositoryPlan {
    /// Each of these routers gets a repository.
    pub at: RouterSelection,
    pub link: Option<LinkSpec>,
    pub price: Option<f64>,
    pub share: f64,
}

/// A router's cache and strategy. Policies are as written, and have been checked.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Policies {
    /// In packets.
    pub capacity: u64,
    /// The size that `capacity` was computed from, if it was given as one.
    #[serde(default)]
    pub capacity_bytes: Option<u64>,
    pub admission: String,
    pub replacement: String,
    pub strategy: String,
}

/// What `[cache]` and `[forwarding]`, or one `[[router]]`, say.
#[derive(Debug, Clone)]
pub(crate) struct PolicyChange {
    capacity: Option<Capacity>,
    chunk_size: u64,
    scale: Option<f64>,
    admission: Option<String>,
    replacement: Option<String>,
    strategy: Option<String>,
}

impl Default for Policies {
    /// The router's own defaults.
    fn default() -> Self {
        Self {
            capacity: 65_536,
            capacity_bytes: None,
            admission: "lce".into(),
            replacement: "lru".into(),
            strategy: "best-route".into(),
        }
    }
}

impl Policies {
    /// `amount` is in packets or, given the size of a chunk, in bytes.
    pub fn set_capacity(&mut self, amount: u64, chunk_size: Option<u64>) {
        self.capacity = (amount / chunk_size.unwrap_or(1)).min(MAX_CAPACITY);
        self.capacity_bytes = chunk_size.map(|_| amount.min(MAX_CAPACITY_BYTES));
    }
}

pub(super) fn budget(keys: &Keys<'_>, sources: &mut Sources<'_>) -> Result<Option<Budget>, FileError> {
    let share = keys.read("cache.budget", |value| {
        let share = share_of(value).filter(|share| (0.0..=1000.0).contains(share));
        share.ok_or_else(|| expected("a share of the catalog from 0 to 1000, such as 0.01 or \"1%\"", value))
    })?;
    let spreads = [("even", Spread::Even), ("degree", Spread::Degree), ("betweenness", Spread::Betweenness)];
    let spread = keys.choice("cache.spread", &spreads)?;
    if share.is_none() && spread.is_some() {
        return Err(keys.error("cache.spread", "says how to share out a budget, but cache.budget is not set"));
    }
    if share.is_some() && keys.get("cache.capacity").is_some() {
        sources.note("cache.budget takes the place of cache.capacity".into());
    }
    Ok(share.map(|share| Budget { share, spread: spread.unwrap_or(Spread::Even) }))
}

impl PolicyChange {
    /// The factor of a router's part of a budget after this change. One with a capacity of its own has no part.
    pub fn budget_scale(&self, old: Option<f64>) -> Option<f64> {
        old.filter(|_| self.capacity.is_none()).map(|old| old * self.scale.unwrap_or(1.0))
    }

    /// Reads the cache's keys from the table `cache`, and the strategy from the table `forwarding`.
    pub(super) fn read(
        keys: &Keys<'_>,
        [cache, forwarding]: [&str; 2],
        chunk_size: u64,
        sources: &mut Sources<'_>,
    ) -> Result<Self, FileError> {
        let key = format!("{cache}.capacity");
        let capacity = |value: &Value| match value.as_str().map(str::parse::<Capacity>) {
            Some(Ok(Capacity::Bytes(bytes))) => Ok(Capacity::Bytes(bytes)),
            Some(Ok(Capacity::Packets(packets))) if packets <= MAX_CAPACITY => Ok(Capacity::Packets(packets)),
            Some(Err(_)) if value.as_str().is_some_and(|text| text.trim_end().ends_with('%')) => {
                Err("for a share of the catalog, set cache.budget".to_owned())
            }
            Some(Err(cause)) => bytes_of(value).map(Capacity::Bytes).ok_or_else(|| cause.to_string()),
            _ => count_of(value, 0..=MAX_CAPACITY).map(Capacity::Packets),
        };
        if let Some(value) = keys.get(&key)
            && value.as_str().is_some_and(|text| text.parse::<Capacity>().is_err())
            && let Some(bytes) = bytes_of(value)
        {
            let note = format!("{value} is read as {bytes} bytes; write a plain number for packets");
            sources.note(keys.error(&key, note).to_string());
        }
        Ok(Self {
            capacity: keys.read(&key, capacity)?,
            chunk_size,
            scale: keys.number(&format!("{cache}.scale"), 0.0..=1e6)?,
            admission: checked(keys, &format!("{cache}.admission"), policies::admission)?,
            replacement: checked(keys, &format!("{cache}.replacement"), policies::replacement)?,
            strategy: checked(keys, &format!("{forwarding}.strategy"), policies::strategy)?,
        })
    }

    pub fn applied_to(&self, old: &Policies) -> Policies {
        let text = |new: &Option<String>, old: &String| new.as_ref().unwrap_or(old).clone();
        let (packets, bytes) = match self.capacity {
            Some(Capacity::Packets(packets)) => (packets, None),
            Some(Capacity::Bytes(bytes)) => ((bytes / self.chunk_size).min(MAX_CAPACITY), Some(bytes)),
            None => (old.capacity, old.capacity_bytes),
        };
        let scaled = |capacity: u64| (capacity as f64 * self.scale.unwrap_or(1.0)).round() as u64;
        Policies {
            capacity: scaled(packets).min(MAX_CAPACITY),
            capacity_bytes: bytes.map(|bytes| scaled(bytes).min(MAX_CAPACITY_BYTES)),
            admission: text(&self.admission, &old.admission),
            replacement: text(&self.replacement, &old.replacement),
            strategy: text(&self.strategy, &old.strategy),
        }
    }
}

/// Tells each `probcache-plus` how large its cache is beside the network's smallest, unless the scenario has.
pub(crate) fn set_relative_sizes(routers: &mut [Policies]) {
    let Some(smallest) = routers.iter().map(|router| router.capacity).filter(|&capacity| capacity > 0).min() else {
        return;
    };
    for router in routers.iter_mut().filter(|router| router.capacity > 0) {
        let size = router.capacity as f64 / smallest as f64;
        router.admission = with_default_argument(&router.admission, "probcache-plus", "size", size);
    }
}

/// Adds `key=value` to each term called `name` that does not have the key.
pub(crate) fn with_default_argument(text: &str, name: &str, key: &str, value: impl Display) -> String {
    let complete = |written: &str| match written.parse::<Term>() {
        Ok(term) if term.name == name && term.arguments.iter().all(|(given, _)| given != key) => {
            let given: String = term.arguments.iter().map(|(key, value)| format!("{key}={value}, ")).collect();
            format!("{name}({given}{key}={value})")
        }
        _ => written.to_owned(),
    };
    text.split('*').map(complete).collect::<Vec<_>>().join("*")
}

/// The text of a key, once `parse` has accepted it.
fn checked<T, E: Display>(
    keys: &Keys<'_>,
    key: &str,
    parse: fn(&str) -> Result<T, E>,
) -> Result<Option<String>, FileError> {
    let text = keys.text(key)?;
    text.as_deref().map(parse).transpose().map_err(|cause| keys.error(key, cause))?;
    Ok(text)
}

pub(super) fn clients(keys: &Keys<'_>) -> Result<Clients, FileError> {
    let window = |value: &Value| match value.as_str().map(plain).as_deref() {
        Some("aimd") => Ok(Window::Aimd),
        Some("raaqm") => Ok(Window::Raaqm),
        Some(word) if word.parse::<u32>().is_err() => {
            Err(expected("a number of Interests, \"aimd\" or \"raaqm\"", value))
        }
        _ => count_of(value, 1..=100_000).map(|size| Window::Fixed(size as u32)),
    };
    let timeout = keys.duration("clients.timeout")?.unwrap_or(Duration::from_secs(1));
    if !(Duration::from_millis(1)..=Duration::from_secs(3600)).contains(&timeout) {
        return Err(keys.error("clients.timeout", "must be between 1 ms and 1 h"));
    }
    let link = Some(keys.link("clients")?).filter(|change| *change != LinkChange::default());
    Ok(Clients {
        window: keys.read("clients.window", window)?.unwrap_or(Window::Fixed(1)),
        timeout,
        retries: keys.count("clients.retries", 0..=1000)?.unwrap_or(15) as u32,
        link: link.map(|change| change.applied_to(LinkSpec::default())),
    })
}

pub(super) fn repositories(keys: &Keys<'_>, topology: &Topology) -> Result<Vec<RepositoryPlan>, FileError> {
    let mut items = keys.items("repository");
    if items.is_empty() {
        items.push("repository.1".into());
    }
    let common = keys.link("topology")?.applied_to(LinkSpec::default());
    let (mut plans, mut count) = (Vec::new(), 0);
    for item in &items {
        let key = |name: &str| format!("{item}.{name}");
        let (link, price) = (keys.link(item)?, keys.number(&key("price"), 0.0..=1e9)?);
        let is_local = keys.flag(&key("local"))? == Some(true);
        if is_local && (link != LinkChange::default() || price.is_some()) {
            return Err(keys.error(&key("local"), "a local repository has no link, so no delay, rate, loss or price"));
        }
        let at = pick(keys, &key("at"), topology)?.unwrap_or(RouterSelection::Listed(vec![topology.hub]));
        count += match &at {
            RouterSelection::Listed(routers) => routers.len(),
            RouterSelection::Random(count) => *count,
        };
        if count > MAX_REPOSITORIES {
            return Err(keys.error(&key("at"), format!("more than the limit of {MAX_REPOSITORIES} repositories")));
        }
        let share = keys.number(&key("share"), 0.0..=1e9)?.unwrap_or(1.0);
        plans.push(RepositoryPlan { at, link: (!is_local).then(|| link.applied_to(common)), price, share });
    }
    if plans.iter().all(|plan| plan.share == 0.0) {
        return Err(keys.error(&format!("{}.share", items[0]), "at least one repository needs a share above 0"));
    }
    Ok(plans)
}

/// Reads an `at` key: `"random N"`, or any of names, `"all"`, `"leaves"` and `"level N"`.
pub(super) fn pick(keys: &Keys<'_>, key: &str, topology: &Topology) -> Result<Option<RouterSelection>, FileError> {
    let pick = keys.read(key, |value| {
        let terms: Vec<String> =
            value.as_array().map_or(vec![as_text(value)], |list| list.iter().map(as_text).collect());
        if let [term] = terms.as_slice()
            && topology.graph.find(term).is_none()
            && let Some(count) = term.to_lowercase().strip_prefix("random")
        {
            let count = if count.is_empty() { Ok(1) } else { count.trim().parse() };
            let count = count.ok().filter(|count| (1..=topology.graph.len()).contains(count));
            return count
                .map(RouterSelection::Random)
                .ok_or(format!("expected \"random N\", N from 1 to {}", topology.graph.len()));
        }
        let mut routers = terms.iter().map(|term| routers_of(term, topology)).collect::<Result<Vec<_>, _>>()?.concat();
        routers.sort_unstable();
        routers.dedup();
        Ok(RouterSelection::Listed(routers))
    })?;
    Ok(pick.filter(|pick| *pick != RouterSelection::Listed(Vec::new())))
}

fn routers_of(term: &str, topology: &Topology) -> Result<Vec<usize>, String> {
    let all = 0..topology.graph.len();
    let word = term.trim().to_lowercase();
    let routers: Vec<usize> = match (topology.graph.find(term), word.strip_prefix("level")) {
        (Some(router), _) => vec![router],
        _ if word == "all" => all.collect(),
        _ if word == "leaves" => topology.leaves.clone(),
        (_, Some(level)) => all.filter(|&router| level.trim().parse() == Ok(topology.levels[router])).collect(),
        _ => {
            let others = "also accepted: \"all\", \"leaves\", \"level N\" and \"random N\"";
            return Err(format!("{}; {others}", no_router(&topology.graph, term)));
        }
    };
    if routers.is_empty() {
        let deepest = topology.levels.iter().max().unwrap_or(&1);
        return Err(format!("`{term}` matches no router of this topology, whose levels are 1 to {deepest}"));
    }
    Ok(routers)
}
