//! A Named Data Networking router and a simulator that share one forwarding core.

mod cli;
mod client;
mod daemon;
mod face;
pub mod lab;
pub mod pipeline;
pub mod policy;
pub mod strategy;
mod sys;
mod table;
mod text;
pub mod wire;

#[doc(hidden)]
pub use cli::main;
