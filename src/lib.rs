//! A Named Data Networking router and a simulator that share one forwarding core.

mod cli;
mod daemon;
mod text;
pub mod wire;

#[doc(hidden)]
pub use cli::main;
