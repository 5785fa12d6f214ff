//! Results: what one run measured, the means over seeds, and their forms as table, CSV and JSON.

mod headline;
mod ids;
mod json;
mod metric;
mod sheet;
mod statistics;

use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

pub use metric::Metric;
pub(crate) use sheet::Sheet;
pub use statistics::Estimate;
pub(crate) use statistics::jain_fairness;

use super::scenario::{Experiment, Label, Scenario};

/// A metric that has no meaning in a run is left out.
pub(crate) type Metrics<T> = BTreeMap<Metric, T>;

/// Which results a sheet shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    Routers,
    Links,
    Slices,
    Ranks,
    Seeds,
}

/// Metrics of the whole network and of its parts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Measures<T> {
    pub overall: Metrics<T>,
    pub routers: Vec<Part<T>>,
    /// Each direction of each link.
    pub links: Vec<Part<T>>,
    /// Successive parts of the counted requests.
    pub slices: Vec<Part<T>>,
    /// Classes of objects by popularity, if the scenario asks for them.
    #[serde(default = "Vec::new", skip_serializing_if = "Vec::is_empty")]
    pub ranks: Vec<Part<T>>,
    /// In a row, the overall metrics of each of its runs.
    #[serde(skip, default = "Vec::new")]
    pub seeds: Vec<Part<T>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Part<T> {
    /// One name for each of [`Detail::headings`].
    pub names: Vec<String>,
    pub metrics: Metrics<T>,
}

/// What one run measured or predicted.
pub(crate) type Sample = Measures<f64>;

/// The results of one combination of a scenario's values, over all its seeds. It serialises to the
/// object that `namefwd sim --json` prints.
#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    pub(crate) scenario: String,
    pub(crate) label: Label,
    pub(crate) seeds: usize,
    pub(crate) measures: Measures<Estimate>,
}

impl Detail {
    pub fn headings(self) -> &'static [&'static str] {
        match self {
            Self::Routers => &["router"],
            Self::Links => &["from", "to"],
            Self::Slices => &["slice"],
            Self::Ranks => &["ranks"],
            Self::Seeds => &["seed"],
        }
    }
}

impl<T> Default for Measures<T> {
    fn default() -> Self {
        Self {
            overall: Metrics::new(),
            routers: Vec::new(),
            links: Vec::new(),
            slices: Vec::new(),
            ranks: Vec::new(),
            seeds: Vec::new(),
        }
    }
}

impl<T> Measures<T> {
    pub fn parts(&self, detail: Detail) -> &[Part<T>] {
        match detail {
            Detail::Routers => &self.routers,
            Detail::Links => &self.links,
            Detail::Slices => &self.slices,
            Detail::Ranks => &self.ranks,
            Detail::Seeds => &self.seeds,
        }
    }

    /// Whether each part has the names that its kind needs.
    pub fn has_valid_names(&self) -> bool {
        let fits = |detail: Detail| self.parts(detail).iter().all(|part| part.names.len() == detail.headings().len());
        [Detail::Routers, Detail::Links, Detail::Slices, Detail::Ranks].into_iter().all(fits)
    }
}

/// Collects metrics, without those that are 0 / 0. Values keep ten significant digits, which come
/// back from JSON as the same bits, so merged shards give the same bytes as one run.
pub(crate) fn metrics(values: impl IntoIterator<Item = (Metric, f64)>) -> Metrics<f64> {
    let known = values.into_iter().filter(|(_, value)| value.is_finite());
    known.map(|(metric, value)| (metric, statistics::rounded(value))).collect()
}

impl Row {
    /// Sums up `samples`, one for each seed, in the seeds' order.
    pub(crate) fn new(scenario: &Scenario, experiment: &Experiment, samples: &[Sample]) -> Self {
        let of_seed = |(seed, sample): (u64, &Sample)| Part {
            names: vec![seed.to_string()],
            metrics: estimates([&sample.overall]),
        };
        let measures = Measures {
            overall: estimates(samples.iter().map(|sample| &sample.overall)),
            routers: parts(samples, Detail::Routers),
            links: parts(samples, Detail::Links),
            slices: parts(samples, Detail::Slices),
            ranks: parts(samples, Detail::Ranks),
            seeds: experiment.seeds.clone().zip(samples).map(of_seed).collect(),
        };
        Self { scenario: scenario.name.clone(), label: experiment.label.clone(), seeds: samples.len(), measures }
    }

    /// A metric of the whole network, if it has a meaning here.
    pub fn get(&self, metric: Metric) -> Option<Estimate> {
        self.measures.overall.get(&metric).copied()
    }
}

/// Each scenario with its own rows, of which `rows` has one for each experiment.
pub(crate) fn by_scenario<'a>(
    scenarios: &'a [Scenario],
    mut rows: &'a [Row],
) -> impl Iterator<Item = (&'a Scenario, &'a [Row])> {
    scenarios.iter().map(move |scenario| {
        let own;
        (own, rows) = rows.split_at(scenario.experiments.len().min(rows.len()));
        (scenario, own)
    })
}

fn estimates<'a>(samples: impl IntoIterator<Item = &'a Metrics<f64>>) -> Metrics<Estimate> {
    let mut values = Metrics::<Vec<f64>>::new();
    for (&metric, &value) in samples.into_iter().flatten() {
        values.entry(metric).or_default().push(value);
    }
    values.into_iter().map(|(metric, values)| (metric, Estimate::of(&values))).collect()
}

/// A link that only some seeds draw is averaged over those.
fn parts(samples: &[Sample], detail: Detail) -> Vec<Part<Estimate>> {
    let (mut order, mut by_names) = (Vec::new(), HashMap::<_, Vec<_>>::new());
    for part in samples.iter().flat_map(|sample| sample.parts(detail)) {
        let seen = by_names.entry(&part.names).or_default();
        if seen.is_empty() {
            order.push(&part.names);
        }
        seen.push(&part.metrics);
    }
    let part =
        |names: &Vec<String>| Part { names: names.clone(), metrics: estimates(by_names[&names].iter().copied()) };
    order.into_iter().map(part).collect()
}
