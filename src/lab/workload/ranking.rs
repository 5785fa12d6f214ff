//! Which object has which rank: a permutation that needs no table, drawn anew at each shuffle.

use rand::RngExt;

use crate::lab::random::Random;

/// Maps rank r, counted from 0, to the object (r * step + offset) mod size.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ranking {
    size: u64,
    step: u64,
    inverse_step: u64,
    offset: u64,
}

impl Ranking {
    pub fn in_order(size: u64) -> Self {
        Self { size, step: 1, inverse_step: 1, offset: 0 }
    }

    pub fn shuffled(size: u64, random: &mut Random) -> Self {
        loop {
            let step = random.random_range(1..=size);
            if let Some(inverse_step) = inverse(step, size) {
                return Self { size, step, inverse_step, offset: random.random_range(0..size) };
            }
        }
    }

    pub fn object_at(&self, rank: u64) -> u64 {
        // The divisions would take longer than the rest of drawing a request.
        if (self.step, self.offset) == (1, 0) {
            return rank;
        }
        (self.product(rank, self.step) + self.offset) % self.size
    }

    pub fn rank_of(&self, object: u64) -> u64 {
        self.product(object + self.size - self.offset, self.inverse_step)
    }

    fn product(&self, a: u64, b: u64) -> u64 {
        (u128::from(a) * u128::from(b) % u128::from(self.size)) as u64
    }
}

/// The inverse of `number` modulo `modulus`, if they are coprime.
fn inverse(number: u64, modulus: u64) -> Option<u64> {
    let (mut remainders, mut factors) = ([i128::from(modulus), i128::from(number)], [0_i128, 1]);
    while remainders[1] != 0 {
        let quotient = remainders[0] / remainders[1];
        remainders = [remainders[1], remainders[0] - quotient * remainders[1]];
        factors = [factors[1], factors[0] - quotient * factors[1]];
    }
    (remainders[0] == 1).then(|| factors[0].rem_euclid(modulus.into()) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shuffle_gives_every_object_one_place() {
        let mut random = crate::lab::random::stream(1, "test");
        for size in [1, 2, 360, 1009] {
            let ranking = Ranking::shuffled(size, &mut random);
            assert!((0..size).all(|rank| ranking.rank_of(ranking.object_at(rank)) == rank));
        }
    }
}
