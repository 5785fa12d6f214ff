//! What the workers, the readers and the writer share.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use smallvec::SmallVec;

use super::buffers::Buffers;
use super::folder::Folder;
use super::index::{Index, RegionId};
use super::piece::{Piece, Read};
use super::region::Region;
use crate::sys::log_limit::LogLimit;

/// A failing disk fails often, and gets one line in the log for this long.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub type Regions = SmallVec<[Arc<Region>; 4]>;

/// The fields of [`Status`](super::Status) say what these are.
#[derive(Default)]
pub struct Counters {
    pub packets: AtomicU64,
    pub bytes: AtomicU64,
    pub hits: AtomicU64,
    pub misses: AtomicU64,
    pub admitted: AtomicU64,
    pub declined: AtomicU64,
    pub evictions: AtomicU64,
    pub read_bytes: AtomicU64,
    pub written_bytes: AtomicU64,
    pub damaged: AtomicU64,
    pub read_errors: AtomicU64,
    pub write_errors: AtomicU64,
    pub reads_refused: AtomicU64,
    pub reads_late: AtomicU64,
    pub writes_dropped: AtomicU64,
}

pub struct Store {
    pub folder: Folder,
    pub index: Index,
    /// By id. Only the writer changes it, and never holds the lock across I/O.
    pub regions: RwLock<Vec<Option<Arc<Region>>>>,
    pub buffers: Buffers,
    pub counters: Counters,
    pub erasures: AtomicU64,
    pub is_loading: AtomicBool,
    pub is_stopping: AtomicBool,
    log_limit: LogLimit,
}

impl Store {
    pub fn new(folder: Folder) -> Self {
        Self {
            folder,
            index: Index::default(),
            regions: RwLock::default(),
            buffers: Buffers::default(),
            counters: Counters::default(),
            erasures: 0.into(),
            is_loading: true.into(),
            is_stopping: false.into(),
            log_limit: LogLimit::default(),
        }
    }

    /// The regions that probably have this key, newest first.
    pub fn regions_with(&self, key: u64) -> Regions {
        let ids = self.index.regions(key);
        if ids.is_empty() {
            return Regions::new();
        }
        let by_id = self.regions.read();
        let mut regions: Regions = ids.into_iter().filter_map(|id| by_id.get(usize::from(id))?.clone()).collect();
        regions.sort_unstable_by_key(|region| std::cmp::Reverse(region.number));
        regions
    }

    pub fn region(&self, id: RegionId) -> Option<Arc<Region>> {
        self.regions.read().get(usize::from(id))?.clone()
    }

    /// The index and the list of regions.
    pub fn index_memory(&self) -> usize {
        let regions = self.regions.read();
        let list = size_of_val(&regions[..]) + regions.iter().flatten().count() * 2 * size_of::<Region>();
        drop(regions);
        list + self.index.memory()
    }

    /// Whether the region has been neither evicted nor replaced.
    pub fn is_current(&self, region: &Arc<Region>) -> bool {
        self.region(region.id).is_some_and(|current| Arc::ptr_eq(&current, region))
    }

    /// Blocks until the piece is in the buffers, if only as [`Piece::Unreadable`].
    pub fn read_into_buffers(&self, read: &Read) {
        if self.buffers.get(read.id()).is_some() {
            return;
        }
        let piece = self.read(read).unwrap_or_else(|error| {
            if self.is_current(&read.region) {
                self.report_read_error(&error);
            }
            Piece::Unreadable(Instant::now())
        });
        self.buffers.insert(read.id(), piece);
    }

    pub fn report_read_error(&self, error: &std::io::Error) {
        let is_damage = error.kind() == std::io::ErrorKind::InvalidData;
        self.report(if is_damage { &self.counters.damaged } else { &self.counters.read_errors }, "read", error);
    }

    pub fn report(&self, counter: &AtomicU64, action: &str, cause: &dyn Display) {
        counter.fetch_add(1, Relaxed);
        if self.log_limit.allows(LOG_INTERVAL) {
            tracing::warn!("cannot {action} the disk cache, which costs only hits: {cause}");
        }
    }
}
