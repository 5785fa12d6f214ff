//! Taking up what an earlier run left. The router forwards meanwhile, and serves each region as soon as it is loaded.

use std::io::{self, BufReader, Read};
use std::sync::atomic::Ordering::Relaxed;

use super::folder::Kind;
use super::format::{self, Checksums, RECORD_HEADER_SIZE, RecordHeader, SUMMARY_SIZE, Summary};
use super::open_region::{OpenRegion, RunBuilder};
use super::piece::verify_record;
use super::region::Region;
use super::writer::{MAX_REGIONS, Writer};

impl Writer {
    /// `files` are those of the folder, oldest first. The newest are loaded first, since they are wanted most.
    pub fn load(&mut self, files: &[(u64, Kind)]) {
        self.next_number = files.last().map_or(1, |(number, _)| number + 1);
        let mut unsealed = Vec::new();
        for files in files.chunk_by(|a, b| a.0 == b.0).rev() {
            if self.store.is_stopping.load(Relaxed) {
                return;
            }
            let number = files[0].0;
            let has = |kind| files.contains(&(number, kind));
            if self.sealed.len() + unsealed.len() >= MAX_REGIONS || !(has(Kind::Data) || has(Kind::Open)) {
                self.remove_files(number);
            } else if !has(Kind::Data) {
                unsealed.push(number);
            } else if let Err(error) = self.load_sealed(number) {
                // The records alone would bring back what has been erased.
                self.store.report_read_error(&error);
                self.remove_files(number);
            } else if has(Kind::New) {
                self.store.folder.remove(number, Kind::New).ok();
            }
        }
        // These come last, because sealing them on a full disk must be able to evict the oldest.
        for number in unsealed {
            self.recover(number);
        }
        self.resize(self.capacity);
        self.store.is_loading.store(false, Relaxed);
    }

    fn load_sealed(&mut self, number: u64) -> io::Result<()> {
        let summary = self.store.read_index(number, 0, SUMMARY_SIZE as u64, Summary::parse)?;
        let keys = self.read_keys(number, &summary)?;
        let region = Region::sealed(number, self.free_id(), 0, summary);
        self.add_sealed(region.clone());
        self.add_keys(&keys, region.id);
        Ok(())
    }

    pub fn read_keys(&self, number: u64, summary: &Summary) -> io::Result<Vec<u64>> {
        self.store.read_index(number, SUMMARY_SIZE as u64, summary.keys_size, format::parse_keys)
    }

    /// Seals the region that a crash left open, with those of its records that are whole.
    fn recover(&mut self, number: u64) {
        let mut open = OpenRegion::new(Region::open(number, self.free_id()));
        self.set_region(open.region.id, Some(open.region.clone()));
        let mut runs = RunBuilder::default();
        // A crash may cut the last record short.
        if let Err(error) = self.read_records(&mut open, &mut runs)
            && error.kind() != io::ErrorKind::UnexpectedEof
        {
            self.store.report_read_error(&error);
        }
        self.add_runs(&mut open, runs.finish());
        self.seal(&open);
    }

    /// Ends only with an error, at the latest that the file has ended.
    fn read_records(&self, open: &mut OpenRegion, runs: &mut RunBuilder) -> io::Result<()> {
        let file = self.store.folder.open(open.region.number, Kind::Open)?;
        open.size = file.metadata()?.len();
        let checksums = Checksums::of_data(self.store.folder.secret, open.region.number);
        let mut reader = BufReader::with_capacity(1 << 20, file);
        let (mut offset, mut record) = (0, Vec::new());
        loop {
            record.resize(RECORD_HEADER_SIZE, 0);
            reader.read_exact(&mut record)?;
            if record == [0; RECORD_HEADER_SIZE] {
                let end = format::end_of_gap(offset);
                reader.seek_relative((end - offset) as i64 - RECORD_HEADER_SIZE as i64)?;
                offset = end;
                continue;
            }
            record.resize(RecordHeader::parse(&record).map_or(RECORD_HEADER_SIZE, RecordHeader::record_size), 0);
            reader.read_exact(&mut record[RECORD_HEADER_SIZE..])?;
            match verify_record(checksums, offset, &record) {
                Some((header, data)) => runs.push(offset, header, &data),
                // If its length is whole, the next record is found all the same.
                None => self.store.report(&self.store.counters.damaged, "read", &"a record is damaged"),
            }
            offset += record.len() as u64;
        }
    }
}
