//! `namefwd policies`.

use serde::Serialize;

use super::{Outcome, output};
use crate::policy::spec::{ADMISSION_ORACLES, Descriptor, Parameter, REPLACEMENT_ORACLES, STRATEGY_ORACLES};
use crate::policy::{admission, replacement};
use crate::strategy;

/// List the caching policies and forwarding strategies, with their parameters and defaults
#[derive(clap::Args)]
pub(super) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct PolicyList {
    admission: Vec<Entry>,
    replacement: Vec<Entry>,
    strategies: Vec<Entry>,
}

#[derive(Serialize)]
struct Entry {
    name: &'static str,
    summary: &'static str,
    parameters: &'static [Parameter],
    simulator_only: bool,
}

fn entries<T>(table: &[Descriptor<T>], oracles: &[(&'static str, &'static str)]) -> Vec<Entry> {
    let real = table.iter().map(|row| (row.name, row.summary, row.parameters, false));
    let oracles = oracles.iter().map(|&(name, summary)| (name, summary, &[][..], true));
    real.chain(oracles)
        .map(|(name, summary, parameters, simulator_only)| Entry { name, summary, parameters, simulator_only })
        .collect()
}

fn print(heading: &str, entries: &[Entry]) -> Outcome {
    outln!("{heading}")?;
    for entry in entries {
        outln!("  {:<16}{}{}", entry.name, entry.summary, if entry.simulator_only { " (simulator only)" } else { "" })?;
        for parameter in entry.parameters {
            outln!("{:20}{:<30} {}", "", format!("{}={}", parameter.name, parameter.default), parameter.help)?;
        }
    }
    outln!()
}

pub(super) fn run(args: Args) -> Outcome {
    let list = PolicyList {
        admission: entries(&admission::KNOWN.all(), ADMISSION_ORACLES),
        replacement: entries(&replacement::KNOWN.all(), REPLACEMENT_ORACLES),
        strategies: entries(&strategy::KNOWN.all(), STRATEGY_ORACLES),
    };
    if args.json {
        return output::json(&list);
    }
    print("Admission: whether passing Data is kept", &list.admission)?;
    print("Replacement: what makes room", &list.replacement)?;
    print("Strategies: where an Interest goes", &list.strategies)?;
    outln!("Write name or name(key=value, ...). Admission terms multiply, as in \"coa * fix(p=0.01)\".")
}
