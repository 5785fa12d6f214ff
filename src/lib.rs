//! A Named Data Networking router and a simulator that share one forwarding core.

mod cli;
pub mod wire;

#[doc(hidden)]
pub use cli::main;
