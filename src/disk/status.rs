//! The disk tier at one moment.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};

use super::Disk;
use super::readers::MAX_WAITERS;
use super::staging::MAX_STAGED_BYTES;

/// Counts are totals since the folder was opened.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub path: String,
    pub capacity_bytes: u64,
    pub admission: String,
    /// Whether it is still taking up what an earlier run left.
    pub loading: bool,
    /// A packet that has been written twice may count twice.
    pub entries: u64,
    /// Of its files.
    pub bytes: u64,
    /// The memory that grows with what it holds, and the memory of what was read last.
    pub index_bytes: u64,
    pub buffer_bytes: u64,
    /// Of the Interests that missed in memory.
    pub hits: u64,
    pub misses: u64,
    pub admitted: u64,
    pub declined: u64,
    pub evictions: u64,
    pub read_bytes: u64,
    pub written_bytes: u64,
    /// What has cost hits, by kind.
    pub faults: BTreeMap<String, u64>,
}

impl Disk {
    pub fn status(&self) -> Status {
        let (settings, counters) = (self.settings(), &self.store.counters);
        let faults = [
            ("damaged", &counters.damaged),
            ("read_errors", &counters.read_errors),
            ("write_errors", &counters.write_errors),
            ("reads_late", &counters.reads_late),
            ("reads_refused", &counters.reads_refused),
            ("writes_dropped", &counters.writes_dropped),
        ];
        Status {
            path: settings.path.display().to_string(),
            capacity_bytes: settings.capacity,
            admission: settings.admission.to_string(),
            loading: self.store.is_loading.load(Relaxed),
            entries: counters.packets.load(Relaxed),
            bytes: counters.bytes.load(Relaxed),
            index_bytes: self.store.index_memory() as u64,
            buffer_bytes: self.store.buffers.memory() as u64,
            hits: counters.hits.load(Relaxed),
            misses: counters.misses.load(Relaxed),
            admitted: counters.admitted.load(Relaxed),
            declined: counters.declined.load(Relaxed),
            evictions: counters.evictions.load(Relaxed),
            read_bytes: counters.read_bytes.load(Relaxed),
            written_bytes: counters.written_bytes.load(Relaxed),
            faults: faults.into_iter().map(|(kind, count)| (kind.into(), count.load(Relaxed))).collect(),
        }
    }

    /// The name, present use and bound of each queue.
    pub fn usage(&self) -> [(&'static str, usize, usize); 2] {
        [
            ("disk_reads", self.readers.waiters(), MAX_WAITERS),
            ("disk_write_bytes", self.staging.bytes(), MAX_STAGED_BYTES),
        ]
    }
}
