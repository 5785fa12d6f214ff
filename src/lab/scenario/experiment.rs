//! One combination of a scenario's values: a row of the results.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::keys::{Keys, as_text};
use super::placement::{self, Clients, Policies, PolicyChange, RepositoryPlan, RouterSelection};
use super::sources::Sources;
use super::swept::SweptNumber;
use super::{popularity, topology, workload};
use crate::lab::budget::Budget;
use crate::lab::hash_route;
use crate::lab::policies::{MAX_BELADY_REQUESTS, MAX_INRR_ROUTERS, mentions, own_replacement};
use crate::lab::routes::{Paths, Routing};
use crate::lab::topology::Topology;
use crate::lab::workload::Workload;
use crate::text::FileError;

const MAX_SEEDS: u64 = 10_000;
const SEED_KEYS: [&str; 2] = ["run.seeds", "run.first_seed"];
/// Every row names these, swept or not.
const POLICY_KEYS: [&str; 3] = ["forwarding.strategy", "cache.admission", "cache.replacement"];

/// What tells an experiment from the others of its scenario.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Label {
    /// Its place in the scenario, from 1.
    pub number: usize,
    pub case: Option<String>,
    pub strategy: String,
    pub admission: String,
    pub replacement: String,
    /// The one that the scenario gives to all its rows, even if the admission policy brings its own.
    pub written_replacement: String,
    /// Every other swept key with its value here, outermost sweep first.
    pub parameters: Vec<(String, serde_json::Value)>,
    /// Those of `parameters` that are numbers, and the numbers inside the policies.
    pub numbers: Vec<SweptNumber>,
}

/// Everything about a run except its seed. [`Self::network`] adds what the seed decides.
#[derive(Debug, Clone)]
pub(crate) struct Experiment {
    pub label: Label,
    pub topology: Arc<Topology>,
    pub workload: Workload,
    pub clients: Clients,
    pub clients_at: RouterSelection,
    /// The routers of each of the workload's groups.
    pub groups_at: Vec<RouterSelection>,
    pub repositories: Vec<RepositoryPlan>,
    /// Of every router, before `changes`.
    pub policies: Policies,
    pub changes: Vec<(RouterSelection, PolicyChange)>,
    pub budget: Option<Budget>,
    pub routing: Routing,
    /// Whether simulated routers watch their neighbours. By default they do if there are events.
    pub liveness: Option<bool>,
    /// Faults and repairs, as `--event` takes them.
    pub events: Vec<String>,
    pub seeds: Range<u64>,
    /// Into how many parts the counted requests are cut to show change over time; 0 for none.
    pub slices: u64,
    /// Whether to measure by popularity rank too.
    pub by_rank: bool,
    /// The files that it was read from besides the scenario, by the key that names each.
    pub files: Vec<(&'static str, PathBuf)>,
    /// A hash of all keys and values but the seeds.
    pub fingerprint: u64,
}

impl Experiment {
    pub(super) fn read(
        number: usize,
        case: Option<String>,
        keys: &Keys<'_>,
        sources: &mut Sources<'_>,
    ) -> Result<Self, FileError> {
        let topology = topology::read(keys, sources)?;
        check_size(keys, &topology, "inrr", MAX_INRR_ROUTERS)?;
        check_size(keys, &topology, "hash-route", hash_route::MAX_ROUTERS)?;
        let mut workload = workload::read(keys, sources)?;
        let clients_at = clients_at(keys, sources, &topology, &workload)?;
        let groups_at = popularity::groups(keys, &topology, &clients_at, &mut workload)?;
        check_workload(keys, sources, &workload)?;
        let common = PolicyChange::read(keys, ["cache", "forwarding"], workload.chunk_size, sources)?;
        let policies = common.applied_to(&Policies::default());
        let change = |item: String| {
            let key = format!("{item}.at");
            let at = placement::pick(keys, &key, &topology)?.ok_or_else(|| keys.error(&key, "is missing"))?;
            Ok((at, PolicyChange::read(keys, [&item, &item], workload.chunk_size, sources)?))
        };
        let changes = keys.items("router").into_iter().map(change).collect::<Result<_, FileError>>()?;
        check_cache_oracles(keys, sources, &topology, &workload, &policies)?;
        let first_seed = keys.count("run.first_seed", 0..=u32::MAX.into())?.unwrap_or(1);
        Ok(Self {
            label: label(number, case, keys, &policies),
            clients: placement::clients(keys)?,
            clients_at,
            groups_at,
            budget: placement::budget(keys, sources)?,
            repositories: placement::repositories(keys, &topology)?,
            changes,
            routing: routing(keys, &policies)?,
            liveness: keys.flag("forwarding.liveness")?,
            events: Vec::new(),
            seeds: first_seed..first_seed + keys.count("run.seeds", 1..=MAX_SEEDS)?.unwrap_or(1),
            slices: keys.count("run.slices", 0..=workload.requests.min(10_000))?.unwrap_or(0),
            by_rank: keys.flag("run.ranks")? == Some(true),
            files: sources.files(keys),
            fingerprint: xxh3_64(keys.summary(|key| !SEED_KEYS.contains(&key)).as_bytes()),
            topology,
            workload,
            policies,
        })
    }
}

fn label(number: usize, case: Option<String>, keys: &Keys<'_>, policies: &Policies) -> Label {
    let others = keys.chosen().iter().filter(|(key, _)| !POLICY_KEYS.contains(&key.as_str()));
    let json = |value| serde_json::to_value(value).unwrap_or_else(|_| as_text(value).into());
    let mut numbers: Vec<_> = others.clone().filter_map(|(key, value)| SweptNumber::of_key(key, value)).collect();
    let Policies { strategy, admission, .. } = policies;
    let (replacement, written_replacement) = match own_replacement(admission) {
        Some(own) if ignores_swept_replacement(keys) => (own.clone(), own),
        Some(own) if !sweeps_replacement(keys) => (own, policies.replacement.clone()),
        _ => (policies.replacement.clone(), policies.replacement.clone()),
    };
    for (kind, policy) in [("strategy", strategy), ("admission", admission), ("replacement", &replacement)] {
        numbers.extend(SweptNumber::of_policy(kind, policy));
    }
    Label {
        number,
        numbers,
        case,
        strategy: policies.strategy.clone(),
        admission: policies.admission.clone(),
        replacement,
        written_replacement,
        parameters: others.map(|(key, value)| (key.clone(), json(value))).collect(),
    }
}

fn sweeps_replacement(keys: &Keys<'_>) -> bool {
    keys.chosen().iter().any(|(key, _)| key == "cache.replacement")
}

/// Whether `cache.replacement` is a list that no router heeds, because the admission policy brings its own.
pub(super) fn ignores_swept_replacement(keys: &Keys<'_>) -> bool {
    let brings_own = |key: &str| keys.get(key).map(|admission| own_replacement(&as_text(admission)).is_some());
    sweeps_replacement(keys)
        && brings_own("cache.admission") == Some(true)
        && keys.items("router").iter().all(|router| brings_own(&format!("{router}.admission")) != Some(false))
}

fn clients_at(
    keys: &Keys<'_>,
    sources: &mut Sources<'_>,
    topology: &Topology,
    workload: &Workload,
) -> Result<RouterSelection, FileError> {
    let given = placement::pick(keys, "clients.at", topology)?;
    let traced = workload.trace.as_ref().map_or(&[][..], |trace| trace.client_names());
    if !traced.is_empty() {
        match traced.iter().map(|name| topology.graph.find(name).ok_or(name)).collect() {
            Ok(routers) if given.is_none() => return Ok(RouterSelection::Listed(routers)),
            Ok(_) => sources.note("the trace's clients are dealt in turn to the routers of clients.at".into()),
            Err(name) => sources.note(format!(
                "the trace's clients are dealt in turn to the routers with clients, as {name:?} names no router"
            )),
        }
    }
    let usual = if topology.clients_at_leaves { topology.leaves.clone() } else { (0..topology.graph.len()).collect() };
    Ok(given.unwrap_or(RouterSelection::Listed(usual)))
}

fn routing(keys: &Keys<'_>, policies: &Policies) -> Result<Routing, FileError> {
    let choices = [
        ("shortest", Paths::Shortest),
        ("single", Paths::Single),
        ("loop-free", Paths::LoopFree),
        ("disjoint", Paths::Disjoint),
    ];
    let wants_second_path = ["parallel", "failover"].iter().any(|name| mentions(&policies.strategy, name));
    let usual = if wants_second_path { Paths::Disjoint } else { Paths::Shortest };
    Ok(Routing {
        paths: keys.choice("forwarding.routes", &choices)?.unwrap_or(usual),
        by_delay: keys.choice("forwarding.metric", &[("hops", false), ("delay", true)])? == Some(true),
    })
}

/// Refuses an oracle that cannot run, and says when one is no bound.
fn check_cache_oracles(
    keys: &Keys<'_>,
    sources: &mut Sources<'_>,
    topology: &Topology,
    workload: &Workload,
    policies: &Policies,
) -> Result<(), FileError> {
    let is_network = topology.graph.len() > 1;
    let has_sizes = workload.whole_objects
        && workload.trace.as_ref().is_none_or(|trace| trace.has_sizes())
        && (policies.capacity_bytes.is_some() || keys.get("cache.budget").is_some());
    for table in keys.items("router").into_iter().chain(["cache".into()]) {
        let key = format!("{table}.admission");
        if keys.text(&key)?.is_some_and(|admission| mentions(&admission, "optimum")) {
            if workload.whole_objects {
                return Err(keys.error(&key, "optimum places chunks, so it cannot be used with workload.whole_objects"));
            }
            if is_network || workload.trace.is_some() || workload.change.is_some() || !workload.groups.is_empty() {
                sources.note("optimum is no bound here: it is the best only for one cache and independent requests of fixed popularity".into());
            }
        }
        let key = format!("{table}.replacement");
        if keys.text(&key)?.is_some_and(|replacement| mentions(&replacement, "belady")) {
            if workload.warmup + workload.requests > MAX_BELADY_REQUESTS {
                return Err(keys.error(&key, format!("belady works on at most {MAX_BELADY_REQUESTS} requests")));
            }
            if workload.freshness_ms.is_some() {
                sources.note("belady is no bound here: it does not know when Data turns stale".into());
            }
            if is_network || has_sizes {
                sources
                    .note("belady is no bound here: it is the best only for one cache and packets of one size".into());
            }
        }
    }
    Ok(())
}

/// Refuses what needs more of the workload than it has.
fn check_workload(keys: &Keys<'_>, sources: &mut Sources<'_>, workload: &Workload) -> Result<(), FileError> {
    let key_with = |[table, kind]: [&str; 2], name: &str| {
        let mut all = keys.items("router").into_iter().chain([table.into()]).map(|table| format!("{table}.{kind}"));
        all.find(|key| keys.get(key).is_some_and(|policy| mentions(&as_text(policy).replace('_', "-"), name)))
    };
    for oracle in ["ideal-blind", "ideal-coa", "optimum"] {
        let Some(key) = key_with(["cache", "admission"], oracle) else { continue };
        if workload.is_shot_noise() {
            return Err(keys.error(&key, format!("{oracle} needs ranks, which shot noise does not have")));
        }
        if !workload.groups.is_empty() {
            sources.note(format!("{oracle} goes by the rates of [workload], and not by those of the groups"));
        }
    }
    if workload.is_shot_noise() && keys.flag("run.ranks")? == Some(true) {
        return Err(keys.error("run.ranks", "shot noise has no ranks"));
    }
    for (place, oracle) in [(["cache", "admission"], "optimum"), (["forwarding", "strategy"], "inrr")] {
        if let Some(key) = key_with(place, oracle).filter(|_| workload.freshness_ms.is_some()) {
            return Err(keys.error(&key, format!("{oracle} takes every copy as fresh; leave out workload.freshness")));
        }
    }
    Ok(())
}

/// Refuses the strategy of this `name` on more than `limit` routers.
fn check_size(keys: &Keys<'_>, topology: &Topology, name: &str, limit: usize) -> Result<(), FileError> {
    if topology.graph.len() <= limit {
        return Ok(());
    }
    let tables = keys.items("router").into_iter().chain(["forwarding".into()]);
    for key in tables.map(|table| format!("{table}.strategy")) {
        if keys.text(&key)?.is_some_and(|strategy| mentions(&strategy, name)) {
            return Err(keys.error(&key, format!("{name} works on at most {limit} routers")));
        }
    }
    Ok(())
}
