//! Binary traces: libCacheSim's oracleGeneral, and plain keys.

use std::io::Read;

use super::builder::{Builder, Entry};
use crate::text::FileError;

pub(super) const UNKNOWN_FORMAT: &str = "this is a binary file of no known format; if it holds nothing but keys, give their width, as in workload.format = \"keys32\"";

const ORACLE_GENERAL_BYTES: usize = 24;
const RECORDS_PER_READ: u64 = 8192;
/// No trace has this many requests.
const MAX_NEXT_ACCESS: i64 = 1 << 44;

/// A record of oracleGeneral. Its fields are little-endian, in this order.
struct OracleGeneral {
    seconds: u32,
    object: [u8; 8],
    size: u32,
    /// The number of the next request for the object; -1 or the largest number if there is none.
    next_access: i64,
}

impl OracleGeneral {
    fn parse(record: &[u8]) -> Self {
        fn field<const N: usize>(record: &[u8], at: usize) -> [u8; N] {
            std::array::from_fn(|index| record[at + index])
        }
        Self {
            seconds: u32::from_le_bytes(field(record, 0)),
            object: field(record, 4),
            size: u32::from_le_bytes(field(record, 12)),
            next_access: i64::from_le_bytes(field(record, 16)),
        }
    }
}

/// The format has no mark, but each request points to a later one or to none, and few go back in time.
pub(super) fn is_oracle_general(start: &[u8]) -> bool {
    let records: Vec<_> = start.chunks_exact(ORACLE_GENERAL_BYTES).map(OracleGeneral::parse).collect();
    let points_ahead = |(index, record): (i64, &OracleGeneral)| {
        matches!(record.next_access, -1 | i64::MAX) || (index + 1..MAX_NEXT_ACCESS).contains(&record.next_access)
    };
    let steps_back = records.windows(2).filter(|pair| pair[1].seconds < pair[0].seconds).count();
    !records.is_empty() && (0..).zip(&records).all(points_ahead) && steps_back <= records.len() / 10
}

pub(super) fn read_oracle_general(input: impl Read, builder: &mut Builder<'_>) -> Result<(), FileError> {
    for_each_record(input, ORACLE_GENERAL_BYTES, builder.file, |bytes| {
        let record = OracleGeneral::parse(bytes);
        let nanos = i128::from(record.seconds) * 1_000_000_000;
        builder.add(Entry { object: &record.object, nanos: Some(nanos), client: None, size: record.size.into() })
    })
}

/// Keys are only compared, so their byte order does not matter.
pub(super) fn read_keys(input: impl Read, width: usize, builder: &mut Builder<'_>) -> Result<(), FileError> {
    for_each_record(input, width, builder.file, |object| {
        builder.add(Entry { object, nanos: None, client: None, size: 0 })
    })
}

fn for_each_record(
    mut input: impl Read,
    width: usize,
    file: &str,
    mut visit: impl FnMut(&[u8]) -> Result<(), String>,
) -> Result<(), FileError> {
    let mut bytes = Vec::new();
    loop {
        bytes.clear();
        let read = input.by_ref().take(RECORDS_PER_READ * width as u64).read_to_end(&mut bytes);
        if read.map_err(|error| FileError::new(file, format!("cannot read it: {error}")))? == 0 {
            return Ok(());
        }
        if !bytes.len().is_multiple_of(width) {
            return Err(FileError::new(
                file,
                format!("ends within a record of {width} bytes; it is cut short, or in another format"),
            ));
        }
        for record in bytes.chunks_exact(width) {
            visit(record).map_err(|cause| FileError::new(file, cause))?;
        }
    }
}
