//! What a forwarder is set to do.

use std::fmt;
use std::str::FromStr;

use bytesize::ByteSize;

use super::cache::MIN_OVERHEAD;
use crate::policy::{AdmissionSpec, ReplacementSpec, SpecError};
use crate::strategy::StrategySpec;
use crate::table::StrategyLimits;
use crate::wire::NameBuf;

/// Policies size their own tables by the slots, which a careless capacity must not make enormous.
pub(super) const MAX_POLICY_SLOTS: usize = 1 << 24;

/// The size of a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capacity {
    /// This many packets.
    Packets(u64),
    /// This much memory, for the packets, their indexes and the policies' tables. Each packet counts for at least its
    /// size and 128 bytes more.
    Bytes(u64),
}

impl Default for Capacity {
    fn default() -> Self {
        Self::Packets(65_536)
    }
}

impl FromStr for Capacity {
    type Err = SpecError;

    /// A bare number counts packets; one with a unit, as in `256 MiB`, counts bytes.
    fn from_str(text: &str) -> Result<Self, SpecError> {
        let plain = text.trim().to_lowercase().replace('_', "");
        let packets = plain.trim_end_matches("packets").trim_end().parse().map(Self::Packets).ok();
        // `64k` could mean either, so bytes need their B.
        let size = plain.parse::<ByteSize>().ok().filter(|_| plain.ends_with('b'));
        packets.or(size.map(|size| Self::Bytes(size.0))).ok_or_else(|| {
            SpecError(format!("expected packets, such as 65536, or a size, such as \"256 MiB\", not `{text}`"))
        })
    }
}

impl fmt::Display for Capacity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Packets(packets) => write!(f, "{packets} packets"),
            Self::Bytes(bytes) => ByteSize(bytes).fmt(f),
        }
    }
}

impl Capacity {
    /// How many packets fit, supposing 1 KiB each if the capacity is in bytes.
    pub(crate) fn packets(self) -> u64 {
        match self {
            Self::Packets(packets) => packets,
            Self::Bytes(bytes) => bytes.div_ceil(1024 + MIN_OVERHEAD as u64),
        }
    }

    /// How many packets a policy should size its tables for.
    pub(super) fn policy_slots(self) -> usize {
        self.packets().clamp(1, MAX_POLICY_SLOTS as u64) as usize
    }

    /// One shard's part. The parts add up to the whole.
    pub(super) fn share(self, shard: usize, shards: usize) -> Self {
        let part = |whole: u64| whole / shards as u64 + u64::from((shard as u64) < whole % shards as u64);
        match self {
            Self::Packets(packets) => Self::Packets(part(packets)),
            Self::Bytes(bytes) => Self::Bytes(part(bytes)),
        }
    }
}

/// How a forwarder starts.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// How many threads will forward. It decides the number of shards.
    pub workers: usize,
    /// The source of every random choice, and the key of the name hash. A router's must be secret.
    pub seed: u64,
    /// The cache's size.
    pub capacity: Capacity,
    /// What the cache keeps.
    pub admission: AdmissionSpec,
    /// What the cache evicts.
    pub replacement: ReplacementSpec,
    /// The strategy for `/`.
    pub strategy: StrategySpec,
}

impl Default for Settings {
    fn default() -> Self {
        let (capacity, admission, replacement, strategy) = Default::default();
        Self { workers: 1, seed: 0, capacity, admission, replacement, strategy }
    }
}

/// Everything about the cache; any of it can change while the router runs.
#[derive(Clone, Debug, PartialEq)]
pub struct CacheSettings {
    pub capacity: Capacity,
    pub admission: AdmissionSpec,
    pub replacement: ReplacementSpec,
    /// NFD's two switches.
    pub admit: bool,
    pub serve: bool,
}

impl CacheSettings {
    /// `replacement`, unless the admission policy brings its own.
    pub fn replacement_in_use(&self) -> ReplacementSpec {
        self.admission.own_replacement().unwrap_or_else(|| self.replacement.clone())
    }
}

/// Which Data that nobody asked for is offered to the cache. It is never forwarded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Unsolicited {
    #[default]
    DropAll,
    AdmitLocal,
    AdmitNetwork,
    AdmitAll,
}

impl Unsolicited {
    pub(super) fn admits(self, local: bool) -> bool {
        self == Self::AdmitAll || self == if local { Self::AdmitLocal } else { Self::AdmitNetwork }
    }
}

/// Bounds on what peers can make the core hold. Shards divide them equally.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// When either is reached, entries of the face that holds the most memory make room for those of other faces.
    pub pit_entries: usize,
    pub pit_bytes: usize,
    /// A longer lifetime is forwarded as it is, but remembered only this long.
    pub interest_lifetime_ms: u32,
    /// When it is reached, the oldest is forgotten early.
    pub dead_nonces: usize,
    pub strategies: StrategyLimits,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            pit_entries: 262_144,
            pit_bytes: 128 << 20,
            interest_lifetime_ms: 3_600_000,
            dead_nonces: 1 << 19,
            strategies: StrategyLimits::default(),
        }
    }
}

/// The forwarding settings that can change while the router runs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules {
    /// What the router calls itself. It is empty in a forwarder that is not a daemon's.
    pub router_name: NameBuf,
    pub traceroute: super::TracerouteAudience,
    /// Given to an Interest that has none.
    pub default_hop_limit: Option<u8>,
    pub unsolicited: Unsolicited,
    /// A forwarding hint that leads to one of these has arrived, and is removed.
    pub regions: Vec<NameBuf>,
    /// This router's betweenness centrality, on any scale that its neighbours share.
    pub centrality: u32,
    pub limits: Limits,
    /// Whether outboxes also list what entered and left the cache.
    pub log_cache_changes: bool,
    /// Whether to keep samples of the names that are asked for.
    pub sample_names: bool,
    /// Whether every strategy refuses a looped Interest with a Nack, even `multicast`.
    pub nacks_every_loop: bool,
}
