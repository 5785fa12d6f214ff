//! `namefwd model`.

use std::num::NonZeroUsize;

use super::experiments::{ResultOptions, ScenarioOptions, describe};
use super::{Error, Outcome, output};
use crate::lab::model::{self, ModelError};
use crate::lab::report::Origin;
use crate::lab::{Row, sweep};

/// Predict a scenario's steady state analytically
///
/// One router is solved by Che's approximation, spr and best-route by aNET, and inrr by the iNRR model. Combinations
/// that no model covers are left out, with a note.
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    selection: ScenarioOptions,
    #[command(flatten)]
    result_options: ResultOptions,
    /// Give up on a fixed point after this many rounds
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    max_rounds: u32,
}

#[derive(Default)]
struct Predictions {
    rows: Vec<Row>,
    models: Vec<&'static str>,
    notes: Vec<String>,
    not_converged: usize,
}

pub(super) fn run(args: Args) -> Outcome {
    let mut scenarios = args.selection.load()?;
    args.result_options.prepare()?;
    let jobs = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let predict = |run: sweep::Run<'_>| model::predict(run.experiment, run.seed, args.max_rounds);
    let mut outcomes = sweep::perform_all(&sweep::runs(&scenarios), jobs, predict).into_iter();

    let mut found = Predictions::default();
    for scenario in &mut scenarios {
        for experiment in std::mem::take(&mut scenario.experiments) {
            let of_each_seed: Vec<_> = outcomes.by_ref().take(experiment.seeds.clone().count()).collect();
            match of_each_seed.into_iter().collect::<Result<Vec<_>, _>>() {
                Ok(predictions) => {
                    add_new(&mut found.models, predictions.iter().map(|prediction| prediction.model));
                    add_new(&mut found.notes, predictions.iter().flat_map(|prediction| prediction.cautions.clone()));
                    let samples: Vec<_> = predictions.into_iter().map(|prediction| prediction.sample).collect();
                    found.rows.push(Row::new(scenario, &experiment, &samples));
                    scenario.experiments.push(experiment);
                }
                Err(error) => {
                    found.not_converged += usize::from(matches!(error, ModelError::NoConvergence { .. }));
                    add_new(&mut found.notes, [format!("left out {}: {error}", describe(&experiment.label))]);
                }
            }
        }
    }
    scenarios.retain(|scenario| !scenario.experiments.is_empty());

    output::notes(&found.notes);
    if !found.rows.is_empty() {
        let models = found.models.join(" and ");
        note!("predicted with {models}");
        args.result_options.print(
            &Origin { method: format!("Predicted with {models}"), notes: found.notes },
            &scenarios,
            &found.rows,
        )?;
    }
    match found.not_converged {
        0 if found.rows.is_empty() => {
            Err(Error::usage("every combination is outside the models; `namefwd sim` runs them"))
        }
        0 => Ok(()),
        count => Err(Error::failed(format!("{count} of the combinations did not converge; try a higher --max-rounds"))),
    }
}

fn add_new<T: PartialEq>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    for item in items {
        if !list.contains(&item) {
            list.push(item);
        }
    }
}
