//! Counts of the names that are asked for most. A name's hash chooses one cache line, which is a Misra-Gries
//! summary of 16 fingerprints. Count-min counters confined to one line collide with popular names too often.
//!
//! Halving is O(1): it only raises the sketch's age, and each line catches up when it is next used.

use crate::sys::memory::lanes_equal;
use crate::table::SparseArray;

const LANES: usize = 16;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Line {
    fingerprints: [[u16; 8]; 2],
    counts: [u8; LANES],
    age: u32,
    /// Where the search for a lane to reuse starts, so that a newcomer stays as long as it can.
    hand: u32,
}

impl Line {
    #[inline(always)]
    fn lane(&self, fingerprint: u16) -> Option<usize> {
        let lanes = u16::from_le_bytes([0, 1].map(|half| lanes_equal(&self.fingerprints[half], fingerprint)));
        (lanes != 0).then(|| lanes.trailing_zeros() as usize)
    }

    /// Gives a newcomer the lane of a name that was seen once at most. If there is none, the lowest count falls.
    #[inline(always)]
    fn enter(&mut self, fingerprint: u16) {
        let mut lanes = (0..LANES).map(|step| (self.hand as usize + step) % LANES);
        match lanes.find(|lane| self.counts[*lane] <= 1) {
            Some(lane) => {
                self.fingerprints[lane / 8][lane % 8] = fingerprint;
                self.counts[lane] = 1;
                self.hand = lane as u32 + 1;
            }
            None => {
                if let Some(lowest) = self.counts.iter_mut().min() {
                    *lowest -= 1;
                }
            }
        }
    }
}

pub struct Sketch {
    lines: SparseArray<Line>,
    /// How often it has been halved.
    age: u32,
}

/// The low half of the hash chooses the line.
#[inline]
fn fingerprint(hash: u64) -> u16 {
    (hash >> 32) as u16
}

#[inline]
fn halved(count: u8, times: u32) -> u8 {
    count.checked_shr(times).unwrap_or(0)
}

impl Sketch {
    /// It grows with use up to `bytes`, or to one line if that is more.
    pub fn new(bytes: usize) -> Self {
        Self { lines: SparseArray::new((bytes / size_of::<Line>()).max(1)), age: 0 }
    }

    pub fn memory(&self) -> usize {
        self.lines.memory()
    }

    #[inline]
    fn position(&self, hash: u64) -> usize {
        ((u64::from(hash as u32) * self.lines.len() as u64) >> 32) as usize
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.lines.prefetch(self.position(hash));
    }

    #[inline(always)]
    pub fn add(&mut self, hash: u64) {
        let line = self.lines.get_or_default(self.position(hash));
        if line.age != self.age {
            line.counts = line.counts.map(|count| halved(count, self.age.wrapping_sub(line.age)));
            line.age = self.age;
        }
        match line.lane(fingerprint(hash)) {
            Some(lane) => line.counts[lane] = line.counts[lane].saturating_add(1),
            None => line.enter(fingerprint(hash)),
        }
    }

    #[inline(always)]
    pub fn count(&self, hash: u64) -> u8 {
        let Some(line) = self.lines.get(self.position(hash)) else { return 0 };
        line.lane(fingerprint(hash)).map_or(0, |lane| halved(line.counts[lane], self.age.wrapping_sub(line.age)))
    }

    pub fn halve(&mut self) {
        self.age = self.age.wrapping_add(1);
    }

    pub fn clear(&mut self) {
        self.age = self.age.wrapping_add(u8::BITS);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_popular_name_keeps_its_exact_count_among_many_others_until_it_is_halved() {
        let (mut sketch, popular) = (Sketch::new(64), 7 << 32);
        for other in 100..2100 {
            sketch.add(other << 32);
            if other % 10 == 0 {
                sketch.add(popular);
            }
        }
        assert_eq!([popular, 100 << 32, 2099 << 32].map(|hash| sketch.count(hash)), [200, 0, 1]);
        sketch.halve();
        sketch.add(popular);
        assert_eq!(sketch.count(popular), 101);
        sketch.clear();
        assert_eq!(sketch.count(popular), 0);
    }

    #[test]
    fn it_grows_with_use_and_keeps_to_its_bytes() {
        let (mut sketch, bytes) = (Sketch::new(4 << 20), 4 << 20);
        for (names, allowed) in [(0, bytes / 500), (1000, bytes / 20), (200_000, bytes + bytes / 500)] {
            (0..names).for_each(|name: u64| sketch.add(name.wrapping_mul(0x9E37_79B9_7F4A_7C15)));
            assert!(sketch.memory() <= allowed, "{} bytes for {names} names", sketch.memory());
        }
        assert!(sketch.memory() >= bytes);
    }
}
