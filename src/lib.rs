//! A Named Data Networking router and a simulator that share one forwarding core.

#[cfg(not(fuzzing))]
mod cli;
mod client;
mod daemon;
mod face;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
pub mod lab;
pub mod pipeline;
pub mod policy;
pub mod strategy;
mod sys;
mod table;
mod text;
pub mod wire;

#[cfg(not(fuzzing))]
#[doc(hidden)]
pub use cli::main;
