//! Predicts a run's steady state without simulating it. `docs/models.md` has the assumptions and errors.

mod cache;
mod demand;
mod fixed_point;
mod nearest;
mod scope;
mod summary;

use std::time::Instant;

use self::fixed_point::System;
use self::scope::Forwarding;
use super::results::{Metric, Sample, metrics};
use super::scenario::Experiment;

/// Routers times classes, which is the memory that a model takes, in words.
const MAX_RATES: usize = 50_000_000;
/// Pairs of routers times classes, which is the work of one round of the iNRR model.
const MAX_INRR_TERMS: usize = 500_000_000;
const MAX_INRR_ROUTERS: usize = 2000;

pub(crate) struct Prediction {
    pub model: &'static str,
    pub sample: Sample,
    /// The model's assumptions that the experiment does not meet.
    pub cautions: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ModelError {
    #[error("{0}")]
    Outside(String),
    #[error("{model} did not converge in {rounds} rounds: rates still change by {change:.1e} of their sum")]
    NoConvergence { model: &'static str, rounds: u32, change: f64 },
}

/// Solves the model that fits the experiment, on the network and catalog of this seed.
pub(crate) fn predict(experiment: &Experiment, seed: u64, max_rounds: u32) -> Result<Prediction, ModelError> {
    let started = Instant::now();
    let network = experiment.network(seed);
    let (caches, forwarding) = scope::read(&experiment.workload, &network).map_err(ModelError::Outside)?;
    let classes = demand::classes(&experiment.workload, &network);
    let (routers, is_inrr) = (caches.len(), forwarding == Forwarding::NearestCopy);
    let model = match routers {
        1 => "Che's approximation",
        _ if is_inrr => "the iNRR model",
        _ => "aNET",
    };
    let rates = routers * classes.len();
    if rates > MAX_RATES || is_inrr && (routers * rates > MAX_INRR_TERMS || routers > MAX_INRR_ROUTERS) {
        let size = format!("{routers} routers with {} classes of objects", classes.len());
        return Err(ModelError::Outside(format!("{size} are too many for {model}")));
    }

    let mut system = System::new(&network, classes, caches, forwarding);
    system.solve(max_rounds).map_err(|change| ModelError::NoConvergence { model, rounds: max_rounds, change })?;
    let mut sample = summary::sample(&system);
    let requests = experiment.workload.warmup + experiment.workload.requests;
    sample.overall.extend(metrics([(Metric::RequestsPerSecond, requests as f64 / started.elapsed().as_secs_f64())]));
    let is_warm = system.is_warm_after(experiment.workload.warmup as f64);
    Ok(Prediction { model, sample, cautions: scope::cautions(experiment, &network, is_warm) })
}
