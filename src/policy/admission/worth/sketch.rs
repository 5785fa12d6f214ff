//! Counts of the names that are asked for most. A name's hash chooses one cache line, which is a Misra-Gries
//! summary of 16 fingerprints. Count-min counters confined to one line collide with popular names too often.
//!
//! Halving is O(1): it only raises the sketch's age, and each line catches up when it is next used.

use crate::sys::memory::{lanes_equal, prefetch};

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
                (self.fingerprints[lane / 8][lane % 8], self.counts[lane]) = (fingerprint, 1);
                self.hand = lane as u32 + 1;
            }
            None => self.counts.iter_mut().min().into_iter().for_each(|count| *count -= 1),
        }
    }
}

pub struct Sketch {
    lines: Box<[Line]>,
    /// How often it has been halved.
    age: u32,
}

/// The low half of the hash chooses the line.
#[inline(always)]
fn fingerprint(hash: u64) -> u16 {
    (hash >> 32) as u16
}

#[inline(always)]
fn halved(count: u8, times: u32) -> u8 {
    count.checked_shr(times).unwrap_or(0)
}

impl Sketch {
    /// It takes at most `bytes`, but at least one line.
    pub fn new(bytes: usize) -> Self {
        Self { lines: vec![Line::default(); (bytes / size_of::<Line>()).max(1)].into(), age: 0 }
    }

    #[inline(always)]
    fn position(&self, hash: u64) -> usize {
        ((u64::from(hash as u32) * self.lines.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch(self.lines.as_ptr().wrapping_add(self.position(hash)));
    }

    #[inline(always)]
    pub fn add(&mut self, hash: u64) {
        let line = &mut self.lines[self.position(hash)];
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
        let line = &self.lines[self.position(hash)];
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
    fn it_keeps_to_its_bytes() {
        assert_eq!(size_of_val(&*Sketch::new(6000).lines), 93 * 64);
    }
}
