//! The router as a service: its config, its management, and what it shows to operators.

pub mod logging;
