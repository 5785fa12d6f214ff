//! Reads whole tables of an SQLite file (<https://www.sqlite.org/fileformat2.html>). That is all that ndnsec's keychain
//! needs, and spares every user of the crate SQLite's C code.

use std::collections::HashSet;

const MAGIC: &[u8] = b"SQLite format 3\0";
const FILE_HEADER_SIZE: usize = 100;
const INTERIOR_PAGE: u8 = 5;
const LEAF_PAGE: u8 = 13;
const MAX_COLUMNS: usize = 64;

#[derive(Debug, PartialEq)]
pub enum Value {
    Integer(u64),
    /// Text or a blob.
    Bytes(Vec<u8>),
    Other,
}

impl Value {
    pub fn bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }
}

pub struct Row {
    pub id: u64,
    pub values: Vec<Value>,
}

/// Every method gives `None` for a damaged file.
pub struct Database<'a> {
    bytes: &'a [u8],
    page_size: usize,
    usable_size: usize,
}

impl<'a> Database<'a> {
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let page_size = match number(bytes.strip_prefix(MAGIC)?, 0, 2)? {
            1 => 65_536,
            size => size,
        };
        let usable_size = page_size.checked_sub(number(bytes, 20, 1)?).filter(|size| *size >= 480)?;
        Some(Self { bytes, page_size, usable_size })
    }

    pub fn table(&self, name: &str) -> Option<Vec<Row>> {
        let root = self.rows(1)?.into_iter().find_map(|row| match &row.values[..] {
            [kind, table, _, Value::Integer(root), ..] => {
                (kind.bytes()? == b"table" && table.bytes()? == name.as_bytes()).then_some(*root)
            }
            _ => None,
        });
        self.rows(root?.try_into().ok()?)
    }

    /// No page is read twice, so a damaged file cannot lead in circles.
    fn page(&self, page: usize, seen: &mut HashSet<usize>) -> Option<&'a [u8]> {
        let start = page.checked_sub(1)?.checked_mul(self.page_size)?;
        self.bytes.get(start..)?.get(..self.usable_size).filter(|_| seen.insert(page))
    }

    fn rows(&self, root: usize) -> Option<Vec<Row>> {
        let (mut rows, mut to_read, mut seen) = (Vec::new(), vec![root], HashSet::new());
        // Cells may not overlap, so a file holds no more than its size.
        let mut bytes_left = self.bytes.len();
        while let Some(page_number) = to_read.pop() {
            let page = self.page(page_number, &mut seen)?;
            let header = &page[if page_number == 1 { FILE_HEADER_SIZE } else { 0 }..];
            let cell = |pointers: usize, index: usize| page.get(number(header, pointers + 2 * index, 2)?..);
            let cells = 0..number(header, 3, 2)?;
            match header[0] {
                INTERIOR_PAGE => {
                    to_read.push(number(header, 8, 4)?);
                    for index in cells.rev() {
                        to_read.push(number(cell(12, index)?, 0, 4)?);
                    }
                }
                LEAF_PAGE => {
                    for index in cells {
                        let (id, payload) = self.payload(cell(8, index)?, &mut seen)?;
                        bytes_left = bytes_left.checked_sub(payload.len() + 4)?;
                        rows.push(Row { id, values: record(&payload)? });
                    }
                }
                _ => return None,
            }
        }
        Some(rows)
    }

    /// A row's id and record, of which the cell holds the start and overflow pages the rest.
    fn payload(&self, mut cell: &[u8], seen: &mut HashSet<usize>) -> Option<(u64, Vec<u8>)> {
        let size = usize::try_from(varint(&mut cell)?).ok()?;
        let id = varint(&mut cell)?;
        let max_local = self.usable_size - 35;
        if size <= max_local {
            return Some((id, cell.get(..size)?.to_vec()));
        }
        let min_local = (self.usable_size - 12) * 32 / 255 - 23;
        let local = min_local + (size - min_local) % (self.usable_size - 4);
        let local = if local <= max_local { local } else { min_local };
        let mut payload = cell.get(..local)?.to_vec();
        let mut next = number(cell, local, 4)?;
        while payload.len() < size {
            let page = self.page(next, seen)?;
            next = number(page, 0, 4)?;
            payload.extend(page[4..].iter().take(size - payload.len()));
        }
        Some((id, payload))
    }
}

fn record(payload: &[u8]) -> Option<Vec<Value>> {
    let (mut header, mut body) = payload.split_at_checked(varint(&mut &*payload)?.try_into().ok()?)?;
    varint(&mut header)?;
    let mut values = Vec::new();
    while !header.is_empty() && values.len() < MAX_COLUMNS {
        let kind = usize::try_from(varint(&mut header)?).ok()?;
        let size = [0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0].get(kind).copied().unwrap_or_else(|| (kind - 12) / 2);
        let bytes = body.split_off(..size)?;
        values.push(match kind {
            1..=6 => Value::Integer(number(bytes, 0, size)? as u64),
            8 | 9 => Value::Integer(kind as u64 - 8),
            12.. => Value::Bytes(bytes.to_vec()),
            _ => Value::Other,
        });
    }
    Some(values)
}

/// Big-endian.
fn number(bytes: &[u8], at: usize, size: usize) -> Option<usize> {
    Some(bytes.get(at..at + size)?.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        number = number << 7 | u64::from(byte & 0x7F);
        if byte < 0x80 {
            return Some(number);
        }
    }
    Some(number << 8 | u64::from(*bytes.split_off_first()?))
}
