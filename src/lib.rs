//! A Named Data Networking router and a simulator that share one forwarding core.
//!
//! The features `client`, `daemon`, `lab` and `cli` are on by default. With none, the crate is the packet format and
//! the forwarding core, without tokio, hyper or clap. `lab` alone adds the simulator.

// Each layer has private items that only the layers above it use. The full build still reports unused ones.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(all(feature = "cli", not(fuzzing)))]
mod cli;
#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "daemon")]
mod daemon;
#[cfg(feature = "daemon")]
mod disk;
#[cfg(feature = "daemon")]
mod face;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
#[cfg(feature = "lab")]
pub mod lab;
pub mod pipeline;
pub mod policy;
mod registry;
#[cfg(feature = "daemon")]
mod routing;
/// The router, embedded in another program.
#[cfg(feature = "daemon")]
pub mod router {
    pub use crate::daemon::Error;
    pub use crate::daemon::embedded::{Builder, Router};
}
#[cfg(feature = "client")]
mod security;
pub mod strategy;
mod sys;
mod table;
#[cfg(any(feature = "client", feature = "lab"))]
mod text;
#[cfg(feature = "cli")]
mod web;
pub mod wire;

#[cfg(all(feature = "cli", not(fuzzing)))]
#[doc(hidden)]
pub use cli::main;
#[cfg(all(feature = "cli", not(fuzzing)))]
pub use cli::main_with;
pub use registry::Registry;
