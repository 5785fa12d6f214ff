//! Seeded randomness: the only kind that the core has.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// A stream of random numbers that follows from a seed.
#[derive(Clone, Debug)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    /// Streams of one seed are independent, so one part's draws never shift another's.
    pub(crate) fn new(seed: u64, part: &str, instance: usize) -> Self {
        let seed = xxhash_rust::xxh3::xxh3_64_with_seed(part.as_bytes(), seed);
        Self(Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_add(instance as u64)))
    }

    /// A number from 0 up to, but not including, 1.
    #[inline]
    pub fn unit(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// True with this probability. A certain outcome draws nothing.
    #[inline]
    pub fn chance(&mut self, probability: f64) -> bool {
        probability >= 1.0 || (probability > 0.0 && self.unit() < probability)
    }

    /// A number below `bound`, or 0 if that is 0.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.0.next_u64()) * bound as u128) >> 64) as usize
    }

    pub(crate) fn nonce(&mut self) -> u32 {
        self.0.next_u32()
    }
}
