//! Turning a batch of admitted Data into writes.

use std::time::Duration;

use super::format::{Checksums, Entry, RECORD_HEADER_SIZE, RecordHeader};
use super::names::Place;
use super::open_region::RunBuilder;
use crate::wire::Data;

/// A record that waits to be written.
pub struct Staged<'a> {
    record: &'a [u8],
    header: RecordHeader,
    data: Data<'a>,
}

fn records_of(mut chunk: &[u8]) -> impl Iterator<Item = Staged<'_>> {
    std::iter::from_fn(move || {
        let header = RecordHeader::parse(chunk)?;
        let record = chunk.split_off(..header.record_size())?;
        Some(Staged { record, header, data: Data::parse(&record[RECORD_HEADER_SIZE..]).ok()? })
    })
}

/// In order of name. Of several with one name, only the last to arrive is kept.
pub fn sorted_records(chunks: &[Vec<u8>]) -> Vec<Staged<'_>> {
    let mut records: Vec<_> = chunks.iter().flat_map(|chunk| records_of(chunk)).collect();
    records.reverse();
    records.sort_by_key(|staged| staged.data.name());
    records.dedup_by_key(|staged| staged.data.name());
    records
}

/// As many of the first whole runs as it takes to reach `enough` bytes, and their size.
pub fn first_runs<'r, 'a>(records: &'r [Staged<'a>], enough: u64) -> (&'r [Staged<'a>], u64) {
    let place = |number: usize| Place::of(records[number].data.name());
    let (mut count, mut size) = (0, 0);
    while count < records.len() && (size < enough || place(count).is_in_group_of(place(count - 1))) {
        size += records[count].record.len() as u64;
        count += 1;
    }
    (&records[..count], size)
}

/// Fills `bytes`, which go to `offset` of a data file, with the records and then with zeros. Returns their runs.
pub fn encode(records: &[Staged<'_>], checksums: Checksums, offset: u64, bytes: &mut [u8]) -> Vec<Entry> {
    let (mut runs, mut filled) = (RunBuilder::default(), 0);
    for Staged { record, header, data } in records {
        let (place, record_offset) = (&mut bytes[filled..][..record.len()], offset + filled as u64);
        place.copy_from_slice(record);
        checksums.fill(record_offset, place);
        runs.push(record_offset, *header, data);
        filled += record.len();
    }
    bytes[filled..].fill(0);
    runs.finish()
}

/// Direct writes take far less processor time. But the page cache can absorb a burst that is faster than the disk, so
/// a writer that is behind takes whichever way has lately been quicker.
#[derive(Default)]
pub struct WriteSpeeds {
    /// Moving averages, in seconds for a byte.
    direct: f64,
    buffered: f64,
}

impl WriteSpeeds {
    const WEIGHT_OF_LATEST: f64 = 0.25;
    /// With each direct write, so that the page cache gets another try in time.
    const FORGETTING: f64 = 0.99;

    pub fn prefers_direct(&self, is_behind: bool) -> bool {
        !is_behind || self.direct < self.buffered
    }

    pub fn note(&mut self, was_direct: bool, bytes: u64, time: Duration) {
        let average = if was_direct { &mut self.direct } else { &mut self.buffered };
        *average += Self::WEIGHT_OF_LATEST * (time.as_secs_f64() / bytes as f64 - *average);
        if was_direct {
            self.buffered *= Self::FORGETTING;
        }
    }
}
