//! The discrete-event simulator. Every router is a real [`Forwarder`](crate::pipeline::Forwarder)
//! that is handed encoded frames on virtual time; only links, clients and repositories are modelled.

mod belady;
mod clients;
mod convergence;
mod engine;
mod event_queue;
mod faults;
mod links;
mod lone_cache;
mod meter;
mod oracles;
mod raaqm;
mod ranks;
mod repository;
mod router;
mod summary;
mod transfer;
mod whole_objects;
mod wiring;

use std::num::NonZeroUsize;
use std::time::Instant;

pub(super) use self::clients::{Clients, DownloadSpec, Uplinks};
use self::engine::Engine;
pub(super) use self::links::PathInfo;
pub(super) use self::meter::Meter;
use super::results::{Metric, Row, Sample, metrics};
use super::scenario::{Experiment, Scenario};
use super::sweep;
use crate::pipeline::MAX_PREFETCHED;

/// Requests between two reports of progress: a whole number of batches.
const REPORT_EVERY: u64 = 128 * MAX_PREFETCHED as u64;

/// Simulates every combination and seed of a scenario, on up to `jobs` threads.
///
/// ```
/// use namefwd::lab::{Metric, Options, Scenario, simulate};
///
/// let text = "topology = { kind = 'line', routers = 3 }\nworkload.requests = 100\ncache.admission = 'never'";
/// let rows = simulate(&Scenario::parse("example", text, &Options::default())?, 1.try_into()?);
/// assert_eq!(rows[0].get(Metric::Distance).map(|distance| distance.mean), Some(3.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn simulate(scenario: &Scenario, jobs: NonZeroUsize) -> Vec<Row> {
    let scenarios = std::slice::from_ref(scenario);
    let samples = sweep::perform_all(&sweep::runs(scenarios), jobs, |each| run(each.experiment, each.seed, &|_| {}));
    sweep::rows(scenarios, &samples)
}

/// Simulates one run. `progress` hears how many more requests have been made.
pub(crate) fn run(experiment: &Experiment, seed: u64, progress: &dyn Fn(u64)) -> Sample {
    let started = Instant::now();
    let network = experiment.network(seed);
    let mut requests = experiment.requests(&network, seed);
    let mut engine = Engine::new(experiment, network, seed);
    let mut batch = Vec::with_capacity(MAX_PREFETCHED);
    loop {
        batch.clear();
        batch.extend(requests.by_ref().take(MAX_PREFETCHED));
        let Some(last) = batch.last() else { break };
        engine.requests(&batch);
        if (last.number + 1) % REPORT_EVERY == 0 {
            progress(REPORT_EVERY);
        }
    }
    let mut sample = engine.finish();
    let total = experiment.workload.warmup + experiment.workload.requests;
    progress(total % REPORT_EVERY);
    sample.overall.extend(metrics([(Metric::RequestsPerSecond, total as f64 / started.elapsed().as_secs_f64())]));
    sample
}
