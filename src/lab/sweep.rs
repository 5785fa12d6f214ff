//! The runs that scenarios ask for, spread over threads. Runs share nothing and results keep the
//! runs' order, so the number of threads changes no result.

use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::results::{Row, Sample};
use super::scenario::{Experiment, Scenario};

/// One experiment with one seed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Run<'a> {
    pub experiment: &'a Experiment,
    pub seed: u64,
}

pub(crate) fn runs(scenarios: &[Scenario]) -> Vec<Run<'_>> {
    let experiments = scenarios.iter().flat_map(|scenario| &scenario.experiments);
    experiments.flat_map(|experiment| experiment.seeds.clone().map(move |seed| Run { experiment, seed })).collect()
}

/// Calls `perform` for each run, on up to `jobs` threads.
pub(crate) fn perform_all<T: Send + Sync>(
    runs: &[Run<'_>],
    jobs: NonZeroUsize,
    perform: impl Fn(Run<'_>) -> T + Sync,
) -> Vec<T> {
    let results: Vec<OnceLock<T>> = runs.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(&run) = runs.get(index) else { break };
            results[index].get_or_init(|| perform(run));
        }
    };
    std::thread::scope(|scope| {
        // If the system refuses a thread, the others do its share.
        for _ in 1..jobs.get().min(runs.len()) {
            let _ = std::thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}

/// Sums up `samples`, which has one for each of [`runs`].
pub(crate) fn rows(scenarios: &[Scenario], mut samples: &[Sample]) -> Vec<Row> {
    let mut rows = Vec::new();
    for scenario in scenarios {
        for experiment in &scenario.experiments {
            let (own, rest) = samples.split_at(experiment.seeds.clone().count());
            samples = rest;
            rows.push(Row::new(scenario, experiment, own));
        }
    }
    rows
}
