//! Experiments: scenario files, the networks and workloads that they describe, the simulator, and
//! results.

// Public only so that the benchmarks in `benches/` can use its traffic.
#[doc(hidden)]
#[cfg(feature = "cli")]
pub mod bench;
mod budget;
pub(crate) mod change;
#[cfg(feature = "cli")]
pub(crate) mod demo;
mod hash_route;
mod layout;
pub(crate) mod model;
#[cfg(test)]
mod mutation;
pub(crate) mod network;
pub(crate) mod policies;
pub(crate) mod random;
pub(crate) mod report;
pub(crate) mod results;
pub(crate) mod routes;
pub(crate) mod scenario;
pub(crate) mod shard;
pub(crate) mod sim;
mod slug;
pub(crate) mod sweep;
#[cfg(feature = "cli")]
pub(crate) mod testbed;
pub(crate) mod topology;
mod units;
pub(crate) mod workload;

pub use crate::text::FileError;
pub use results::{Estimate, Metric, Row};
pub use scenario::{Options, Scenario};
pub use sim::simulate;
