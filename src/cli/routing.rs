//! `namefwd routing`

use super::router::{OutputFormat, Router, columns, table};
use super::{Error, Outcome, status};
use crate::routing::{NeighbourStatus, RouterStatus, Status};

/// The prefixes that a row has room for.
const SHOWN_PREFIXES: usize = 4;

/// Show the neighbours, routers and prefixes that built-in routing has found
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

pub(super) fn run(args: Args) -> Outcome {
    let routing = status::snapshot(&args.router, "nfdc route")?.routing;
    let routing = routing.ok_or_else(|| Error::failed("routing is off; add [routing] to the router's config"))?;
    args.format.print(&routing, text)
}

fn text(status: &Status) -> String {
    let trust = if status.signed { "signed" } else { "not signed" };
    let reach = format!("{} routers, {} prefixes of others", status.routers.len(), status.learned_prefixes);
    let mut summary = vec![
        ["router".into(), format!("{} in {}, {trust}", status.name, status.network)],
        ["network".into(), reach],
        ["events".into(), status::nonzero(&status.events)],
    ];
    summary.extend(status.warnings.iter().map(|warning| ["warning".into(), warning.clone()]));
    let neighbours = table(["NEIGHBOUR", "FACE", "STATE"], status.neighbours.iter().map(neighbour_row));
    let routers = table(["ROUTER", "HOPS", "VIA", "OR VIA", "PREFIXES"], status.routers.iter().map(router_row));
    [columns(summary), neighbours, routers].join("\n")
}

fn neighbour_row(neighbour: &NeighbourStatus) -> [String; 3] {
    let face = format!("{} {}", neighbour.face, neighbour.face_name.as_deref().unwrap_or_default());
    let state = match (&neighbour.router, neighbour.up) {
        (_, true) => "up",
        (Some(_), false) => "heard, but does not answer",
        (None, false) => "not heard",
    };
    [neighbour.router.as_ref().map_or("-".into(), ToString::to_string), face, state.into()]
}

fn router_row(router: &RouterStatus) -> [String; 5] {
    let via = router.paths.first().map_or("-".into(), |path| path.via.to_string());
    let other = router.paths.get(1).map_or("-".into(), |path| format!("{} ({})", path.via, path.distance));
    let mut prefixes: Vec<_> = router.prefixes.iter().take(SHOWN_PREFIXES).map(ToString::to_string).collect();
    if router.prefix_count > prefixes.len() {
        prefixes.push(format!("and {} more", router.prefix_count - prefixes.len()));
    }
    [router.name.to_string(), router.distance.to_string(), via, other, prefixes.join(" ")]
}
