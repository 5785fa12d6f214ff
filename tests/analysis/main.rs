//! `namefwd model` and `--report`, through the command line.

mod folder;
mod models;
mod report;
#[path = "../support/mod.rs"]
pub mod support;
