//! A router at one moment. `namefwd status`, `/status.json`, the dashboard and the metrics all show this one type.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::wire::NameBuf;
use crate::wire::control::FaceHealth;

/// Counts are totals since the router started.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Snapshot {
    pub name: NameBuf,
    /// What is wrong now, a sentence each.
    pub trouble: Vec<String>,
    pub version: String,
    pub started_unix_ms: u64,
    pub uptime_seconds: f64,
    pub reloads: Reloads,
    /// A line for each trust anchor of management that has expired, or soon will.
    pub trust_warnings: Vec<String>,
    pub workers: usize,
    pub faces: usize,
    pub fib_entries: u64,
    pub pit_entries: u64,
    #[serde(flatten)]
    pub traffic: Traffic,
    pub satisfied_interests: u64,
    pub unsatisfied_interests: u64,
    pub aggregated_interests: u64,
    /// Packets that one worker handed to another, and times that the other had fallen too far behind to take them.
    pub handoffs: u64,
    pub full_rings: u64,
    pub cache: Cache,
    /// The cache's second tier, if it has one.
    pub disk: Option<crate::disk::Status>,
    /// Everything that has a limit.
    pub tables: BTreeMap<String, Usage>,
    /// Packets that the core dropped, by reason.
    pub drops: BTreeMap<String, u64>,
    /// What the face layer refused, dropped or repaired.
    pub link_events: BTreeMap<String, u64>,
    /// The messages of nearest-replica routing, and what its limits held back or pushed out.
    pub probe_events: BTreeMap<String, u64>,
    /// What the other limits cut short, left out or pushed out.
    pub limit_events: BTreeMap<String, u64>,
    pub commands: u64,
    pub refused_commands: u64,
    pub unauthorized_commands: u64,
    /// Refused or evicted at the limit.
    pub refused_routes: u64,
    pub http_refusals: u64,
    /// A bounded choice: the faces that an operator made, then the busiest.
    pub face_list: Vec<FaceSnapshot>,
    /// The names of configured faces that could not be made yet, and so have no id.
    pub unopened_faces: Vec<String>,
    /// A bounded choice.
    pub route_list: Vec<Route>,
    pub top_prefixes: Vec<Popular>,
    /// `None` while built-in routing is off.
    pub routing: Option<crate::routing::Status>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Reloads {
    pub succeeded: u64,
    pub failed: u64,
    /// Why the latest one failed, if it did. The config from before it is then in force.
    pub error: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Traffic {
    pub in_interests: u64,
    pub in_data: u64,
    pub in_nacks: u64,
    pub in_bytes: u64,
    pub out_interests: u64,
    pub out_data: u64,
    pub out_nacks: u64,
    pub out_bytes: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Cache {
    /// One of the two capacities is given.
    pub capacity_packets: Option<u64>,
    pub capacity_bytes: Option<u64>,
    pub admission: String,
    pub replacement: String,
    pub admit: bool,
    pub serve: bool,
    pub entries: u64,
    pub bytes: u64,
    pub hits: u64,
    pub misses: u64,
    pub admitted: u64,
    pub declined: u64,
    pub evictions: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Usage {
    pub size: u64,
    pub limit: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FaceSnapshot {
    pub id: u32,
    /// What the config calls it.
    pub name: Option<String>,
    pub remote: String,
    pub local: String,
    pub is_local: bool,
    pub on_demand: bool,
    pub up: bool,
    #[serde(flatten)]
    pub health: Health,
    pub price: Option<f64>,
    #[serde(flatten)]
    pub traffic: Traffic,
    pub queued_bytes: u64,
}

impl FaceSnapshot {
    /// Whether an operator or a multicast listener made it, and not a peer or the router for its own use.
    pub fn is_neighbour(&self) -> bool {
        !self.on_demand && self.remote != self.local
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Health {
    /// `no_carrier`, `not_connected`, `send_errors` or `silent`, while the face is down.
    pub down_reason: Option<String>,
    /// How long ago anything came from the peer.
    pub last_heard_ms: Option<u64>,
    pub rtt_ms: Option<f64>,
    /// Interests that the peer left unanswered.
    pub timeouts: u64,
    pub send_errors: u64,
}

impl Health {
    /// `up`, or `down` with the reason.
    pub fn state(&self) -> String {
        self.down_reason.as_ref().map_or("up".into(), |reason| format!("down ({})", reason.replace('_', " ")))
    }
}

impl From<FaceHealth> for Health {
    fn from(FaceHealth { down_reason, last_heard_ms, rtt_ns, timeouts, send_errors }: FaceHealth) -> Self {
        Self { down_reason, last_heard_ms, rtt_ms: rtt_ns.map(|ns| ns as f64 / 1e6), timeouts, send_errors }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Route {
    pub prefix: NameBuf,
    pub strategy: String,
    pub next_hops: Vec<NextHop>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct NextHop {
    pub face: u32,
    pub cost: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Popular {
    pub prefix: NameBuf,
    /// Of recent Interests, the estimated part whose names start with the prefix.
    pub share: f64,
}
