//! A count-min sketch with conservative update, in which a name's four counters share one cache line.
//!
//! Halving is O(1): it only raises the sketch's age, and each line catches up when it is next used.

const ROWS: usize = 4;
const WIDTH: usize = 15;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Line {
    counters: [u8; ROWS * WIDTH],
    age: u32,
}

pub struct Sketch {
    lines: Box<[Line]>,
    /// How often it has been halved.
    age: u32,
}

/// One counter in each row. The low half of the hash chose the line, and the product mixes in the rest.
#[inline(always)]
fn places(hash: u64) -> [usize; ROWS] {
    let bytes = hash.wrapping_mul(0x9E37_79B9_7F4A_7C15).to_be_bytes();
    std::array::from_fn(|row| row * WIDTH + ((usize::from(bytes[row]) * WIDTH) >> 8))
}

impl Sketch {
    /// It takes at most `bytes`, but at least one line.
    pub fn new(bytes: usize) -> Self {
        let line = Line { counters: [0; _], age: 0 };
        Self { lines: vec![line; (bytes / size_of::<Line>()).max(1)].into(), age: 0 }
    }

    #[inline(always)]
    fn position(&self, hash: u64) -> usize {
        ((u64::from(hash as u32) * self.lines.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    pub fn line(&self, hash: u64) -> &Line {
        &self.lines[self.position(hash)]
    }

    #[inline(always)]
    pub fn add(&mut self, hash: u64) {
        let line = &mut self.lines[self.position(hash)];
        if line.age != self.age {
            let halvings = self.age.wrapping_sub(line.age).min(8);
            line.counters.iter_mut().for_each(|counter| *counter = (u16::from(*counter) >> halvings) as u8);
            line.age = self.age;
        }
        let places = places(hash);
        let raised = places.iter().fold(u8::MAX, |least, place| least.min(line.counters[*place])).saturating_add(1);
        places.iter().for_each(|place| line.counters[*place] = line.counters[*place].max(raised));
    }

    #[inline(always)]
    pub fn count(&self, hash: u64) -> u8 {
        let line = self.line(hash);
        let least = places(hash).iter().fold(u8::MAX, |least, place| least.min(line.counters[*place]));
        (u16::from(least) >> self.age.wrapping_sub(line.age).min(8)) as u8
    }

    pub fn halve(&mut self, times: u32) {
        self.age = self.age.wrapping_add(times);
    }
}
