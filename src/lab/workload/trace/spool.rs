//! The working copy of a trace: a few bytes for each request, in memory while it is small, and otherwise in a
//! temporary file without a name.
//!
//! Requests are sorted by time a batch at a time. Batches that follow each other in time make one sorted run, so a
//! trace that is in order is a single run. Reading merges the runs, and keeps the file's order among equal times.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

const BATCH_RECORDS: usize = 1 << 20;
const MAX_MEMORY_BYTES: usize = 32 << 20;
const READ_BYTES: u64 = 32 << 10;
/// Four numbers of up to ten bytes.
const MAX_RECORD_BYTES: usize = 40;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Record {
    pub time: i64,
    pub object: u64,
    pub client: u32,
    pub size: u64,
}

/// Which fields the records have.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Layout {
    pub has_times: bool,
    pub has_clients: bool,
}

#[derive(Default)]
pub(super) struct Spool {
    layout: Layout,
    /// The first bytes, once there are too many for memory.
    file: Option<File>,
    file_bytes: u64,
    /// The bytes that are not yet in the file.
    memory: Vec<u8>,
    runs: Vec<Range<u64>>,
    records: u64,
    first_time: i64,
    last_time: i64,
}

pub(super) struct Writer {
    pub batch_records: usize,
    pub max_memory_bytes: usize,
    spool: Spool,
    batch: Vec<Record>,
    /// Of the last record of the last run. Each time is written as the step from the one before it in its run.
    previous_time: i64,
}

impl Default for Writer {
    fn default() -> Self {
        Self {
            batch_records: BATCH_RECORDS,
            max_memory_bytes: MAX_MEMORY_BYTES,
            spool: Spool::default(),
            batch: Vec::new(),
            previous_time: 0,
        }
    }
}

impl Writer {
    pub fn len(&self) -> u64 {
        self.spool.records
    }

    #[inline]
    pub fn push(&mut self, record: Record, layout: Layout) -> io::Result<()> {
        self.spool.layout = layout;
        self.spool.records += 1;
        self.batch.push(record);
        if self.batch.len() == self.batch_records { self.write_batch() } else { Ok(()) }
    }

    pub fn finish(mut self) -> io::Result<Spool> {
        self.write_batch()?;
        if self.spool.file.is_some() {
            self.spool.move_to_file()?;
        }
        self.spool.memory.shrink_to_fit();
        Ok(self.spool)
    }

    fn write_batch(&mut self) -> io::Result<()> {
        self.batch.sort_by_key(|record| record.time);
        let (Some(first), Some(last)) = (self.batch.first(), self.batch.last()) else { return Ok(()) };
        let spool = &mut self.spool;
        spool.first_time = spool.first_time.min(first.time);
        spool.last_time = spool.last_time.max(last.time);
        let mut run_start = spool.bytes();
        if first.time >= self.previous_time
            && let Some(run) = spool.runs.pop()
        {
            run_start = run.start;
        } else {
            self.previous_time = 0;
        }
        for record in self.batch.drain(..) {
            encode(&record, self.previous_time, spool.layout, &mut spool.memory);
            self.previous_time = record.time;
        }
        spool.runs.push(run_start..spool.bytes());
        if spool.memory.len() > self.max_memory_bytes { spool.move_to_file() } else { Ok(()) }
    }
}

impl Spool {
    pub fn len(&self) -> u64 {
        self.records
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub fn first_time(&self) -> i64 {
        self.first_time
    }

    /// From the earliest time to the latest.
    pub fn span(&self) -> u64 {
        self.last_time.abs_diff(self.first_time)
    }

    pub fn reader(self: &Arc<Self>) -> Reader {
        let cursor = |run: &Range<u64>| Cursor {
            unread: run.clone(),
            buffer: Vec::new(),
            position: 0,
            record: Record::default(),
        };
        let mut cursors: Vec<Cursor> = self.runs.iter().map(cursor).collect();
        let mut by_time = BinaryHeap::new();
        for (run, cursor) in cursors.iter_mut().enumerate() {
            if cursor.advance(self) {
                by_time.push(Reverse((cursor.record.time, run)));
            }
        }
        Reader { spool: self.clone(), cursors, by_time }
    }

    fn bytes(&self) -> u64 {
        self.file_bytes + self.memory.len() as u64
    }

    fn move_to_file(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(temporary_file()?),
        };
        file.write_all(&self.memory)?;
        self.file_bytes += self.memory.len() as u64;
        self.memory.clear();
        Ok(())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) {
        match &self.file {
            Some(file) => file.read_exact_at(buffer, offset).expect("the trace's working copy can be read back"),
            None => buffer.copy_from_slice(&self.memory[offset as usize..][..buffer.len()]),
        }
    }
}

/// `/tmp` is often kept in memory, so `/var/tmp` is tried first unless the user has chosen a folder.
fn temporary_file() -> io::Result<File> {
    if std::env::var_os("TMPDIR").is_none()
        && let Ok(file) = tempfile::tempfile_in("/var/tmp")
    {
        return Ok(file);
    }
    tempfile::tempfile()
}

/// The records in order of time.
pub(super) struct Reader {
    spool: Arc<Spool>,
    /// By run.
    cursors: Vec<Cursor>,
    /// The runs that have records left, by the time of their next.
    by_time: BinaryHeap<Reverse<(i64, usize)>>,
}

impl Iterator for Reader {
    type Item = Record;

    #[inline]
    fn next(&mut self) -> Option<Record> {
        let mut earliest = self.by_time.peek_mut()?;
        let Reverse((_, run)) = *earliest;
        let cursor = &mut self.cursors[run];
        let record = cursor.record;
        if cursor.advance(&self.spool) {
            *earliest = Reverse((cursor.record.time, run));
        } else {
            PeekMut::pop(earliest);
        }
        Some(record)
    }
}

/// A place in one run.
struct Cursor {
    /// The bytes of the run that are not yet in `buffer`.
    unread: Range<u64>,
    buffer: Vec<u8>,
    position: usize,
    record: Record,
}

impl Cursor {
    /// Decodes the next record, unless the run has ended.
    #[inline]
    fn advance(&mut self, spool: &Spool) -> bool {
        if self.buffer.len() - self.position < MAX_RECORD_BYTES && !self.unread.is_empty() {
            self.refill(spool);
        }
        if self.position == self.buffer.len() {
            return false;
        }
        if spool.layout.has_times {
            self.record.time = self.record.time.wrapping_add(self.number() as i64);
        }
        if spool.layout.has_clients {
            self.record.client = self.number() as u32;
        }
        let object_and_flag = self.number();
        self.record.object = object_and_flag >> 1;
        self.record.size = if object_and_flag & 1 == 1 { self.number() } else { 0 };
        true
    }

    fn refill(&mut self, spool: &Spool) {
        self.buffer.drain(..self.position);
        self.position = 0;
        let kept = self.buffer.len();
        let length = READ_BYTES.min(self.unread.end - self.unread.start);
        self.buffer.resize(kept + length as usize, 0);
        spool.read_at(self.unread.start, &mut self.buffer[kept..]);
        self.unread.start += length;
    }

    #[inline]
    fn number(&mut self) -> u64 {
        let mut number = 0;
        let mut shift = 0;
        loop {
            let byte = self.buffer[self.position];
            self.position += 1;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }
}

/// The lowest bit of the object's field says whether a size follows.
fn encode(record: &Record, previous_time: i64, layout: Layout, bytes: &mut Vec<u8>) {
    if layout.has_times {
        push_number(record.time.wrapping_sub(previous_time) as u64, bytes);
    }
    if layout.has_clients {
        push_number(record.client.into(), bytes);
    }
    push_number(record.object << 1 | u64::from(record.size > 0), bytes);
    if record.size > 0 {
        push_number(record.size, bytes);
    }
}

/// LEB128: seven bits to a byte, the lowest first, and the top bit set in all bytes but the last.
fn push_number(mut number: u64, bytes: &mut Vec<u8>) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}
