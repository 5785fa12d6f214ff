//! Applications on real routers: `put` and `get`, python-ndn, and where the copies of their Data land.

#[path = "../support/mod.rs"]
pub mod support;

mod corners;
mod folders;
mod gateway;
mod library;
mod nearest;
mod origins;
mod own_policy;
mod placement;
mod policy_list;
mod python_ndn;
mod transfers;
mod trust;

use support::Router;

/// Three routers with this config, each with a default route over UDP to the next.
fn line(config: &str) -> [Router; 3] {
    let routers = [(); 3].map(|()| Router::start(config));
    for pair in routers.windows(2) {
        pair[0].route("/", &pair[1].udp());
    }
    routers
}

/// One field of `namefwd cache --json`.
fn cache_count(router: &Router, field: &str) -> u64 {
    router.json(&["cache"])[field].as_u64().unwrap()
}
