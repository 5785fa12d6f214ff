//! `namefwd sim`, through its command line.

mod command;
mod faults;
mod fields;
mod files;
mod links;
mod lone_cache;
mod metrics;
mod mistakes;
mod oracles;
mod published;
mod repeatability;
mod theory;
mod traces;
mod workloads;
