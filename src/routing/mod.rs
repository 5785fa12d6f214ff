//! ndn-dv, the distance-vector protocol of ndnd, as a state machine without I/O, clock or unseeded randomness.
//!
//! A [`Router`] is an application on a local face with local fields. Its caller hands it the time, frames and news of
//! faces and local prefixes, and takes frames, route changes and events from it.
//!
//! | Module | Holds |
//! |---|---|
//! | `names`, `messages`, `objects` | The protocol's names, encodings, and segmented objects |
//! | `distances` | The distance to each router through each neighbour |
//! | `publisher`, `subscriptions` | This router's prefixes, and those of the others |
//! | `trust` | Signing, and checking signatures |
//! | `router` | Heartbeats, advertisements and state vectors, which tie those together |
//!
//! ndnd floods state vectors through the forwarders. Here each router takes them in, and tells its neighbours only of
//! the updates that it has fetched and checked, so that a false vector goes no further than one link.

mod distances;
mod messages;
mod names;
mod objects;
mod output;
mod publisher;
mod router;
mod status;
mod subscriptions;
mod trickle;
mod trust;

#[cfg(any(test, fuzzing))]
pub mod fuzz;
#[cfg(test)]
mod tests;

pub use names::Names;
pub use output::{Event, Now};
pub use router::{FaceRole, Router};
pub use status::{NeighbourStatus, RouterStatus, Status};
pub use subscriptions::RouteChange;
pub use trust::Credentials;

/// The distance at which a router counts as unreachable.
const INFINITY: u8 = 16;
const MAX_ROUTERS: usize = 1024;
const MAX_NEIGHBOURS: usize = 256;
const MAX_ROUTER_NAME_BYTES: usize = 128;
const MAX_PREFIX_BYTES: usize = 256;
const MAX_PREFIXES_PER_ROUTER: usize = 4096;
const MAX_PREFIXES: usize = 65_536;
/// How many of its neighbours a router names for the map.
const MAX_LINKS: usize = 64;
