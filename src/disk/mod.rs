//! The cache's second tier: a log of packets in a folder, behind a small index in memory. `docs/disk.md` has the format.
//!
//! Admitted Data gathers in memory. One writer sorts each batch by name and appends it to a *region*, a data file of
//! about 64 MiB. A full region is *sealed* with an index file, and the oldest is evicted whole. A *run* is up to 32
//! segments of one object that lie side by side, and is what one read fetches.
//!
//! A search goes from a name's key to its regions (`index`), through a region's directory to a run (`region`), and to
//! the record (`search`). Workers search only what is in the `buffers`, and leave the rest to the `readers`.
//!
//! | Thread | Files |
//! |---|---|
//! | Any | `names`, `format`, `folder`, `index`, `region`, `piece`, `buffers`, `store`, `search` |
//! | Readers | `readers`, `read_ahead` |
//! | Writer | `staging`, `batch`, `writer`, `open_region`, `load`, `erase` |

mod batch;
mod buffers;
mod erase;
mod folder;
mod format;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod index;
mod load;
mod names;
mod open_region;
mod piece;
mod read_ahead;
mod readers;
mod region;
mod search;
mod staging;
mod status;
mod store;
mod writer;

#[cfg(test)]
mod tests;

use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub use erase::Erased;
pub use folder::{OpenError, Owner};
pub use readers::Deliver;
pub use status::Status;

use crate::pipeline::{CacheQuery, DiskLookup, DiskPacket, DiskTier, FaceId};
use crate::policy::AdmissionSpec;
use crate::sys::wall_clock;
use crate::wire::{Data, Name};
use folder::Folder;
use format::RecordHeader;
use names::{Place, Secret};
use readers::{READER_THREADS, Readers};
use staging::{Request, Staging};
use store::Store;
use writer::Writer;

/// Less than the lifetime of a management command.
const MAX_WAIT_FOR_WRITER: Duration = Duration::from_secs(6);
const MAX_TIME_TO_LIST: Duration = Duration::from_secs(10);
/// A disk that hangs must not keep the router from stopping.
const MAX_WAIT_TO_CLOSE: Duration = Duration::from_secs(20);

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub path: PathBuf,
    /// The bytes of all its files.
    pub capacity: u64,
    pub admission: AdmissionSpec,
}

pub struct Disk {
    store: Arc<Store>,
    readers: Arc<Readers>,
    staging: Arc<Staging>,
    settings: Mutex<Settings>,
    /// Its sender is dropped when the writer has ended.
    writer_ended: Mutex<Receiver<()>>,
}

impl Disk {
    /// Claims the folder and returns. What it holds is loaded in the background.
    pub fn open(settings: Settings, owner: Owner, deliver: Deliver) -> Result<Self, OpenError> {
        let folder = Folder::claim(&settings.path, owner, Secret(rand::random()))?;
        let files = folder.region_files()?;
        let store = Arc::new(Store::new(folder));
        let readers = Arc::new(Readers::new(store.clone(), deliver));
        let (is_running, writer_ended) = mpsc::channel();
        let mut writer = Writer::new(store.clone(), settings.capacity);
        // If a thread cannot be started, dropping this ends the others.
        let disk = Self {
            store,
            readers,
            staging: Arc::default(),
            settings: settings.into(),
            writer_ended: writer_ended.into(),
        };

        let staging = disk.staging.clone();
        spawn("disk-writer", move || {
            let began = Instant::now();
            writer.load(&files);
            let packets = writer.store.counters.packets.load(Relaxed);
            tracing::info!(packets, took = ?began.elapsed(), "the disk cache is loaded");
            writer.write_until_stopped(&staging);
            writer.store.folder.unlock();
            drop(is_running);
        })?;
        let readers = disk.readers.clone();
        spawn("disk-timer", move || readers.time_until_stopped())?;
        for _ in 0..READER_THREADS {
            let readers = disk.readers.clone();
            spawn("disk-reader", move || readers.read_until_stopped())?;
        }
        Ok(disk)
    }

    pub fn is_at(&self, path: &Path) -> bool {
        self.store.folder.is_at(path)
    }

    pub fn is_removed(&self) -> bool {
        self.store.folder.is_removed()
    }

    pub fn settings(&self) -> Settings {
        self.settings.lock().clone()
    }

    /// The path must lead to the same folder.
    pub fn reconfigure(&self, settings: Settings) {
        self.staging.change(|batch| batch.new_capacity = Some(settings.capacity));
        *self.settings.lock() = settings;
    }

    /// Blocks until at most `limit` packets under `prefix` have been erased, in a way that outlasts a crash.
    pub fn erase(&self, prefix: Name<'_>, limit: u64) -> io::Result<Erased> {
        let (reply, outcome) = mpsc::channel();
        self.staging.request(Request::Erase { prefix: prefix.to_buf(), limit, reply });
        outcome.recv_timeout(MAX_WAIT_FOR_WRITER).map_err(|_| io::Error::other("it is busy; try again"))?
    }

    /// Blocks until all that has been admitted can be found, unless that takes long. Returns whether it can.
    fn flush(&self) -> bool {
        let (done, is_done) = mpsc::channel();
        self.staging.request(Request::Flush(done));
        is_done.recv_timeout(MAX_WAIT_FOR_WRITER) != Err(RecvTimeoutError::Timeout)
    }

    /// Blocks while it visits the packets under `prefix`: each one's name and size, and how much longer its run stays
    /// fresh. Returns whether it has seen all, which takes too long on a huge disk. The newest come first.
    pub fn list(&self, prefix: Name<'_>, mut visit: impl FnMut(Name<'_>, usize, u64)) -> bool {
        let mut is_complete = self.flush();
        let began = Instant::now();
        let mut regions: Vec<_> = self.store.regions.read().iter().flatten().cloned().collect();
        regions.sort_unstable_by_key(|region| std::cmp::Reverse(region.number));
        let now_ms = wall_clock::unix_ms();
        for region in regions {
            if began.elapsed() > MAX_TIME_TO_LIST {
                return false;
            }
            // The runs are copied first, so that an open directory is not locked for long.
            let mut runs = Vec::new();
            let read =
                region.each_under(prefix, &|read| self.store.read(&read).map(Arc::new), |name, run, positions| {
                    runs.push((name.to_buf(), run.clone(), positions));
                    ControlFlow::Continue(())
                });
            is_complete &= read.is_ok();
            for (group_name, run, positions) in runs {
                let place = Place::of(group_name.as_name());
                for (position, size) in run.records().filter(|(position, _)| positions & 1 << position != 0) {
                    visit(place.name_at(position).as_name(), size, run.fresh_until_ms.saturating_sub(now_ms));
                }
            }
        }
        is_complete
    }

    /// Blocks until what has been admitted is written, and the folder is free.
    pub fn close(&self) {
        self.stop();
        if self.writer_ended.lock().recv_timeout(MAX_WAIT_TO_CLOSE) == Err(RecvTimeoutError::Timeout) {
            tracing::warn!("the disk cache does not respond; its latest packets may be lost");
        }
    }

    fn stop(&self) {
        self.store.is_stopping.store(true, Relaxed);
        self.staging.change(|batch| batch.is_last = true);
        self.readers.stop();
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        self.stop();
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name(name.into()).spawn(work).map(drop)
}

impl DiskTier for Disk {
    fn find(
        &self,
        query: &CacheQuery<'_>,
        face: FaceId,
        frame: &[u8],
        on_hit: &mut dyn FnMut(DiskPacket<&[u8]>),
    ) -> DiskLookup {
        let now_ms = wall_clock::unix_ms();
        match self.store.find(query, now_ms) {
            Ok(Some(found)) => {
                on_hit(found.packet(now_ms));
                self.readers.note_hit(&found, now_ms);
                return DiskLookup::Hit;
            }
            Ok(None) => {}
            Err(read) => {
                if self.readers.wait_for(read, query, Some((face, frame))) {
                    return DiskLookup::Reading;
                }
                self.store.counters.reads_refused.fetch_add(1, Relaxed);
            }
        }
        self.store.counters.misses.fetch_add(1, Relaxed);
        DiskLookup::Miss
    }

    /// Where the directory is not in memory, the index alone decides.
    fn may_answer(&self, query: &CacheQuery<'_>) -> bool {
        match self.store.find(query, wall_clock::unix_ms()) {
            Ok(found) => found.is_some(),
            Err(read) => {
                // With the directory, the next answer will be exact.
                if !read.id().is_run() {
                    self.readers.wait_for(read, query, None);
                }
                true
            }
        }
    }

    fn store(&self, data: &Data<'_>, cost: Option<u32>) -> bool {
        let Ok(packet_size) = data.wire().len().try_into() else { return false };
        let header = RecordHeader { packet_size, cost, received_ms: wall_clock::unix_ms() };
        let is_staged = self.staging.push(header, data.wire());
        let counters = &self.store.counters;
        let counter = if is_staged { &counters.admitted } else { &counters.writes_dropped };
        counter.fetch_add(1, Relaxed);
        is_staged
    }

    fn count_declined(&self) {
        self.store.counters.declined.fetch_add(1, Relaxed);
    }

    fn erasures(&self) -> u64 {
        self.store.erasures.load(Acquire)
    }
}
