//! The router as a service: its config, its management, and what it shows to operators.

pub mod auth;
pub mod logging;
pub mod management;
pub mod rib;
pub mod socket;
pub mod wall_clock;

/// Why the router cannot start, or cannot take a new config. It is one line that says what to do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);
