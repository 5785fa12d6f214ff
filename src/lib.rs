//! A Named Data Networking router and a simulator that share one forwarding core.

mod cli;
mod daemon;
pub mod lab;
mod text;
pub mod wire;

#[doc(hidden)]
pub use cli::main;
