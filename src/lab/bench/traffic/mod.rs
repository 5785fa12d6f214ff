//! The benchmark's traffic, without I/O: consumers that make Interests and check Data, and producers that answer.
//!
//! `namefwd bench` puts these frames on sockets. The benchmarks in `benches/` give them straight to a forwarder, with a
//! face for each consumer and producer, and [`Traffic::route_prefix`] routed to the producer `route % traffic.faces`:
//!
//! ```
//! use std::time::Duration;
//! use namefwd::lab::bench::traffic::Traffic;
//!
//! let traffic = Traffic::everyday(65_536);
//! let (mut consumers, mut producer) = (traffic.consumers(1), traffic.producer());
//! let (mut interest, mut data) = (Vec::new(), Vec::new());
//! assert!(consumers[0].ask(Duration::ZERO, &mut interest));
//! // A forwarder goes between these steps.
//! assert!(producer.answer(&interest, &mut data).is_some());
//! assert!(consumers[0].receive(&data).unwrap().is_some());
//! ```
//!
//! Making and checking the frames costs about as much as forwarding them, so time only the forwarder's calls.

mod consumer;
mod packets;

#[cfg(test)]
mod tests;

pub use consumer::{Answer, Consumer, WrongData};
pub use packets::Producer;
pub(super) use packets::{Received, unwrap};

use crate::wire::NameBuf;

/// The encoded size of a sequential name without padding.
pub const SHORTEST_NAME: usize = 25;
/// A Zipf catalog of this many packets for each one that an LRU cache holds gives about 30% hits.
const CATALOG_PER_CACHED_PACKET: u64 = 48;

/// How names are formed. All start with `/bench/<route>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Names {
    /// Rising segment numbers of one object for each route
    Sequential,
    /// Each name is a new object, in no order
    Scattered,
    /// 5 to 9 components, in objects of 16 segments, under routes of 2 to 4 components
    Mixed,
}

/// What the consumers ask for. A share is a number from 0 to 1. The default is plain traffic: one prefix, exact names
/// that never repeat, and no optional field.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Traffic {
    /// The form of the names.
    pub names: Names,
    /// Encoded bytes in a sequential or scattered name.
    pub name_length: usize,
    /// The fewest bytes of content in a Data.
    pub payload: usize,
    /// The most bytes of content. Sizes are spread evenly.
    pub max_payload: usize,
    /// Prefixes that the names are spread over, at least `faces`.
    pub routes: u32,
    /// The routes are dealt out to this many producers.
    pub faces: usize,
    /// With as many consumers as `faces`, each keeps to the routes of one producer.
    pub consumers: usize,
    /// The share of Interests that repeat one of the latest `hit_names` names.
    pub hit_ratio: f64,
    /// See `hit_ratio`.
    pub hit_names: u64,
    /// If not 0, names are drawn from this many by Zipf's law with exponent 0.8, and `hit_ratio` does not apply.
    pub catalog: u64,
    /// The share of Interests with a HopLimit.
    pub hop_limit: f64,
    /// The share of Interests with MustBeFresh. Their Data stays fresh for an hour.
    pub must_be_fresh: f64,
    /// The share of Interests with a PIT token.
    pub pit_token: f64,
    /// The share of names that are asked for without their segment number, with CanBePrefix.
    pub can_be_prefix: f64,
    /// The share of Interests that ask for an object's latest version, with CanBePrefix and MustBeFresh. A producer
    /// answers each with a new version, so that stale ones gather in the cache.
    pub discovery: f64,
    /// If not 0, discovery polls this many objects in turn. Otherwise it picks them as other Interests do.
    pub feeds: u64,
    /// The FreshnessPeriod of the answers to discovery.
    pub version_freshness_ms: u16,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            names: Names::Sequential,
            name_length: 40,
            payload: 100,
            max_payload: 100,
            routes: 1,
            faces: 1,
            consumers: 1,
            hit_ratio: 0.0,
            hit_names: 8192,
            catalog: 0,
            hop_limit: 0.0,
            must_be_fresh: 0.0,
            pit_token: 0.0,
            can_be_prefix: 0.0,
            discovery: 0.0,
            feeds: 0,
            version_freshness_ms: 0,
        }
    }
}

impl Traffic {
    /// The everyday mix, of which an LRU cache of `cache` packets answers about 30%.
    pub fn everyday(cache: u64) -> Self {
        Self {
            names: Names::Mixed,
            routes: 10_000,
            faces: 4,
            consumers: 16,
            catalog: cache.max(1024) * CATALOG_PER_CACHED_PACKET,
            hop_limit: 0.5,
            must_be_fresh: 0.5,
            pit_token: 0.25,
            discovery: 0.02,
            version_freshness_ms: 10,
            ..Self::default()
        }
    }

    /// The prefix of the route with this number.
    pub fn route_prefix(&self, route: u32) -> NameBuf {
        packets::Packets::new(self).route_prefix(route)
    }

    /// All the consumers. Those of different seeds share no name.
    pub fn consumers(&self, seed: u64) -> Vec<Consumer> {
        (0..self.consumers).map(|index| Consumer::new(self, index, seed)).collect()
    }

    /// A producer, which can answer for any route.
    pub fn producer(&self) -> Producer {
        Producer::new(self)
    }

    /// The size of the largest Data, without link headers.
    pub(super) fn largest_data(&self) -> usize {
        packets::Packets::new(self).largest_data()
    }
}

/// A hash that spreads consecutive numbers evenly, with no pattern that a table could gain from.
#[inline]
fn scatter(number: u64) -> u64 {
    let mixed = (number ^ (number >> 29)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    mixed ^ (mixed >> 32)
}

/// Scales the high half of a hash to a number below `limit`, which must fit 32 bits.
#[inline]
fn below(hash: u64, limit: u64) -> u64 {
    ((hash >> 32) * limit) >> 32
}
