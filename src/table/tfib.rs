//! The Temporary FIB: the next hop towards the nearest known copy of an object, and the searches in progress.
//!
//! It has an entry for an object, not for a chunk, so all shards share it. Only Interests from this router's own
//! clients, and those that another router sent by its TFIB, ever follow it.

use super::{ExpiringMap, FaceId, MapLimits, Time};

/// Interests that may wait for one search. Later ones go by the FIB.
const MAX_WAITING: usize = 256;
/// After this many copies have failed to deliver, the object's other chunks go by the FIB.
const MAX_FAILURES: u8 = 2;

/// The next hop towards a cached copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplicaHop {
    pub face: FaceId,
    /// In links.
    pub distance: u8,
    pub found: Time,
}

/// What to do with a client's Interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TfibDecision {
    Explore,
    /// A search is in progress, and ends at this time. It will release the Interest.
    Wait(Time),
    Follow(ReplicaHop),
    UseFib,
}

struct Search {
    until: Time,
    /// The name hashes of the Interests that wait.
    waiting: Vec<u64>,
}

#[derive(Default)]
pub struct TfibEntry {
    pub replica: Option<ReplicaHop>,
    search: Option<Search>,
    /// The last search found no copy.
    found_nothing: bool,
    failures: u8,
}

impl TfibEntry {
    /// `hash` is that of the Interest's name. A first chunk starts a new transfer, which forgets earlier failures.
    pub fn decide(&mut self, now: Time, hash: u64, is_first_chunk: bool) -> TfibDecision {
        self.end_overdue_search(now);
        if let Some(search) = &mut self.search {
            if search.waiting.len() >= MAX_WAITING {
                return TfibDecision::UseFib;
            }
            search.waiting.push(hash);
            return TfibDecision::Wait(search.until);
        }
        if is_first_chunk {
            self.found_nothing = false;
            self.failures = 0;
        }
        if self.found_nothing || self.failures >= MAX_FAILURES {
            return TfibDecision::UseFib;
        }
        self.replica.map_or(TfibDecision::Explore, TfibDecision::Follow)
    }

    /// Makes the object's further Interests wait. `waiting` is the name hash of one that does so from the start.
    pub fn start_search(&mut self, until: Time, waiting: Option<u64>) {
        // Another worker may have started one a moment ago.
        self.search.get_or_insert(Search { until, waiting: Vec::new() }).waiting.extend(waiting);
    }

    /// The next hop for an Interest that has waited for a search, unless the object now goes by the FIB.
    pub fn outcome(&mut self, now: Time) -> Option<ReplicaHop> {
        self.end_overdue_search(now);
        self.replica.filter(|_| self.failures < MAX_FAILURES)
    }

    fn end_overdue_search(&mut self, now: Time) {
        if self.search.take_if(|search| search.until <= now).is_some() {
            self.found_nothing = true;
        }
    }

    /// Records a copy, even if it is too late for its search. Returns the name hashes of the Interests that waited.
    pub fn learn(&mut self, hop: ReplicaHop) -> Vec<u64> {
        self.replica = Some(hop);
        self.found_nothing = false;
        self.search.take().map(|search| search.waiting).unwrap_or_default()
    }

    /// Ends the search, if there is one, with no copy. Returns the name hashes of the Interests that waited.
    pub fn fail_search(&mut self) -> Vec<u64> {
        let Some(search) = self.search.take() else { return Vec::new() };
        self.found_nothing = true;
        search.waiting
    }

    /// An Interest that was sent to `face` got no Data. Deletes the next hop, unless it was learned after that.
    pub fn fail(&mut self, face: FaceId, sent: Time) {
        if self.replica.take_if(|hop| hop.face == face && hop.found <= sent).is_some() {
            self.failures = self.failures.saturating_add(1);
        }
    }

    /// The object goes by the FIB until its first chunk is next asked for.
    pub fn give_up(&mut self) {
        self.failures = MAX_FAILURES;
    }
}

/// Bounds on what strategies keep, and on probes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StrategyLimits {
    /// Objects in the TFIB. When it is full, one that has not been used lately goes.
    pub tfib_entries: usize,
    /// How long an unused TFIB entry lasts.
    pub tfib_lifetime_ms: u32,
    /// Probes remembered. When that is reached, the oldest is forgotten and its answers are dropped.
    pub probes: usize,
    /// Probes and flooded Interests that one face may cause, and that one face is sent.
    pub probes_per_second: u32,
    /// Prefixes that each strategy keeps measurements for, in each shard.
    pub measurements: usize,
}

impl Default for StrategyLimits {
    fn default() -> Self {
        let entries = 65_536;
        Self {
            tfib_entries: entries,
            tfib_lifetime_ms: 10_000,
            probes: entries,
            probes_per_second: 10_000,
            measurements: entries,
        }
    }
}

impl StrategyLimits {
    /// How long a router remembers a probe. No strategy waits longer for its answers.
    pub const PROBE_STATE_MS: u64 = 2000;

    pub fn for_tfib(&self) -> MapLimits {
        MapLimits { entries: self.tfib_entries, idle_ms: self.tfib_lifetime_ms.into() }
    }

    pub fn for_probe_states(&self) -> MapLimits {
        MapLimits { entries: self.probes, idle_ms: Self::PROBE_STATE_MS }
    }

    pub fn for_measurements(&self, idle_ms: u64) -> MapLimits {
        MapLimits { entries: self.measurements, idle_ms }
    }
}

/// By the hash of the object's name.
pub type Tfib = ExpiringMap<TfibEntry>;
