//! What one read brings from the disk, verified and ready to use.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use smallvec::SmallVec;

use super::folder::{DIRECT_ALIGNMENT, Kind, aligned_start};
use super::format::{self, Checksums, Entry, PagePointer, RECORD_HEADER_SIZE, RecordHeader, Run};
use super::names::GROUP_SEGMENTS;
use super::region::Region;
use super::store::Store;
use crate::wire::{Data, MAX_FRAME, Name, tlv};

/// A run of at least this size bypasses the page cache. Smaller ones gain from sharing its pages with their neighbours.
const LARGE_RUN: usize = 64 << 10;
/// Large runs all get a buffer of this size, so that buffers can be used again. It leaves room to align the read.
pub const LARGE_BUFFER: usize = GROUP_SEGMENTS as usize * (RECORD_HEADER_SIZE + MAX_FRAME) + 3 * DIRECT_ALIGNMENT;
/// What the allocator and the tables take for each item, roughly.
const OVERHEAD: usize = 128;

#[derive(Clone)]
pub enum Part {
    PageTable { offset: u64, size: u64 },
    Page { offset: u64, size: u64 },
    Run(Run),
}

#[derive(Clone)]
pub struct Read {
    pub region: Arc<Region>,
    pub part: Part,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PieceId {
    region: u64,
    /// Of the index file. `None` stands for the data file, whose bytes never change.
    revision: Option<u32>,
    offset: u64,
}

impl PieceId {
    pub fn is_run(self) -> bool {
        self.revision.is_none()
    }
}

impl Read {
    pub fn id(&self) -> PieceId {
        let (revision, offset) = match &self.part {
            Part::PageTable { offset, .. } | Part::Page { offset, .. } => (Some(self.region.revision), *offset),
            Part::Run(run) => (None, run.offset),
        };
        PieceId { region: self.region.number, revision, offset }
    }
}

pub enum Piece {
    PageTable(Vec<PagePointer>),
    Page(Vec<Entry>),
    Run(Records),
    /// The read failed at this time.
    Unreadable(Instant),
}

impl Piece {
    pub fn memory(&self) -> usize {
        let item = |name: Name<'_>| name.as_bytes().len() + OVERHEAD;
        let contents = match self {
            Self::PageTable(pointers) => pointers.iter().map(|pointer| item(pointer.first_name.as_name())).sum(),
            Self::Page(entries) => entries.iter().map(|entry| item(entry.group_name.as_name())).sum(),
            Self::Run(run) => run.bytes.len() + run.records.len() * size_of::<Record>(),
            Self::Unreadable(_) => 0,
        };
        contents + size_of::<Self>() + OVERHEAD
    }
}

/// Those of a run's records that are whole.
pub struct Records {
    pub bytes: Vec<u8>,
    pub records: SmallVec<[Record; 1]>,
    /// Whether any of them has answered an Interest.
    pub was_used: AtomicBool,
}

#[derive(Clone)]
pub struct Record {
    pub position: u32,
    /// Both are within [`Records::bytes`].
    pub packet: Range<usize>,
    pub name: Range<usize>,
    pub header: RecordHeader,
    pub freshness_ms: u64,
}

impl Record {
    /// How much longer it stays fresh. If the clock has been set back to before it came, its age is unknown.
    pub fn fresh_ms(&self, now_ms: u64) -> u64 {
        now_ms.checked_sub(self.header.received_ms).map_or(0, |age| self.freshness_ms.saturating_sub(age))
    }
}

/// The header and the packet of the record that was at `offset`, if it is whole.
pub fn verify_record(checksums: Checksums, offset: u64, record: &[u8]) -> Option<(RecordHeader, Data<'_>)> {
    checksums.verify(offset, record)?;
    let header = RecordHeader::parse(record).filter(|header| header.record_size() == record.len())?;
    Some((header, Data::parse(&record[RECORD_HEADER_SIZE..]).ok()?))
}

pub fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "an index file is damaged")
}

impl Store {
    /// Blocks until the piece has been read.
    pub fn read(&self, Read { region, part }: &Read) -> io::Result<Piece> {
        Ok(match part {
            Part::PageTable { offset, size } => {
                Piece::PageTable(self.read_index(region.number, *offset, *size, format::parse_page_table)?)
            }
            Part::Page { offset, size } => {
                Piece::Page(self.read_index(region.number, *offset, *size, format::parse_page)?)
            }
            Part::Run(run) => Piece::Run(self.read_run(region, run)?),
        })
    }

    /// Reads, verifies and parses one block of an index file.
    pub fn read_index<T>(&self, region: u64, offset: u64, size: u64, parse: fn(&[u8]) -> Option<T>) -> io::Result<T> {
        let file = self.folder.open(region, Kind::Index)?;
        if offset.saturating_add(size) > file.metadata()?.len() {
            return Err(damaged());
        }
        let mut block = vec![0; size as usize];
        self.folder.read_at(&file, offset, &mut block)?;
        self.counters.read_bytes.fetch_add(size, Relaxed);
        Checksums::of_index(self.folder.secret, region).verify(offset, &block).and_then(parse).ok_or_else(damaged)
    }

    fn read_run(&self, region: &Region, run: &Run) -> io::Result<Records> {
        let (bytes, filled) = self.read_bytes_of(region, run)?;
        self.counters.read_bytes.fetch_add(filled.len() as u64, Relaxed);
        let checksums = Checksums::of_data(self.folder.secret, region.number);
        let mut records = SmallVec::new();
        let mut start = filled.start;
        for (position, packet_size) in run.records() {
            let end = start + RECORD_HEADER_SIZE + packet_size;
            let offset = run.offset.saturating_add((start - filled.start) as u64);
            match bytes[..filled.end].get(start..end).and_then(|record| verify_record(checksums, offset, record)) {
                Some((header, data)) => {
                    let name_at = tlv::offset(&bytes, data.name().as_bytes());
                    let name = name_at..name_at + data.name().as_bytes().len();
                    let packet = start + RECORD_HEADER_SIZE..end;
                    records.push(Record { position, packet, name, header, freshness_ms: data.freshness_ms() });
                }
                None => self.report(&self.counters.damaged, "read", &"a record is damaged"),
            }
            start = end;
        }
        Ok(Records { bytes, records, was_used: false.into() })
    }

    /// A buffer, and where in it the run is. A file that was cut short gives a shorter range.
    fn read_bytes_of(&self, region: &Region, run: &Run) -> io::Result<(Vec<u8>, Range<usize>)> {
        let size = run.size();
        let is_large = (LARGE_RUN..=LARGE_BUFFER - 3 * DIRECT_ALIGNMENT).contains(&size);
        let file = match region.summary() {
            Some(_) => self.folder.open(region.number, Kind::Data),
            // It may have been sealed since it was looked up.
            None => {
                self.folder.open(region.number, Kind::Open).or_else(|_| self.folder.open(region.number, Kind::Data))
            }
        }?;
        if !is_large {
            let mut bytes = vec![0; size];
            let filled = self.folder.read_at(&file, run.offset, &mut bytes)?;
            return Ok((bytes, 0..filled));
        }
        self.folder.set_direct(&file, true);
        let mut bytes = self.buffers.large_buffer();
        let aligned = aligned_start(&bytes);
        let lead = (run.offset % DIRECT_ALIGNMENT as u64) as usize;
        let target = &mut bytes[aligned..][..(lead + size).next_multiple_of(DIRECT_ALIGNMENT)];
        let filled = self.folder.read_at(&file, run.offset - lead as u64, target)?;
        Ok((bytes, aligned + lead..aligned + filled.clamp(lead, lead + size)))
    }
}
