//! The forwarder's tables. They store and find; every decision is taken elsewhere.
//!
//! [`Pit`] and [`ContentStore`] belong to a shard and are touched under its lock. [`PrefixMap`] and [`Faces`] are
//! copied on write, so that workers read them without one. [`PendingPrefixes`] and [`CachedPrefixes`] are filters
//! through which one shard learns what others may hold.

mod cached_prefixes;
mod content_store;
mod dead_nonces;
mod expiring_map;
mod faces;
mod free_list;
mod health;
mod index;
mod inline_slice;
mod limit_events;
mod name_order;
mod pending_prefixes;
mod pit;
mod pit_entry;
mod prefix_hash;
mod prefix_map;
mod probe_state;
mod queue;
mod random;
mod rate_limiter;
mod recent;
mod sparse_array;
mod tfib;
mod time;
mod trimmed_vec;
mod wheel;

pub(crate) use cached_prefixes::{CachedPrefixReader, CachedPrefixWriter, CachedPrefixes};
pub(crate) use content_store::{ContentStore, CsEntry, CsMeta};
pub use expiring_map::{ExpiringMap, MapLimits};
pub(crate) use faces::{Counter, Face, Faces, Traffic};
pub use faces::{FaceId, FaceInfo, LinkType, NextHop};
pub(crate) use free_list::Move;
pub(crate) use health::Health;
pub(crate) use inline_slice::InlineSlice;
pub(crate) use limit_events::{LimitEvent, LimitEvents};
pub(crate) use pending_prefixes::PendingPrefixes;
pub(crate) use pit::Pit;
pub(crate) use pit_entry::{InRecord, OutRecord, PitEntry, Token, push_record};
pub(crate) use prefix_map::{MAX_DEPTH, PrefixEntry, PrefixMap, PrefixMatch};
pub(crate) use probe_state::{ProbeState, ReplyTimer};
pub(crate) use queue::Queue;
pub use random::Random;
pub(crate) use rate_limiter::RateLimiter;
pub use recent::Recent;
pub(crate) use sparse_array::SparseArray;
pub(crate) use tfib::{ReplicaHop, StrategyLimits, Tfib, TfibDecision, TfibEntry};
pub use time::Time;
pub(crate) use trimmed_vec::TrimmedVec;
pub(crate) use wheel::Wheel;

use crate::wire::Name;

/// A FIB entry: next hops by rising cost.
pub(crate) type Route = PrefixEntry<NextHops>;
pub(crate) type NextHops = InlineSlice<NextHop, 2>;

/// The hash of a whole name. The seed is secret, so that a peer cannot aim names at one bucket.
#[inline(always)]
pub(crate) fn hash_name(name: Name<'_>, seed: u64) -> u64 {
    xxhash_rust::xxh3::xxh3_64_with_seed(name.as_bytes(), seed)
}

/// The hash of the object that a name is a chunk of, and the chunk's number.
pub(crate) fn hash_object(name: Name<'_>, seed: u64) -> (u64, Option<u64>) {
    let (object, chunk) = name.split_segment();
    (hash_name(object, seed), chunk)
}

/// The positions of the bits that are set, lowest first.
#[inline]
pub(crate) fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        if bits == 0 {
            return None;
        }
        let lowest = bits.trailing_zeros() as usize;
        bits &= bits - 1;
        Some(lowest)
    })
}
