//! The router as a service: its config, its management, and what it shows to operators.

pub mod auth;
pub mod logging;
pub mod wall_clock;
