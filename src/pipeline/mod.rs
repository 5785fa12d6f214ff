//! The forwarding core: frames and the time go in, and frames come out. It has no I/O, no clock and no unseeded
//! randomness, so the daemon, the simulator and the tests all run the same code.
//!
//! ```
//! use namefwd::pipeline::{FaceId, FaceInfo, Forwarder, NextHop, Outbox, Settings, Time};
//! use namefwd::wire::{InterestBuilder, NameBuf};
//!
//! let (consumer, producer) = (FaceId(256), FaceId(257));
//! let name: NameBuf = "/video/1".parse()?;
//! let mut forwarder = Forwarder::new(Settings::default());
//! forwarder.control().update(|tables| {
//!     tables.set_face(consumer, FaceInfo::application());
//!     tables.set_face(producer, FaceInfo::application());
//!     tables.set_route(name.as_name().prefix(1), &[NextHop { face: producer, cost: 0 }]);
//! });
//!
//! let interest = InterestBuilder::new(name.as_name()).nonce(7).to_vec();
//! let mut outbox = Outbox::default();
//! forwarder.handle_packet(Time::ZERO, consumer, &interest, &mut outbox);
//! assert_eq!(outbox.iter().collect::<Vec<_>>(), [(producer, &interest[..])]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The PIT and the cache are sharded by the hash of the whole name. `CanBePrefix` Interests, whose Data has another
//! hash, wait in one further PIT. A worker holds one shard's lock at a time, and may then take that PIT's.

mod actions;
mod announcements;
mod burst;
mod cache;
mod control;
mod counters;
mod data;
mod express;
mod forwarder;
mod ingress;
mod interest;
mod lookahead;
mod nack;
mod outbox;
mod pass;
mod probe;
mod settings;
mod shared;
mod tables;
mod timers;
mod trace;

#[cfg(test)]
pub(crate) mod tests;

pub use control::Control;
pub use counters::{Counters, DropReason, PacketCounts};
pub(crate) use forwarder::Answers;
pub use forwarder::Forwarder;
pub use outbox::Outbox;
pub(crate) use settings::{CacheSettings, Rules, Unsolicited};
pub use settings::{Capacity, Settings};
pub use tables::Tables;
pub(crate) use trace::{Event, Kind, Step, Tracer};

pub use crate::table::{FaceId, FaceInfo, LinkType, NextHop, Time};
