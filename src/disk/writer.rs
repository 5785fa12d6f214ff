//! The one thread that changes the folder: it appends records, seals regions and evicts the oldest.
//!
//! Records are never synced. What a crash loses or tears fails its checksum, and is a miss.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::batch::{Staged, WriteSpeeds, encode, first_runs, sorted_records};
use super::folder::{DIRECT_ALIGNMENT, Kind, aligned_start, is_full};
use super::format::{self, Checksums, Entry, Summary};
use super::index::{RegionId, TABLES};
use super::open_region::OpenRegion;
use super::region::Region;
use super::staging::{MAX_STAGED_BYTES, Request, Staging};
use super::store::Store;
use crate::wire::NameBuf;

/// Half of the ids, so that the index has forgotten one long before it is used again.
pub const MAX_REGIONS: usize = 1 << 15;
const USUAL_REGION_SIZE: u64 = 64 << 20;
const MAX_WRITE_SIZE: u64 = 4 << 20;
/// A write that bypasses the page cache starts and ends at a block, which wastes too much for a smaller one.
const MIN_DIRECT_WRITE: u64 = 256 << 10;
/// Files are counted in whole blocks of this size.
const BLOCK_SIZE: u64 = 4096;
/// How many regions one write may evict when the file system is full.
const MAX_EVICTIONS_WHEN_FULL: usize = 4;

fn space_of(summary: &Summary) -> u64 {
    let blocks = summary.data_size.div_ceil(BLOCK_SIZE).saturating_add(summary.index_size().div_ceil(BLOCK_SIZE));
    // The limit keeps the sum from overflowing, whatever a file claims.
    blocks.min(1 << 36) * BLOCK_SIZE
}

pub struct Writer {
    pub store: Arc<Store>,
    pub capacity: u64,
    /// By number, and so oldest first.
    pub sealed: BTreeMap<u64, Arc<Region>>,
    pub open: Option<(OpenRegion, File)>,
    pub next_number: u64,
    last_id: RegionId,
    /// The sum of [`space_of`] over the sealed regions, and their packets.
    sealed_space: u64,
    sealed_packets: u64,
    /// Regions that are no longer served, but whose files could not be removed.
    pub undeleted: Vec<u64>,
    /// The regions before this number have nothing under this prefix.
    pub erased_up_to: Option<(NameBuf, u64)>,
    next_sweep: usize,
    write_buffer: Vec<u8>,
    write_speeds: WriteSpeeds,
    /// Whether Data comes faster than it is written.
    is_behind: bool,
}

impl Writer {
    pub fn new(store: Arc<Store>, capacity: u64) -> Self {
        Self {
            store,
            capacity,
            sealed: BTreeMap::new(),
            open: None,
            next_number: 1,
            last_id: 0,
            sealed_space: 0,
            sealed_packets: 0,
            undeleted: Vec::new(),
            erased_up_to: None,
            next_sweep: 0,
            write_buffer: Vec::new(),
            write_speeds: WriteSpeeds::default(),
            is_behind: false,
        }
    }

    /// The life of the thread, after [`load`](Self::load).
    pub fn write_until_stopped(&mut self, staging: &Staging) {
        loop {
            let batch = staging.take();
            if let Some(capacity) = batch.new_capacity {
                self.resize(capacity);
            }
            self.is_behind = staging.bytes() > MAX_STAGED_BYTES / 2;
            self.write(&batch.chunks);
            staging.give_back(batch.chunks);
            for request in batch.requests {
                match request {
                    Request::Erase { prefix, limit, reply } => drop(reply.send(self.erase(prefix.as_name(), limit))),
                    Request::Flush(done) => drop(done),
                }
            }
            if batch.is_last {
                return self.seal_open_region();
            }
        }
    }

    pub fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
        if self.is_open_region_full() {
            self.seal_open_region();
        }
        if self.make_room(0) {
            self.sweep_index(TABLES);
        }
    }

    /// Eviction takes a region at a time, so a small cache has small ones. A huge cache has large ones, to have few.
    fn region_size(&self) -> u64 {
        (self.capacity / 32).min(USUAL_REGION_SIZE).max(self.capacity / (MAX_REGIONS as u64 / 2))
    }

    fn is_open_region_full(&self) -> bool {
        let size = self.region_size();
        let is_full = |open: &OpenRegion| open.size >= size || open.directory_memory as u64 >= (size / 8).max(1 << 20);
        self.open.as_ref().is_some_and(|(open, _)| is_full(open))
    }

    /// Writes records in order of name, which puts each object's segments together.
    pub fn write(&mut self, chunks: &[Vec<u8>]) {
        let records = sorted_records(chunks);
        let mut rest = &records[..];
        while !rest.is_empty() {
            match self.append_some(rest) {
                Ok(count) => rest = &rest[count..],
                Err(error) => {
                    self.store.counters.writes_dropped.fetch_add(rest.len() as u64, Relaxed);
                    self.report_write_error(&error);
                    // The file may be at fault, so the next batch gets another.
                    return self.seal_open_region();
                }
            }
            if self.is_open_region_full() {
                self.seal_open_region();
            }
        }
    }

    /// Appends some of the first records with one write, and returns how many.
    fn append_some(&mut self, records: &[Staged<'_>]) -> io::Result<usize> {
        let (mut open, file) = match self.open.take() {
            Some(open) => open,
            None => self.start_region()?,
        };
        let outcome = self.append_to(&mut open, &file, records);
        self.open = Some((open, file));
        self.publish_totals();
        outcome
    }

    fn start_region(&mut self) -> io::Result<(OpenRegion, File)> {
        let number = self.next_number;
        let file = self.evicting_if_full(|store| store.folder.create(number, Kind::Open))?;
        self.next_number += 1;
        let region = Region::open(number, self.free_id());
        self.set_region(region.id, Some(region.clone()));
        Ok((OpenRegion::new(region), file))
    }

    fn append_to(&mut self, open: &mut OpenRegion, file: &File, records: &[Staged<'_>]) -> io::Result<usize> {
        let enough = self.region_size().saturating_sub(open.size).clamp(1, MAX_WRITE_SIZE);
        let (records, size) = first_runs(records, enough);
        let is_direct = size >= MIN_DIRECT_WRITE && self.write_speeds.prefers_direct(self.is_behind);
        let start = if is_direct { format::aligned_end(open.size) } else { open.size };
        let end = if is_direct { format::aligned_end(start + size) } else { start + size };

        let mut buffer = std::mem::take(&mut self.write_buffer);
        buffer.resize(buffer.len().max((end - start) as usize + DIRECT_ALIGNMENT), 0);
        let aligned = aligned_start(&buffer);
        let bytes = &mut buffer[aligned..][..(end - start) as usize];
        let entries = encode(records, Checksums::of_data(self.store.folder.secret, open.region.number), start, bytes);

        self.make_room(end);
        self.store.folder.set_direct(file, is_direct);
        let began = Instant::now();
        let outcome = self.evicting_if_full(|store| store.folder.append(file, start, bytes));
        self.write_buffer = buffer;
        outcome?;
        if size >= MIN_DIRECT_WRITE {
            self.write_speeds.note(is_direct, size, began.elapsed());
        }
        self.store.counters.written_bytes.fetch_add(end - start, Relaxed);
        open.size = end;
        self.add_runs(open, entries);
        Ok(records.len())
    }

    /// Lets searches find runs that have been written.
    pub fn add_runs(&self, open: &mut OpenRegion, entries: Vec<Entry>) {
        let mut keys = Vec::new();
        for entry in entries {
            open.add(entry, self.store.folder.secret, &mut keys);
        }
        self.add_keys(&keys, open.region.id);
    }

    pub fn add_keys(&self, keys: &[u64], id: RegionId) {
        let regions = self.store.regions.read();
        let age = |id: RegionId| Some(regions.get(usize::from(id))?.as_ref()?.number);
        for key in keys {
            self.store.index.insert(*key, id, age);
        }
    }

    pub fn seal_open_region(&mut self) {
        if let Some((open, _)) = self.open.take() {
            self.seal(&open);
        }
    }

    /// Writes a region's index file. If that fails, the region is given up.
    pub fn seal(&mut self, open: &OpenRegion) {
        let Region { number, id, .. } = *open.region;
        if open.packets == 0 {
            return self.discard(&open.region);
        }
        let written = self.write_index(number, open.size, &open.sorted_keys(), &open.entries(), false);
        match written.and_then(|summary| self.store.folder.rename(number, Kind::Open, Kind::Data).map(|()| summary)) {
            Ok(summary) => self.add_sealed(Region::sealed(number, id, 0, summary)),
            Err(error) => {
                self.report_write_error(&error);
                return self.discard(&open.region);
            }
        }
        self.make_room(0);
    }

    /// Puts a new index file in the place of any old one, in one step.
    pub fn write_index(
        &mut self,
        number: u64,
        data_size: u64,
        keys: &[u64],
        entries: &[Entry],
        must_last: bool,
    ) -> io::Result<Summary> {
        let checksums = Checksums::of_index(self.store.folder.secret, number);
        let (summary, bytes) = format::encode_index(checksums, data_size, keys, entries);
        self.evicting_if_full(|store| {
            let file = store.folder.create(number, Kind::New)?;
            store.folder.append(&file, 0, &bytes)?;
            if must_last {
                file.sync_all()?;
            }
            store.folder.rename(number, Kind::New, Kind::Index)
        })?;
        self.store.counters.written_bytes.fetch_add(bytes.len() as u64, Relaxed);
        Ok(summary)
    }

    /// A file system that is full makes the cache smaller, as a lower capacity would.
    fn evicting_if_full<T>(&mut self, attempt: impl Fn(&Store) -> io::Result<T>) -> io::Result<T> {
        for _ in 0..MAX_EVICTIONS_WHEN_FULL {
            match attempt(&self.store) {
                Err(error) if is_full(&error) && self.evict_oldest() => self.report_write_error(&error),
                outcome => return outcome,
            }
        }
        attempt(&self.store)
    }

    pub fn report_write_error(&self, error: &io::Error) {
        let removed =
            self.store.folder.is_removed().then(|| io::Error::other("its folder was removed; a reload makes it again"));
        let error = removed.as_ref().unwrap_or(error);
        self.store.report(&self.store.counters.write_errors, "write", error);
    }

    /// Evicts until `bytes` fit beside the regions in `self`. Returns whether it evicted any.
    pub fn make_room(&mut self, bytes: u64) -> bool {
        let needed = bytes + self.open.as_ref().map_or(0, |(open, _)| open.size);
        let before = self.sealed.len();
        while (self.sealed_space + needed > self.capacity || self.sealed.len() >= MAX_REGIONS) && self.evict_oldest() {}
        self.sealed.len() < before
    }

    fn evict_oldest(&mut self) -> bool {
        let Some(region) = self.sealed.values().next().cloned() else { return false };
        self.store.counters.evictions.fetch_add(region.summary().map_or(0, |summary| summary.packets), Relaxed);
        self.discard(&region);
        true
    }

    /// Stops serving a region, and removes its files.
    pub fn discard(&mut self, region: &Region) {
        self.take_sealed(region.number);
        self.set_region(region.id, None);
        self.remove_files(region.number);
        self.sweep_index(1);
        self.publish_totals();
    }

    pub fn remove_files(&mut self, number: u64) {
        if let Err(error) = Kind::ALL.into_iter().try_for_each(|kind| self.store.folder.remove(number, kind)) {
            self.report_write_error(&error);
            if self.undeleted.len() < MAX_REGIONS {
                self.undeleted.push(number);
            }
        }
    }

    /// Takes the regions that are gone out of the next few tables of the index.
    pub fn sweep_index(&mut self, tables: usize) {
        let regions = self.store.regions.read();
        let is_live = |id: RegionId| regions.get(usize::from(id)).is_some_and(Option::is_some);
        for _ in 0..tables {
            self.next_sweep = (self.next_sweep + 1) % TABLES;
            self.store.index.sweep(self.next_sweep, is_live);
        }
    }

    /// Ids are used in turn.
    pub fn free_id(&mut self) -> RegionId {
        loop {
            self.last_id = self.last_id.checked_add(1).unwrap_or(1);
            if self.store.region(self.last_id).is_none() {
                return self.last_id;
            }
        }
    }

    pub fn set_region(&self, id: RegionId, region: Option<Arc<Region>>) {
        let mut regions = self.store.regions.write();
        let length = regions.len().max(usize::from(id) + 1);
        regions.resize(length, None);
        let old = std::mem::replace(&mut regions[usize::from(id)], region);
        // An open directory takes a while to free.
        drop(regions);
        drop(old);
    }

    /// Serves a sealed region, in the place of any other with its number.
    pub fn add_sealed(&mut self, region: Arc<Region>) {
        self.take_sealed(region.number);
        if let Some(summary) = region.summary() {
            self.sealed_space += space_of(summary);
            self.sealed_packets = self.sealed_packets.wrapping_add(summary.packets);
        }
        self.set_region(region.id, Some(region.clone()));
        self.sealed.insert(region.number, region);
        self.publish_totals();
    }

    fn take_sealed(&mut self, number: u64) {
        if let Some(summary) = self.sealed.remove(&number).as_ref().and_then(|region| region.summary()) {
            self.sealed_space -= space_of(summary);
            self.sealed_packets = self.sealed_packets.wrapping_sub(summary.packets);
        }
    }

    fn publish_totals(&self) {
        let (bytes, packets) = self.open.as_ref().map_or((0, 0), |(open, _)| (open.size, open.packets));
        self.store.counters.bytes.store(self.sealed_space + bytes, Relaxed);
        self.store.counters.packets.store(self.sealed_packets.wrapping_add(packets), Relaxed);
    }
}
