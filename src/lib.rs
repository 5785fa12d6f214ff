//! A Named Data Networking router and a simulator that share one forwarding core.

mod cli;

#[doc(hidden)]
pub use cli::main;
