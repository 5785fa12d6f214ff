//! Measures forwarders side by side: namefwd, NFD, any running one, and a blind relay that marks the kernel's limit.
//!
//! One thread plays all consumers and producers. Every subject is started and warmed up first, and then they take
//! turns, so that each round compares them under the same conditions.

mod ethernet;
mod link;
mod load;
mod packets;
mod process;
pub mod relay;
mod report;
mod subject;
mod wiring;

use std::time::Duration;

use rand::seq::SliceRandom;

pub use link::Medium;
pub use packets::SHORTEST_NAME;
pub use report::{Report, Row};
pub use subject::Subject;

use super::ClientError;
use crate::sys::thread;

#[derive(Debug, thiserror::Error)]
pub enum BenchError {
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The plan cannot work.
    #[error("{0}")]
    Plan(String),
    #[error("{0}")]
    Failed(String),
}

/// What to measure.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Plan {
    pub transport: Medium,
    /// GSO and GRO at both ends, or at neither.
    pub offload: bool,
    pub payload: usize,
    /// Encoded bytes.
    pub name_length: usize,
    /// The share of Interests that repeat a recent name.
    pub hit_ratio: f64,
    /// Interests in flight, on all faces together.
    pub window: usize,
    pub routes: u32,
    /// Pairs of a consumer and a producer.
    pub faces: usize,
    pub workers: usize,
    /// In packets. The warm-up fills it.
    pub cache: u64,
    pub seconds: f64,
    pub rounds: usize,
}

/// Runs the plan on each subject. `progress` hears what is under way.
pub fn compare(plan: &Plan, subjects: &[Subject], mut progress: impl FnMut(&str)) -> Result<Report, BenchError> {
    // A forwarder that is already running can only be reached in the host's own network.
    if plan.transport.backend().is_some() && !subjects.iter().any(|subject| matches!(subject, Subject::Running(_))) {
        ethernet::leave_host_network()?;
    }
    // The generator has the first processor to itself, if there are enough.
    let cpus = thread::allowed()?;
    let theirs: Vec<usize> = cpus.iter().cycle().skip(1).take(plan.workers.min(cpus.len())).copied().collect();
    let mut running = Vec::new();
    for subject in subjects {
        progress(&format!("starting {subject}"));
        thread::confine(&theirs)?;
        let mut started = subject.start(plan, &theirs)?;
        thread::confine(&cpus[..1])?;
        started.warm_up(plan)?;
        running.push(started);
    }
    let mut rounds = vec![Vec::new(); subjects.len()];
    let mut order: Vec<_> = (0..subjects.len()).collect();
    for round in 1..=plan.rounds {
        progress(&format!("round {round} of {}", plan.rounds));
        // A turn pays for what the one before did to the processor's caches.
        order.shuffle(&mut rand::rng());
        for &subject in &order {
            rounds[subject].push(running[subject].measure(Duration::from_secs_f64(plan.seconds))?);
        }
    }
    thread::confine(&cpus)?;
    Ok(Report::new(plan, &running, &rounds))
}
