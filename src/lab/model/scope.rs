//! Which model fits a network, and what it cannot tell.

use super::cache::Cache;
use crate::lab::network::Network;
use crate::lab::scenario::{Experiment, Policies};
use crate::lab::workload::Workload;
use crate::policy::spec::Term;

/// Where a miss goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Forwarding {
    /// To the first of the cheapest next hops.
    First,
    /// To any of them.
    Cheapest,
    NearestCopy,
}

/// Each router's cache and the common forwarding, or else why no model covers the network.
pub(super) fn read(workload: &Workload, network: &Network) -> Result<(Vec<Cache>, Forwarding), String> {
    let outside = [
        (workload.whole_objects, "workload.whole_objects"),
        (workload.is_shot_noise(), "shot noise"),
        (workload.freshness_ms.is_some(), "workload.freshness"),
        (!workload.groups.is_empty(), "groups of clients"),
    ];
    if let Some((_, what)) = outside.iter().find(|(applies, _)| *applies) {
        return Err(format!("no model covers {what}"));
    }
    let caches: Vec<Cache> = network.policies.iter().map(cache).collect::<Result<_, _>>()?;
    let all: Vec<Forwarding> = network.policies.iter().map(forwarding).collect::<Result<_, _>>()?;
    let is_lru_with_lce =
        |cache: &Cache| cache.capacity * cache.admission == 0.0 || cache.is_lru && cache.admission == 1.0;
    match all[0] {
        first if all.iter().any(|&other| other != first) => Err("the models need one strategy on all routers".into()),
        Forwarding::NearestCopy if !caches.iter().all(is_lru_with_lce) => {
            Err("the iNRR model covers only lce with lru".into())
        }
        first => Ok((caches, first)),
    }
}

fn term(text: &str) -> Result<Term, String> {
    text.parse().map_err(|error| format!("{error}"))
}

fn cache(policies: &Policies) -> Result<Cache, String> {
    if policies.capacity == 0 {
        return Ok(Cache { capacity: 0.0, admission: 0.0, is_lru: true });
    }
    let weight = |text| match term(text)? {
        Term { name, .. } if name == "lce" => Ok(1.0),
        Term { name, .. } if name == "never" => Ok(0.0),
        Term { name, .. } if name == "fix" => fixed_probability(text),
        Term { name, .. } => Err(format!("no model covers the admission {name}, only lce, fix and never")),
    };
    let is_lru = match term(&policies.replacement)?.name.as_str() {
        "lru" => true,
        "fifo" | "random" => false,
        other => return Err(format!("no model covers the replacement {other}, only lru, fifo and random")),
    };
    let admission = policies.admission.split('*').map(weight).product::<Result<f64, String>>()?;
    Ok(Cache { capacity: policies.capacity as f64, admission, is_lru })
}

fn fixed_probability(text: &str) -> Result<f64, String> {
    let choice = crate::policy::admission::KNOWN.resolve(term(text)?);
    choice.and_then(|choice| choice.params.number("p", 0.0..=1.0)).map_err(|error| error.to_string())
}

fn forwarding(policies: &Policies) -> Result<Forwarding, String> {
    match term(&policies.strategy)?.name.as_str() {
        "best-route" => Ok(Forwarding::First),
        "spr" => Ok(Forwarding::Cheapest),
        "inrr" => Ok(Forwarding::NearestCopy),
        other => Err(format!("no model covers the strategy {other}, only best-route, spr and inrr")),
    }
}

/// The models' assumptions that the experiment does not meet. `is_warm` is whether its warm-up fills the caches.
pub(super) fn cautions(experiment: &Experiment, network: &Network, is_warm: bool) -> Vec<String> {
    let workload = &experiment.workload;
    let own_links = network.repositories.iter().map(|repository| repository.link).chain([experiment.clients.link]);
    let links: Vec<_> = network.graph.links().iter().map(|link| link.spec).chain(own_links.flatten()).collect();
    let farthest = |client: &usize| network.repositories.iter().map(|place| place.distance_from(*client)).max();
    let mean_delay = links.iter().map(|link| link.delay.as_secs_f64()).sum::<f64>() / links.len().max(1) as f64;
    let round_trip = 2.0 * mean_delay * f64::from(network.clients.iter().filter_map(farthest).max().unwrap_or(0));
    let cautions = [
        (workload.trace.is_some(), "the models take a trace's requests as independent and spread evenly over clients"),
        (
            workload.change.is_some(),
            "the models take popularity as fixed, and ignore workload.shuffle_every and workload.churn",
        ),
        (
            links.iter().any(|link| link.rate.is_some() || link.loss > 0.0),
            "the models ignore link rates and loss, and predict no delivery time",
        ),
        (workload.rate * round_trip > 1.0, "requests overlap at this rate, and the models ignore their aggregation"),
        (!is_warm, "the models give the steady state, which this warm-up is too short for a simulation to reach"),
    ];
    cautions.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.into()).collect()
}
