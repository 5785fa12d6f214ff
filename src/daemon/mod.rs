//! The router as a service: its config, its management, and what it shows to operators.
//!
//! `service` runs one [`Router`] on a single-threaded tokio runtime, which is the control plane; packets are forwarded
//! on the face layer's own threads. Starting and reloading are the same step: applying a `config::Config`.

mod account;
pub mod auth;
pub mod config;
pub mod dashboard;
mod disk_cache;
pub mod embedded;
mod end_hosts;
pub mod http;
mod listeners;
pub mod listing;
mod log_queue;
pub mod logging;
pub mod management;
mod metrics;
mod neighbours;
mod observer;
mod overload;
mod popularity;
mod resolver;
pub mod rib;
pub mod route_match;
mod router;
mod routing;
pub mod service;
pub mod snapshot;
mod systemd;
pub mod trace;
mod trouble;

pub use router::Router;

/// Why the router cannot start, or cannot take a new config. It is one line that says what to do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);
