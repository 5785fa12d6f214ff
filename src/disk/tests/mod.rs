//! Most tests drive the writer and the searches on one thread, with real files and a clock of their own.

mod faults;
mod folders;
mod storing;
mod threads;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};
use rustix::io::Errno;

use super::folder::{Folder, Owner};
use super::format::RecordHeader;
use super::names::Secret;
use super::store::{Counters, Store};
use super::writer::Writer;
use crate::pipeline::CacheQuery;
pub use crate::pipeline::tests::name;
use crate::wire::{Data, DataBuilder};

/// What a test can make the disk do.
#[derive(Default)]
pub struct Faults {
    /// The size of the file system.
    pub space: Mutex<Option<u64>>,
    pub fails_writes: AtomicBool,
    pub fails_reads: AtomicBool,
    /// Reads and writes hang while a test holds this for writing.
    pub gate: RwLock<()>,
}

impl Faults {
    pub fn before_read(&self) -> io::Result<()> {
        drop(self.gate.read());
        if self.fails_reads.load(Relaxed) { Err(Errno::IO.into()) } else { Ok(()) }
    }

    /// A write that fails leaves a part of its bytes behind.
    pub fn before_write(&self, folder: &File, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        drop(self.gate.read());
        if self.fails_writes.load(Relaxed) {
            file.write_all_at(&bytes[..bytes.len() / 2], offset)?;
            return Err(Errno::IO.into());
        }
        let Some(space) = *self.space.lock() else { return Ok(()) };
        let path = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(folder));
        let free = space.saturating_sub(size_of_files(path.as_ref())) + file.metadata()?.len().saturating_sub(offset);
        if bytes.len() as u64 > free {
            file.write_all_at(&bytes[..free as usize], offset)?;
            return Err(Errno::NOSPC.into());
        }
        Ok(())
    }
}

pub fn files(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

pub fn size_of_files(folder: &Path) -> u64 {
    files(folder).iter().map(|path| path.metadata().unwrap().len()).sum()
}

/// In memory where the host allows it, since erasing syncs.
pub fn temporary_folder() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

pub fn packet(uri: &str, size: usize, freshness_ms: u64) -> Vec<u8> {
    let content = uri.repeat(size / uri.len() + 1);
    let mut wire = Vec::new();
    DataBuilder::new(name(uri).as_name(), &content.as_bytes()[..size])
        .freshness_ms(freshness_ms)
        .encode_unsigned(&mut wire);
    wire
}

pub fn segments(object: &str, numbers: std::ops::Range<u64>, size: usize) -> Vec<Vec<u8>> {
    numbers.map(|number| packet(&format!("{object}/seg={number}"), size, 1000)).collect()
}

pub fn name_of(wire: &[u8]) -> String {
    Data::parse(wire).unwrap().name().to_string()
}

pub struct Rig {
    pub writer: Writer,
    pub now_ms: u64,
    pub folder: tempfile::TempDir,
}

fn start(path: &Path, capacity: u64, space: Option<u64>) -> Writer {
    let folder = Folder::claim(path, Owner::default(), Secret(rand::random())).unwrap();
    *folder.faults.space.lock() = space;
    let files = folder.region_files().unwrap();
    let mut writer = Writer::new(Arc::new(Store::new(folder)), capacity);
    writer.load(&files);
    writer
}

impl Rig {
    pub fn new(capacity: u64) -> Self {
        Self::inside(temporary_folder(), capacity)
    }

    pub fn inside(folder: tempfile::TempDir, capacity: u64) -> Self {
        Self { writer: start(folder.path(), capacity, None), now_ms: 1_000_000, folder }
    }

    /// Starts again as after `kill -9`, once `meanwhile` has had its way with the files.
    pub fn crash(&mut self, meanwhile: impl FnOnce(&Path)) {
        self.writer.store.folder.unlock();
        meanwhile(self.folder.path());
        let space = *self.faults().space.lock();
        self.writer = start(self.folder.path(), self.writer.capacity, space);
    }

    pub fn restart(&mut self) {
        self.writer.seal_open_region();
        self.crash(|_| {});
    }

    pub fn faults(&self) -> &Faults {
        &self.writer.store.folder.faults
    }

    pub fn count(&self, counter: impl Fn(&Counters) -> &AtomicU64) -> u64 {
        counter(&self.writer.store.counters).load(Relaxed)
    }

    /// Writes one batch.
    pub fn write(&mut self, packets: &[Vec<u8>]) {
        let mut chunk = Vec::new();
        for wire in packets {
            chunk
                .extend(RecordHeader { packet_size: wire.len() as u16, cost: None, received_ms: self.now_ms }.encode());
            chunk.extend_from_slice(wire);
        }
        self.writer.write(&[chunk]);
    }

    pub fn search(&self, query: &CacheQuery<'_>) -> Option<Vec<u8>> {
        loop {
            match self.writer.store.find(query, self.now_ms) {
                Ok(found) => return found.map(|found| found.packet(self.now_ms).wire.to_vec()),
                Err(read) => self.writer.store.read_into_buffers(&read),
            }
        }
    }

    pub fn find(&self, uri: &str, can_be_prefix: bool, must_be_fresh: bool) -> Option<Vec<u8>> {
        self.search(&CacheQuery { name: name(uri).as_name(), digest: None, can_be_prefix, must_be_fresh })
    }

    /// The name that answers a `CanBePrefix` Interest.
    pub fn first_under(&self, uri: &str, must_be_fresh: bool) -> String {
        self.find(uri, true, must_be_fresh).map_or("none".into(), |wire| name_of(&wire))
    }

    /// How many of these packets are served. Each must be as it was written.
    #[track_caller]
    pub fn served(&self, packets: &[Vec<u8>]) -> usize {
        let is_served = |wire: &&Vec<u8>| {
            let name = Data::parse(wire).unwrap().name();
            let found = self.search(&CacheQuery { name, digest: None, can_be_prefix: false, must_be_fresh: false });
            found.inspect(|found| assert!(found == *wire, "wrong bytes for {name}")).is_some()
        };
        packets.iter().filter(is_served).count()
    }

    pub fn erase(&mut self, uri: &str, limit: u64) -> u64 {
        let mut packets = 0;
        loop {
            let erased = self.writer.erase(name(uri).as_name(), limit - packets).unwrap();
            packets += erased.packets;
            if !erased.has_more || packets == limit {
                return packets;
            }
        }
    }
}
