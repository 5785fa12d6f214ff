//! The bytes on disk, as `docs/disk.md` gives them. Every later release must read them.
//!
//! Numbers are little-endian. Records and the parts of an index file are *blocks*: a checksum, and then a body. The
//! checksum's seed depends on where the block belongs, so one that turns up elsewhere is not valid.

use std::sync::Arc;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::names::Secret;
use crate::table::set_bits;
use crate::wire::{Name, NameBuf};

pub const VERSION: u64 = 1;
const MAGIC: &str = "namefwd-cache";
const CHECKSUM_SIZE: usize = 8;
pub const RECORD_HEADER_SIZE: usize = 24;
pub const SUMMARY_SIZE: usize = CHECKSUM_SIZE + 6 * 8;
const GAP_ALIGNMENT: u64 = 4096;
const HAS_COST: u16 = 1;
/// A page ends with the first name that takes it to this size.
const PAGE_SIZE: usize = 8 << 10;

/// The text of the file that marks a folder as ours. Its line is there twice, since all else is lost without it.
pub fn encode_identity(version: u64, secret: Secret) -> String {
    let fields = format!("{MAGIC} {version} {:016x}", secret.0);
    format!("{fields} {:016x}\n", xxh3_64(fields.as_bytes())).repeat(2)
}

/// The format's version and the secret, from the first copy that is whole.
pub fn parse_identity(bytes: &[u8]) -> Option<(u64, Secret)> {
    String::from_utf8_lossy(bytes).split(MAGIC).find_map(|line| {
        let (fields, checksum) = line.lines().next()?.rsplit_once(' ')?;
        if u64::from_str_radix(checksum.get(..16)?, 16) != Ok(xxh3_64(format!("{MAGIC}{fields}").as_bytes())) {
            return None;
        }
        let mut words = fields.split_whitespace();
        Some((words.next()?.parse().ok()?, Secret(u64::from_str_radix(words.next()?, 16).ok()?)))
    })
}

/// Makes and verifies the checksums of one file.
#[derive(Clone, Copy)]
pub struct Checksums {
    secret: Secret,
    file: u64,
}

impl Checksums {
    pub fn of_data(secret: Secret, region: u64) -> Self {
        Self { secret, file: region << 1 }
    }

    pub fn of_index(secret: Secret, region: u64) -> Self {
        Self { secret, file: region << 1 | 1 }
    }

    fn compute(self, offset: u64, body: &[u8]) -> [u8; CHECKSUM_SIZE] {
        xxh3_64_with_seed(body, self.secret.mix(self.file, offset)).to_le_bytes()
    }

    /// Fills in the checksum of the block that will be at `offset`.
    pub fn fill(self, offset: u64, block: &mut [u8]) {
        let (checksum, body) = block.split_at_mut(CHECKSUM_SIZE);
        checksum.copy_from_slice(&self.compute(offset, body));
    }

    /// The body of the block that was at `offset`, if it is whole.
    pub fn verify(self, offset: u64, block: &[u8]) -> Option<&[u8]> {
        let (checksum, body) = block.split_first_chunk()?;
        (*checksum == self.compute(offset, body)).then_some(body)
    }

    fn append(self, body: &[u8], file: &mut Vec<u8>) {
        file.extend(self.compute(file.len() as u64, body));
        file.extend_from_slice(body);
    }
}

/// Takes fields from the front of a body.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    fn name(&mut self) -> Option<NameBuf> {
        let size = usize::from(self.u16()?);
        Some(Name::parse(self.0.split_off(..size)?).ok()?.to_buf())
    }

    /// Reads items up to the end.
    fn all<T>(mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        while !self.0.is_empty() {
            items.push(item(&mut self)?);
        }
        Some(items)
    }
}

fn put_name(name: Name<'_>, out: &mut Vec<u8>) {
    out.extend((name.as_bytes().len() as u16).to_le_bytes());
    out.extend_from_slice(name.as_bytes());
}

/// What comes before each packet in a data file.
#[derive(Clone, Copy)]
pub struct RecordHeader {
    pub packet_size: u16,
    pub cost: Option<u32>,
    /// When the packet arrived, in Unix time.
    pub received_ms: u64,
}

impl RecordHeader {
    /// The checksum is left to be [filled in](Checksums::fill).
    pub fn encode(self) -> [u8; RECORD_HEADER_SIZE] {
        let flags = if self.cost.is_some() { HAS_COST } else { 0 };
        let mut bytes = [0; RECORD_HEADER_SIZE];
        bytes[8..10].copy_from_slice(&self.packet_size.to_le_bytes());
        bytes[10..12].copy_from_slice(&flags.to_le_bytes());
        bytes[12..16].copy_from_slice(&self.cost.unwrap_or(0).to_le_bytes());
        bytes[16..].copy_from_slice(&self.received_ms.to_le_bytes());
        bytes
    }

    /// Reads the start of a record, without verifying it.
    pub fn parse(record: &[u8]) -> Option<Self> {
        let mut fields = Fields(record.get(CHECKSUM_SIZE..)?);
        let (packet_size, flags, cost) = (fields.u16()?, fields.u16()?, fields.u32()?);
        Some(Self { packet_size, cost: (flags & HAS_COST != 0).then_some(cost), received_ms: fields.u64()? })
    }

    pub fn record_size(self) -> usize {
        RECORD_HEADER_SIZE + usize::from(self.packet_size)
    }
}

/// Where the gap that starts at `offset` of a data file ends. A gap is zeros, and at least as long as a header.
pub fn end_of_gap(offset: u64) -> u64 {
    (offset + RECORD_HEADER_SIZE as u64).next_multiple_of(GAP_ALIGNMENT)
}

/// The first place from `offset` on that is a multiple of 4096, and can be reached by a gap or without one.
pub fn aligned_end(offset: u64) -> u64 {
    if offset.is_multiple_of(GAP_ALIGNMENT) { offset } else { end_of_gap(offset) }
}

/// Records of one group that follow each other in a data file, in the order of their positions.
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    pub offset: u64,
    /// When the last of them turns stale, in Unix time.
    pub fresh_until_ms: u64,
    /// A bit for each position that has a record.
    pub written: u32,
    /// Those of them that have been neither erased nor written again.
    pub live: u32,
    /// One for each record.
    pub packet_sizes: Arc<[u16]>,
}

impl Run {
    pub fn size(&self) -> usize {
        self.packet_sizes.iter().map(|size| RECORD_HEADER_SIZE + usize::from(*size)).sum()
    }

    /// The position and the packet's size for each record.
    pub fn records(&self) -> impl Iterator<Item = (u32, usize)> {
        set_bits(self.written.into()).zip(self.packet_sizes.iter()).map(|(at, size)| (at as u32, usize::from(*size)))
    }
}

/// A line of a region's directory, which is sorted by name.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub group_name: NameBuf,
    pub run: Run,
}

impl Entry {
    fn encode(&self, out: &mut Vec<u8>) {
        put_name(self.group_name.as_name(), out);
        out.extend(self.run.offset.to_le_bytes());
        out.extend(self.run.fresh_until_ms.to_le_bytes());
        out.extend(self.run.written.to_le_bytes());
        out.extend(self.run.live.to_le_bytes());
        out.extend(self.run.packet_sizes.iter().flat_map(|size| size.to_le_bytes()));
    }
}

pub fn parse_page(body: &[u8]) -> Option<Vec<Entry>> {
    Fields(body).all(|fields| {
        let group_name = fields.name()?;
        let (offset, fresh_until_ms) = (fields.u64()?, fields.u64()?);
        let (written, live) = (fields.u32()?, fields.u32()?);
        let packet_sizes = (0..written.count_ones()).map(|_| fields.u16()).collect::<Option<_>>()?;
        Some(Entry { group_name, run: Run { offset, fresh_until_ms, written, live: live & written, packet_sizes } })
    })
}

/// Where a page of the directory is. One name's entries are never split between two.
pub struct PagePointer {
    pub first_name: NameBuf,
    pub offset: u64,
    pub size: u32,
}

pub fn parse_page_table(body: &[u8]) -> Option<Vec<PagePointer>> {
    Fields(body)
        .all(|fields| Some(PagePointer { first_name: fields.name()?, offset: fields.u64()?, size: fields.u32()? }))
}

pub fn parse_keys(body: &[u8]) -> Option<Vec<u64>> {
    Fields(body).all(Fields::u64)
}

/// The first block of an index file. The keys follow it, then the pages, and then the page table.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    pub data_size: u64,
    pub packets: u64,
    pub fresh_until_ms: u64,
    pub keys_size: u64,
    pub page_table_offset: u64,
    pub page_table_size: u64,
}

impl Summary {
    pub fn parse(body: &[u8]) -> Option<Self> {
        let mut fields = Fields(body);
        Some(Self {
            data_size: fields.u64()?,
            packets: fields.u64()?,
            fresh_until_ms: fields.u64()?,
            keys_size: fields.u64()?,
            page_table_offset: fields.u64()?,
            page_table_size: fields.u64()?,
        })
    }

    fn encode(&self) -> [[u8; 8]; 6] {
        [
            self.data_size,
            self.packets,
            self.fresh_until_ms,
            self.keys_size,
            self.page_table_offset,
            self.page_table_size,
        ]
        .map(u64::to_le_bytes)
    }

    pub fn index_size(&self) -> u64 {
        self.page_table_offset.saturating_add(self.page_table_size)
    }
}

/// A whole index file, for entries that are sorted by name.
pub fn encode_index(checksums: Checksums, data_size: u64, keys: &[u64], entries: &[Entry]) -> (Summary, Vec<u8>) {
    let mut file = vec![0; SUMMARY_SIZE];
    checksums.append(&keys.iter().flat_map(|key| key.to_le_bytes()).collect::<Vec<_>>(), &mut file);
    let keys_size = (file.len() - SUMMARY_SIZE) as u64;

    let (mut page, mut page_table) = (Vec::new(), Vec::new());
    for (number, entry) in entries.iter().enumerate() {
        if page.is_empty() {
            put_name(entry.group_name.as_name(), &mut page_table);
        }
        entry.encode(&mut page);
        if entries.get(number + 1).is_none_or(|next| page.len() >= PAGE_SIZE && next.group_name != entry.group_name) {
            page_table.extend((file.len() as u64).to_le_bytes());
            page_table.extend(((CHECKSUM_SIZE + page.len()) as u32).to_le_bytes());
            checksums.append(&page, &mut file);
            page.clear();
        }
    }
    let page_table_offset = file.len() as u64;
    checksums.append(&page_table, &mut file);

    let summary = Summary {
        data_size,
        packets: entries.iter().map(|entry| u64::from(entry.run.live.count_ones())).sum(),
        fresh_until_ms: entries.iter().map(|entry| entry.run.fresh_until_ms).max().unwrap_or(0),
        keys_size,
        page_table_offset,
        page_table_size: file.len() as u64 - page_table_offset,
    };
    file[CHECKSUM_SIZE..SUMMARY_SIZE].copy_from_slice(summary.encode().as_flattened());
    checksums.fill(0, &mut file[..SUMMARY_SIZE]);
    (summary, file)
}
