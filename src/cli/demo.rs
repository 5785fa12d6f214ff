//! `namefwd demo`.

use serde_json::json;

use super::router::{OutputFormat, table};
use super::{Error, Outcome, output};
use crate::daemon::logging::{self, LogChoice, LogLevel};
use crate::lab::demo::{self, Mix, OBJECTS, PRODUCERS, ROUTERS, SLOTS, Step, WATCHED};
use crate::policy::AdmissionSpec;

const POLICIES: [&str; 6] = ["lce", "lcd", "probcache", "fix(p=0.05)", "coa * fix(p=0.05)", "worth"];
/// One object says little about a policy that draws at random, so only the first two policies are shown step by step.
const POLICIES_SHOWN_IN_STEPS: usize = 2;

/// Start real routers on loopback, and show where each caching policy leaves its copies
#[derive(clap::Args)]
pub(super) struct Args {
    /// The admission policies to compare, each in quotes
    #[arg(value_name = "POLICY", default_values = POLICIES)]
    policies: Vec<AdmissionSpec>,
    /// Requests for each policy
    #[arg(long, default_value_t = 6000, value_parser = clap::value_parser!(u32).range(2..))]
    requests: u32,
    #[command(flatten)]
    format: OutputFormat,
}

pub(super) fn run(args: Args) -> Outcome {
    logging::follow(LogChoice { level: Some(LogLevel::Warn), format: None });
    let repeat = |policy| demo::repeat(policy).map_err(Error::failed);
    let mix = |policy| demo::mix(policy, args.requests as usize).map_err(Error::failed);
    if args.format.json {
        let row =
            |policy| Ok(json!({ "admission": format!("{policy}"), "repeat": repeat(policy)?, "mix": mix(policy)? }));
        return output::json(&args.policies.iter().map(row).collect::<Outcome<Vec<_>>>()?);
    }

    let [(cheap, low), (expensive, high)] = PRODUCERS;
    outln!("Three real routers on loopback, joined by UDP. Each can cache {SLOTS} objects.\n")?;
    outln!("  consumer ── R1 ── R2 ── R3 ─┬─ /{cheap} (price {low})")?;
    outln!("                              └─ /{expensive} (price {high})\n")?;

    outln!("One object, asked for {} times. ● is a copy.\n", ROUTERS + 1)?;
    let mut rows = Vec::new();
    for policy in args.policies.iter().take(POLICIES_SHOWN_IN_STEPS) {
        rows.extend(repeat(policy)?.iter().enumerate().map(|(index, step)| step_row(policy, index, step)));
    }
    outln!("{}", table(["policy", "request", "answered by", "R1  R2  R3"], rows))?;

    outln!("{} requests for {OBJECTS} objects of Zipf popularity; the second half counts.", args.requests)?;
    outln!("The marks are the top {WATCHED} objects at the end: ○ a copy from /{cheap}, ● one from /{expensive}.")?;
    for policy in &args.policies {
        show_mix(policy, &mix(policy)?)?;
    }
    Ok(())
}

fn step_row(policy: &AdmissionSpec, index: usize, step: &Step) -> [String; 4] {
    [
        if index == 0 { policy.to_string() } else { String::new() },
        (index + 1).to_string(),
        if step.distance < ROUTERS { format!("R{}", step.distance + 1) } else { "producer".into() },
        step.copies.map(|is_held| if is_held { "●" } else { "·" }).join("   "),
    ]
}

fn show_mix(policy: &AdmissionSpec, mix: &Mix) -> Outcome {
    let Mix { distance, server_load, cost, .. } = mix;
    outln!(
        "\n{policy}: {distance:.2} hops and a price of {cost:.2} a request; {:.0}% reach a producer",
        100.0 * server_load
    )?;
    for router in 0..ROUTERS {
        let mark = |(rank, copies): (usize, &[bool; ROUTERS])| match copies[router] {
            true if demo::producer(rank) == PRODUCERS[0] => "○",
            true => "●",
            false => "·",
        };
        let marks: Vec<_> = mix.copies.iter().enumerate().map(mark).collect();
        outln!("  R{}  {}  answers {:2.0}%", router + 1, marks.join(" "), 100.0 * mix.answered[router])?;
    }
    Ok(())
}
