//! `namefwd testbed` and `docker/`, with real namespaces and containers.

mod compose;
mod containers;
mod export;
mod namespaces;
mod rig;
#[path = "../support/mod.rs"]
pub mod support;
mod view;
