//! What the testbed's commands share.

use std::net::SocketAddr;

use clap::ValueEnum;

use crate::cli::experiments::{Selection, describe};
use crate::cli::{Error, Outcome};
use crate::lab::Scenario;
use crate::lab::testbed::drive::Pace;
use crate::lab::testbed::view::View;
use crate::lab::testbed::{BackendKind, Framing, Plan, Setup};

const USUAL_CONCURRENCY: u16 = 8;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Hosting {
    /// What the routers run in
    #[arg(long, default_value = "netns", ignore_case = true)]
    backend: BackendKind,
    /// What carries packets between them
    #[arg(long, default_value = "udp", ignore_case = true)]
    link: Framing,
    /// The Docker image [default: one is built around this program, and removed with the testbed]
    #[arg(long)]
    image: Option<String>,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Pacing {
    /// When to make requests [default: real if a link has a rate, else fast]
    #[arg(long, ignore_case = true)]
    pace: Option<Pace>,
    /// Requests in progress at the fast pace [default: 8]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    concurrency: Option<u16>,
}

impl Hosting {
    pub fn setup(&self) -> Setup {
        Setup { backend: self.backend, framing: self.link, image: self.image.clone() }
    }

    pub fn describe(&self) -> String {
        let place = if self.backend == BackendKind::Docker { "Docker containers" } else { "network namespaces" };
        format!("in {place}, over {}", if self.link == Framing::Udp { "UDP" } else { "Ethernet" })
    }
}

impl Pacing {
    pub fn pace(&self, plan: &Plan) -> Pace {
        self.pace.unwrap_or(if plan.has_rates() { Pace::Real } else { Pace::Fast })
    }

    pub fn concurrency(&self) -> usize {
        self.concurrency.unwrap_or(USUAL_CONCURRENCY).into()
    }

    /// As they were given.
    pub fn arguments(&self) -> Vec<String> {
        let pace =
            self.pace.and_then(|pace| pace.to_possible_value()).map(|pace| format!("--pace={}", pace.get_name()));
        pace.into_iter().chain(self.concurrency.map(|count| format!("--concurrency={count}"))).collect()
    }
}

/// The selected scenarios, without the combinations that real routers cannot run. Gives notes on those.
pub(super) fn runnable(selection: &Selection) -> Outcome<(Vec<Scenario>, Vec<String>)> {
    let (mut scenarios, mut causes) = (selection.load()?, Vec::new());
    for scenario in &mut scenarios {
        scenario.experiments.retain(|experiment| {
            let refusal = Plan::new(experiment, experiment.seeds.start).err().map(|error| error.to_string());
            causes.extend(refusal.clone().filter(|cause| !causes.contains(cause)));
            refusal.is_none()
        });
    }
    scenarios.retain(|scenario| !scenario.experiments.is_empty());
    if scenarios.is_empty() {
        return Err(Error::usage(causes.join("; ")));
    }
    let notes: Vec<String> = causes.iter().map(|cause| format!("some combinations are left out: {cause}")).collect();
    notes.iter().for_each(|text| note!("note: {text}"));
    Ok((scenarios, notes))
}

/// The one selected scenario, and the plan of its first combination and seed.
pub(super) fn first_plan(selection: &Selection) -> Outcome<(Scenario, Plan)> {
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
