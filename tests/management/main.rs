//! NFD's management protocol and the client commands, on real processes.

#[path = "../support/mod.rs"]
pub mod support;
