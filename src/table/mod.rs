//! The forwarder's tables. They store and find; every decision is taken elsewhere.
//!
//! [`Pit`] and [`Store`] belong to a shard and are touched under its lock. [`PrefixMap`] and [`Faces`] are
//! copied on write, so that workers read them without one.

mod dead_nonces;
mod expiring_map;
mod faces;
mod few;
mod index;
mod limit_events;
mod name_order;
mod pace;
mod pit;
mod pit_entry;
mod prefix_filter;
mod prefix_map;
mod queue;
mod random;
mod recent;
mod store;
mod tfib;
mod time;
mod wheel;

pub(crate) use expiring_map::{ExpiringMap, MapLimits};
pub(crate) use faces::{Counter, Face, Faces, Traffic};
pub use faces::{FaceId, FaceInfo, LinkType, NextHop};
pub(crate) use few::Few;
pub(crate) use limit_events::{LimitEvent, LimitEvents};
pub(crate) use pit::Pit;
pub(crate) use pit_entry::{InRecord, OutRecord, PitEntry, Token};
pub(crate) use prefix_filter::PrefixFilter;
pub(crate) use prefix_map::{MAX_DEPTH, PrefixMap, Prefixed};
pub(crate) use queue::Queue;
pub use random::Random;
pub(crate) use recent::Recent;
pub(crate) use store::{Label, Store, Stored};
pub(crate) use tfib::{ProbeState, ReplicaHop, StrategyLimits, Tfib, TfibDecision, TfibEntry};
pub use time::Time;
pub(crate) use wheel::Wheel;

use crate::wire::Name;

/// A FIB entry: next hops by rising cost.
pub(crate) type Route = Prefixed<Few<NextHop, 1>>;

/// The one hash of a name. The seed is secret, so that a peer cannot aim names at one bucket.
#[inline(always)]
pub(crate) fn hash_name(name: Name<'_>, seed: u64) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(name.as_bytes(), seed)
}

/// The hash of the object that a name is a chunk of, and the chunk's number.
pub(crate) fn hash_object(name: Name<'_>, seed: u64) -> (u64, Option<u64>) {
    let (object, chunk) = name.split_segment();
    (hash_name(object, seed), chunk)
}

/// The buffer for a packet. The allocator rounds up as much, and packets that differ by a few bytes can then share one.
#[inline(always)]
const fn buffer_size(packet_size: usize) -> usize {
    (packet_size + 8).next_multiple_of(16) - 8
}
