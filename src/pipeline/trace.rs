//! Watching what the forwarder decides. With no tracer set, each step costs one predictable branch.

use super::DropReason;
pub use super::counters::Kind;
use crate::table::{FaceId, Time};
use crate::wire::Name;

#[derive(Clone, Copy, Debug)]
pub enum Step<'a> {
    /// With the whole frame.
    Received(Kind, &'a [u8]),
    Sent(Kind, &'a [u8]),
    Dropped(DropReason),
    CacheHit,
    CacheMiss,
    /// The Interest joined a pending one.
    Aggregated,
    /// With the admission policy's weight.
    Admitted(f64),
    Declined(f64),
    Evicted,
    /// The PIT entry ended without Data.
    Unsatisfied,
}

#[derive(Clone, Copy, Debug)]
pub struct Event<'a> {
    pub time: Time,
    /// The face that the packet came from or leaves on.
    pub face: Option<FaceId>,
    /// `/` for a frame that has no readable name.
    pub name: Name<'a>,
    pub step: Step<'a>,
}

/// Called by every worker, under a shard's lock: it must be quick, and must not call the [`Control`](super::Control).
pub trait Tracer: Send + Sync {
    fn record(&self, event: &Event<'_>);
}
