//! `namefwd sim`, through its command line.

mod command;
mod files;
mod links;
mod metrics;
mod oracles;
mod published;
mod repeatability;
mod theory;
mod traces;
