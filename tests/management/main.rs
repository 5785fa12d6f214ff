//! NFD's management protocol, and the commands that speak it, against real routers.

#[path = "../support/mod.rs"]
pub mod support;

mod authorization;
mod cache;
mod chains;
mod commands;
mod datasets;
mod faces;
mod routes;
mod routing;
mod soak;
mod verdicts;

use namefwd::wire::control::{ControlParameters, FibEntry};

fn named(uri: &str) -> ControlParameters {
    ControlParameters::named(support::name(uri).as_name())
}

/// The faces and costs of exactly this prefix, cheapest first.
fn next_hops(app: &mut support::App, prefix: &str) -> Vec<(u64, u64)> {
    let entries = app.dataset::<FibEntry>("fib/list").into_iter().filter(|entry| entry.prefix == support::name(prefix));
    entries.flat_map(|entry| entry.next_hops).map(|hop| (hop.face_id, hop.cost)).collect()
}
