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
//! The PIT and the cache are split into shards by the hash of the whole name, and a worker holds one shard at a time.
//! To follow a packet through the source, read in this order:
//!
//! | File | Step |
//! |---|---|
//! | `forwarder.rs`, `burst.rs` | A burst comes in, and is sorted by shard |
//! | `handoff.rs` | Frames for another worker's shard go to that worker |
//! | `lookahead.rs`, `rx.rs` | Each frame is parsed, its table entries are prefetched, and it enters its pipeline |
//! | `interest.rs`, `data.rs`, `nack.rs` | The three incoming pipelines, as numbered steps under NFD's names |
//! | `fib_lookup.rs`, `triggers.rs`, `cache.rs` | What they ask of the FIB, the strategy and the cache |
//! | `disk.rs` | The cache's second tier, if there is one |
//! | `cache_only.rs` | For the simulator, a cache whose misses take no time |
//! | `prefix_matching.rs` | `CanBePrefix`, which may involve other shards |
//! | `outgoing.rs`, `outbox.rs` | The outgoing pipelines, and where their frames wait to be sent |

mod announcements;
mod burst;
mod cache;
mod cache_only;
mod context;
mod control;
mod counters;
mod data;
mod disk;
mod fib_lookup;
mod forwarder;
mod handoff;
mod inspection;
mod interest;
mod liveness;
mod lookahead;
mod nack;
mod outbox;
mod outgoing;
mod pit_limits;
mod prefix_matching;
mod probe;
mod rx;
mod sampling;
mod settings;
mod shared;
mod tables;
mod timers;
mod trace;
mod traceroute;
mod triggers;
mod verification;

#[cfg(test)]
pub(crate) mod tests;

pub(crate) use cache_only::{Lookup, MAX_PREFETCHED};
pub use control::Control;
pub use counters::{Counters, DropReason, PacketCounts};
pub(crate) use disk::{CacheQuery, DiskAnswer, DiskLookup, DiskPacket, DiskTier};
pub(crate) use forwarder::Answers;
pub use forwarder::Forwarder;
#[doc(hidden)]
pub use handoff::Load;
pub(crate) use liveness::{DownReason, Evidence, Monitor, is_check_frame};
pub use outbox::Outbox;
pub(crate) use settings::{CacheSettings, Rules, Unsolicited};
pub use settings::{Capacity, Settings};
pub(crate) use tables::FaceNames;
pub use tables::Tables;
pub(crate) use trace::{Event, Kind, Step, Tracer};
pub(crate) use traceroute::TracerouteAudience;
pub(crate) use verification::CacheVerifier;

pub use crate::table::{FaceId, FaceInfo, LinkType, NextHop, Time};
