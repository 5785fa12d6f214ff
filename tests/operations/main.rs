//! The router as its operators meet it: starting, checking, reloading, watching and installing it.

#[path = "../support/mod.rs"]
pub mod support;

mod check;
mod dashboard;
mod demo;
mod diagnosis;
mod disk;
mod edge;
mod health;
mod host;
mod http;
mod log;
mod metrics;
mod nfd_conf;
mod package;
mod privileges;
mod reload;
mod run;
mod trace;
mod traceroute;
mod traffic;
