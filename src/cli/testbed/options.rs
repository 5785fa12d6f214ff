//! What the testbed's commands share.

use std::net::SocketAddr;

use clap::ValueEnum;

use crate::cli::experiments::{ScenarioOptions, describe};
use crate::cli::{Error, Outcome, output};
use crate::lab::Scenario;
use crate::lab::testbed::drive::Pace;
use crate::lab::testbed::view::View;
use crate::lab::testbed::{BackendKind, Framing, Plan, Setup};

const DEFAULT_CONCURRENCY: u16 = 8;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct HostOptions {
    /// What the routers run in
    #[arg(long, default_value = "netns", ignore_case = true)]
    backend: BackendKind,
    /// What carries packets between them
    #[arg(long, default_value = "udp", ignore_case = true)]
    link: Framing,
    /// The Docker image [default: one is built around this program, and removed with the testbed]
    #[arg(long)]
    image: Option<String>,
    /// Where routes come from
    #[arg(long, default_value = "static", ignore_case = true)]
    pub routing: Routing,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Routing {
    /// The scenario's routes, as in the simulator
    Static,
    /// Built-in routing, which finds the fewest hops and follows cuts
    Dv,
}

impl Routing {
    pub fn apply(self, plan: Plan) -> crate::lab::testbed::Result<Plan> {
        if self == Self::Dv { plan.with_routing() } else { Ok(plan) }
    }
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct PaceOptions {
    /// When to make requests [default: real if a link has a rate, else fast]
    #[arg(long, ignore_case = true)]
    pace: Option<Pace>,
    /// Requests in progress at the fast pace [default: 8]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    concurrency: Option<u16>,
}

impl HostOptions {
    pub fn setup(&self) -> Setup {
        Setup { backend: self.backend, framing: self.link, image: self.image.clone() }
    }

    pub fn describe(&self) -> String {
        let place = if self.backend == BackendKind::Docker { "Docker containers" } else { "network namespaces" };
        let routing = if self.routing == Routing::Dv { ", with built-in routing" } else { "" };
        format!("in {place}, over {}{routing}", if self.link == Framing::Udp { "UDP" } else { "Ethernet" })
    }
}

impl PaceOptions {
    pub fn pace(&self, plan: &Plan) -> Pace {
        self.pace.unwrap_or(if plan.has_rates() { Pace::Real } else { Pace::Fast })
    }

    pub fn concurrency(&self) -> usize {
        self.concurrency.unwrap_or(DEFAULT_CONCURRENCY).into()
    }

    /// The options that were given, as arguments for another run of this program.
    pub fn arguments(&self) -> Vec<String> {
        let pace =
            self.pace.and_then(|pace| pace.to_possible_value()).map(|pace| format!("--pace={}", pace.get_name()));
        pace.into_iter().chain(self.concurrency.map(|count| format!("--concurrency={count}"))).collect()
    }
}

/// The selected scenarios, without the combinations that real routers cannot run. Gives notes on those.
pub(super) fn runnable(selection: &ScenarioOptions) -> Outcome<(Vec<Scenario>, Vec<String>)> {
    let mut scenarios = selection.load()?;
    let mut causes = Vec::new();
    for scenario in &mut scenarios {
        scenario.experiments.retain(|experiment| {
            let Err(error) = Plan::new(experiment, experiment.seeds.start) else { return true };
            let cause = error.to_string();
            if !causes.contains(&cause) {
                causes.push(cause);
            }
            false
        });
    }
    scenarios.retain(|scenario| !scenario.experiments.is_empty());
    if scenarios.is_empty() {
        return Err(Error::usage(causes.join("; ")));
    }
    let notes: Vec<String> = causes.iter().map(|cause| format!("some combinations are left out: {cause}")).collect();
    output::notes(&notes);
    Ok((scenarios, notes))
}

/// The one selected scenario, and the plan of its first combination and seed.
pub(super) fn first_plan(selection: &ScenarioOptions) -> Outcome<(Scenario, Plan)> {
    let [scenario] = <[_; 1]>::try_from(runnable(selection)?.0).map_err(|_| Error::usage("give one scenario"))?;
    let first = &scenario.experiments[0];
    if scenario.experiments.len() > 1 {
        let count = scenario.experiments.len();
        note!(
            "note: taking the first of {count} combinations ({}); --case and --set choose another",
            describe(&first.label)
        );
    }
    let plan = Plan::new(first, first.seeds.start)?;
    Ok((scenario, plan))
}

pub(super) fn start_view(address: SocketAddr) -> Outcome<View> {
    let view = View::start(address)?;
    note!("live view at http://{}/", view.address());
    Ok(view)
}
