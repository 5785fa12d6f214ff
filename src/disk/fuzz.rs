//! The fuzz target for the parsers of the disk's files. It goes behind the checksums, which would stop nearly all input.

use super::format::{self, Checksums, Entry, RecordHeader, Run, Summary};
use super::names::{Place, Secret};
use super::piece::verify_record;
use crate::wire::{DataBuilder, NameBuf};

const SECRET: Secret = Secret(7);

pub fn seeds() -> Vec<Vec<u8>> {
    let group_name: NameBuf = "/a/v=1/seg=32".parse().unwrap();
    let packet = DataBuilder::new(group_name.as_name(), b"content").to_vec();
    let header = RecordHeader { packet_size: packet.len() as u16, cost: Some(1), received_ms: 5 };
    let run = Run { offset: 9, fresh_until_ms: 8, written: 5, live: 4, packet_sizes: [60, 70].into() };
    let (summary, index) = format::encode_index(Checksums::of_index(SECRET, 1), 1, &[], &[Entry { group_name, run }]);
    let (page_at, table_at) = (format::SUMMARY_SIZE + summary.keys_size as usize, summary.page_table_offset as usize);
    vec![
        format::encode_identity(format::VERSION, SECRET).into_bytes(),
        [&header.encode()[..], &packet].concat(),
        index[page_at + 8..table_at].to_vec(),
        index[table_at + 8..].to_vec(),
    ]
}

pub fn run(input: &[u8]) {
    let _ = (format::parse_identity(input), format::parse_keys(input), format::parse_page_table(input));
    let _ = Summary::parse(input).map(|summary| summary.index_size());
    if input.len() >= 8 {
        let (checksums, mut record) = (Checksums::of_data(SECRET, 1), input.to_vec());
        checksums.fill(0, &mut record);
        let _ = verify_record(checksums, 0, &record);
    }
    // One entry always makes one page, which must give that entry back.
    for entry in format::parse_page(input).unwrap_or_default() {
        let place = Place::of(entry.group_name.as_name());
        for (position, _) in entry.run.records() {
            assert!(Place::of(place.name_at(position).as_name()).is_in_group_of(place));
        }
        let checksums = Checksums::of_index(SECRET, 1);
        let (summary, index) = format::encode_index(checksums, 0, &[], std::slice::from_ref(&entry));
        let page_at = format::SUMMARY_SIZE + summary.keys_size as usize;
        let page = checksums.verify(page_at as u64, &index[page_at..summary.page_table_offset as usize]);
        assert_eq!(page.and_then(format::parse_page), Some(vec![entry]));
    }
}
