//! `namefwd sim`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::experiments::{ResultOptions, ScenarioOptions, progress_bar};
use super::{Error, Outcome, output};
use crate::lab::report::Origin;
use crate::lab::results::Sample;
use crate::lab::scenario::shipped;
use crate::lab::shard::{self, Shard, ShardFile};
use crate::lab::sweep::{self, Run};
use crate::lab::{Options, Scenario, sim};

/// Simulate a scenario on the router's own forwarding code
#[derive(clap::Args)]
#[command(mut_arg("scenarios", |arg| arg.required(false).required_unless_present("list")))]
pub(super) struct Args {
    #[command(flatten)]
    selection: ScenarioOptions,
    #[command(flatten)]
    result_options: ResultOptions,
    /// A change after the warm-up, such as "5s: cut A B", "8s: mend A B", "50%: stop A" or "20s: start A"; may be repeated
    #[arg(long, value_name = "WHEN: CHANGE")]
    event: Vec<String>,
    /// Runs at a time [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Do slice I of N of the runs, and print them in the form that --merge reads
    #[arg(long, value_name = "I/N", conflicts_with_all = ["csv", "per", "metrics", "report", "merge"])]
    shard: Option<Shard>,
    /// Take the results from these outputs of --shard, and simulate nothing
    #[arg(long, value_name = "FILE", num_args = 1..)]
    merge: Vec<PathBuf>,
    /// List the shipped scenarios
    #[arg(long, conflicts_with = "scenarios")]
    list: bool,
    /// Print the scenario's file, as a start for one of your own
    #[arg(long)]
    show: bool,
}

pub(super) fn run(mut args: Args) -> Outcome {
    if args.list {
        return list();
    }
    if args.result_options.is_per_rank() {
        args.selection.set("run.ranks=true");
    }
    let mut scenarios = args.selection.load()?;
    if args.show {
        return scenarios.iter().try_for_each(|scenario| output::write(&scenario.text));
    }
    let mut warnings = std::collections::BTreeSet::new();
    for experiment in scenarios.iter_mut().flat_map(|scenario| &mut scenario.experiments) {
        experiment.set_events(&args.event).map_err(Error::Usage)?;
        warnings.extend(experiment.late_events());
    }
    for warning in warnings {
        note!("warning: {warning}");
    }
    let stored = shard::read(&args.merge)?;
    if args.selection.is_all_shipped() {
        leave_out_absent(&mut scenarios, &stored);
    }
    let runs = sweep::runs(&scenarios);
    if let Some(shard) = args.shard {
        let runs = shard.select(&runs);
        let file = ShardFile::new(&runs, simulate(&runs, args.jobs));
        return outln!("{}", serde_json::to_string(&file).map_err(Error::failed)?);
    }
    args.result_options.prepare()?;
    let samples = if args.merge.is_empty() { simulate(&runs, args.jobs) } else { shard::merge(&runs, &stored)? };
    let notes = args.event.iter().map(|event| format!("each run had the event {event:?}")).collect();
    let origin = Origin { method: "Simulated".into(), notes };
    args.result_options.print(&origin, &scenarios, &sweep::rows(&scenarios, &samples))
}

/// An earlier release shipped fewer scenarios, and its runs of them all must still merge.
fn leave_out_absent(scenarios: &mut Vec<Scenario>, stored: &shard::StoredRuns) {
    let is_stored = |scenario: &Scenario| shard::has_any(&sweep::runs(std::slice::from_ref(scenario)), stored);
    if stored.is_empty() || !scenarios.iter().any(is_stored) {
        return;
    }
    for scenario in scenarios.extract_if(.., |scenario| !is_stored(scenario)) {
        note!("note: {} is left out, since the files have none of its runs", scenario.name);
    }
}

fn list() -> Outcome {
    for (name, text) in shipped::SCENARIOS {
        let scenario = Scenario::parse(name, text, &Options::default())?;
        outln!("{name:22} {}", scenario.title.unwrap_or_default())?;
    }
    Ok(())
}

fn simulate(runs: &[Run<'_>], jobs: Option<NonZeroUsize>) -> Vec<Sample> {
    let requests = runs.iter().map(|run| run.experiment.workload.warmup + run.experiment.workload.requests);
    let bar = progress_bar(requests.fold(0, u64::saturating_add));
    let jobs = jobs.or(std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN);
    let samples = sweep::perform_all(runs, jobs, |run| sim::run(run.experiment, run.seed, &|done| bar.inc(done)));
    bar.finish_and_clear();
    samples
}
