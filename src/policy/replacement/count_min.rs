//! TinyLFU's count-min sketch: counters that stop at 15, and are halved after ten requests for each cached packet.
//!
//! A name's four counters are in one processor cache line. Halving only raises the sketch's age, and each line catches
//! up when it is next used.

use crate::sys::memory::prefetch_to_write;

const ROWS: usize = 4;
const COUNTERS_PER_ROW: usize = 15;
const MAX_COUNT: u8 = 15;
const REQUESTS_PER_PACKET: usize = 10;
/// The sketch doubles when the cache holds more than this for each line, and halves at a quarter of it.
const MAX_PACKETS_PER_LINE: usize = 3;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Line {
    counters: [[u8; COUNTERS_PER_ROW]; ROWS],
    age: u32,
}

pub struct CountMin {
    /// Their number is a power of two.
    lines: Vec<Line>,
    /// How often the counters have been halved.
    age: u32,
    requests: usize,
    packets: usize,
}

impl Default for CountMin {
    fn default() -> Self {
        Self { lines: vec![Line::default()], age: 0, requests: 0, packets: 0 }
    }
}

/// A name's counter in each row. The low bits of the hash choose the line, and the top ones the shard.
#[inline]
fn columns(hash: u64) -> [usize; ROWS] {
    let bytes = hash.wrapping_mul(0x9E37_79B9_7F4A_7C15).to_be_bytes();
    std::array::from_fn(|row| (usize::from(bytes[row]) * COUNTERS_PER_ROW) >> 8)
}

#[inline]
fn halved(count: u8, times: u32) -> u8 {
    count >> times.min(7)
}

impl CountMin {
    pub fn memory(&self) -> usize {
        size_of_val(&self.lines[..])
    }

    /// Sizes the sketch for a cache of this many packets. A line that is split gives its counts to both halves.
    #[inline]
    pub fn fit(&mut self, packets: usize) {
        self.packets = packets;
        if packets > self.lines.len() * MAX_PACKETS_PER_LINE {
            self.lines.extend_from_within(..);
        }
        while self.lines.len() > 1 && packets * 4 < self.lines.len() * MAX_PACKETS_PER_LINE {
            self.lines.truncate(self.lines.len() / 2);
            self.lines.shrink_to_fit();
        }
    }

    #[inline]
    fn line_of(&self, hash: u64) -> usize {
        hash as usize & (self.lines.len() - 1)
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch_to_write(self.lines.as_ptr().wrapping_add(self.line_of(hash)));
    }

    #[inline]
    pub fn estimate(&self, hash: u64) -> u8 {
        let line = &self.lines[self.line_of(hash)];
        let least = line.counters.iter().zip(columns(hash)).map(|(row, column)| row[column]).fold(u8::MAX, u8::min);
        halved(least, self.age.wrapping_sub(line.age))
    }

    #[inline]
    pub fn add(&mut self, hash: u64) {
        let count = MAX_COUNT.min(self.estimate(hash) + 1);
        let index = self.line_of(hash);
        let line = &mut self.lines[index];
        if line.age != self.age {
            for counter in line.counters.as_flattened_mut() {
                *counter = halved(*counter, self.age.wrapping_sub(line.age));
            }
            line.age = self.age;
        }
        // A counter that is already higher holds other names' requests, so raising it would only add to their error.
        for (row, column) in line.counters.iter_mut().zip(columns(hash)) {
            row[column] = row[column].max(count);
        }
        self.requests += 1;
        if self.requests > REQUESTS_PER_PACKET * self.packets {
            self.requests /= 2;
            self.age = self.age.wrapping_add(1);
        }
    }
}
