//! Measures forwarders side by side: namefwd, NFD, any running one, and a blind relay that marks the kernel's limit.
//!
//! A case is one plan. A process of every subject is started and warmed up for every case, and then all take turns, so
//! that each round compares them under the same conditions.

mod ethernet;
mod link;
mod load;
mod lp;
mod plan;
mod process;
pub(crate) mod relay;
mod report;
mod subject;
pub mod traffic;
mod wiring;

use std::time::Duration;

use rand::seq::SliceRandom;

pub(crate) use link::Medium;
pub(crate) use plan::Plan;
pub(crate) use report::{Report, Row};
pub(crate) use subject::Subject;

use crate::client::ClientError;
use crate::sys::{socket, thread};

#[derive(Debug, thiserror::Error)]
pub(crate) enum BenchError {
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

/// Where the processes of one case run.
struct Cpus {
    generators: Vec<usize>,
    subject: Vec<usize>,
}

impl Cpus {
    /// The generators have the first processors to themselves, if there are enough.
    fn divide(allowed: &[usize], plan: &Plan) -> Self {
        let mut in_turn = allowed.iter().copied().cycle();
        let generators = in_turn.by_ref().take(plan.generators).collect();
        Self { generators, subject: in_turn.take(plan.workers.min(allowed.len())).collect() }
    }
}

fn failure_of(subject: &Subject, plan: &Plan, error: &BenchError) -> BenchError {
    BenchError::Failed(format!("{}: {error}", format!("{subject} {}", plan.case).trim_end()))
}

/// Runs each case on each subject. There is at least one case, and the first sets the rounds and their length.
/// `progress` hears what is under way.
pub(crate) fn compare(
    cases: &[Plan],
    subjects: &[Subject],
    mut progress: impl FnMut(&str),
) -> Result<Report, BenchError> {
    for plan in cases {
        plan.check().map_err(BenchError::Plan)?;
    }
    // A forwarder that is already running can only be reached in the host's own network.
    let has_running = subjects.iter().any(|subject| matches!(subject, Subject::Running(_)));
    if !has_running && cases.iter().any(|plan| plan.transport.backend().is_some()) {
        ethernet::leave_host_network()?;
    }
    if has_running && cases.len() > 1 {
        return Err(BenchError::Plan("a running forwarder can take only one case at a time".into()));
    }
    socket::raise_descriptor_limit()?;
    let allowed = thread::allowed()?;
    let mut started = Vec::new();
    for plan in cases {
        for subject in subjects {
            progress(&format!("starting {subject} {}", plan.case));
            let mut process = subject.start(plan, &Cpus::divide(&allowed, plan))?;
            process.warm_up(plan).map_err(|error| failure_of(subject, plan, &error))?;
            started.push(process);
        }
    }
    thread::confine(&allowed)?;
    let Plan { rounds, seconds, .. } = cases[0];
    let mut samples = vec![Vec::new(); started.len()];
    let mut order: Vec<_> = (0..started.len()).collect();
    for round in 1..=rounds {
        progress(&format!("round {round} of {rounds}"));
        // A turn pays for what the one before did to the processor's caches, so none may always follow the same.
        order.shuffle(&mut rand::rng());
        for &index in &order {
            let sample = started[index].measure(Duration::from_secs_f64(seconds));
            let plan = &cases[index / subjects.len()];
            samples[index].push(sample.map_err(|error| failure_of(&started[index].subject, plan, &error))?);
        }
    }
    Ok(Report::new(cases, &started, &samples))
}
