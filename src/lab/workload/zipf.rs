//! The Mandelbrot-Zipf distribution, sampled by Hörmann and Derflinger's rejection-inversion, which
//! needs no table however large the catalog.

use rand::RngExt;

use crate::lab::random::Random;

/// Rank k of 1..=n has the weight (k + plateau)^-alpha. A plateau of 0 is Zipf's law.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Zipf {
    ranks: u64,
    alpha: f64,
    /// 1 + plateau. Weights are divided by the first, so that steep laws keep their precision.
    scale: f64,
    lowest_area: f64,
    highest_area: f64,
}

impl Zipf {
    pub fn new(ranks: u64, alpha: f64, plateau: f64) -> Self {
        let zipf = Self { ranks, alpha, scale: 1.0 + plateau, lowest_area: 0.0, highest_area: 0.0 };
        Self { lowest_area: zipf.area(1.5) - 1.0, highest_area: zipf.area(ranks as f64 + 0.5), ..zipf }
    }

    /// How often `rank` is drawn, relative to rank 1.
    pub fn weight(&self, rank: u64) -> f64 {
        (-self.alpha * self.log_position(rank as f64)).exp()
    }

    pub fn sample(&self, random: &mut Random) -> u64 {
        loop {
            let area = self.lowest_area + random.random::<f64>() * (self.highest_area - self.lowest_area);
            let position = self.position_of(area);
            let rank = ((position + 0.5) as u64).clamp(1, self.ranks);
            // The weight is convex, so the upper half of a rank's interval is always accepted.
            if rank == 1 || position >= rank as f64 || area >= self.area(rank as f64 + 0.5) - self.weight(rank) {
                return rank;
            }
        }
    }

    fn log_position(&self, position: f64) -> f64 {
        ((position - 1.0) / self.scale).ln_1p()
    }

    /// The integral of the weight from 1 to `position`.
    fn area(&self, position: f64) -> f64 {
        let (log, power) = (self.log_position(position), 1.0 - self.alpha);
        self.scale * if power == 0.0 { log } else { (power * log).exp_m1() / power }
    }

    /// The inverse of [`Self::area`].
    fn position_of(&self, area: f64) -> f64 {
        let (area, power) = (area / self.scale, 1.0 - self.alpha);
        let log = if power == 0.0 { area } else { (power * area).max(-1.0).ln_1p() / power };
        1.0 + self.scale * log.exp_m1()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::random;

    const DRAWS: usize = 100_000;

    #[test]
    fn ranks_are_drawn_in_proportion_to_their_weights() {
        let mut random = random::stream(1, "test");
        for (alpha, plateau) in [(0.0, 0.0), (0.8, 0.0), (1.0, 0.0), (1.0, 5.0), (2.5, 0.0), (2.5, 50.0)] {
            let zipf = Zipf::new(20, alpha, plateau);
            let mut counts = [0.0; 20];
            (0..DRAWS).for_each(|_| counts[zipf.sample(&mut random) as usize - 1] += 1.0);
            let weights: Vec<f64> = (1..=20).map(|rank| (f64::from(rank) + plateau).powf(-alpha)).collect();
            let per_weight = DRAWS as f64 / weights.iter().sum::<f64>();
            let expected = weights.iter().map(|weight| weight * per_weight);
            let chi_square: f64 = expected.zip(counts).map(|(want, got)| (got - want).powi(2) / want).sum();
            assert!(chi_square < 44.0, "alpha {alpha}, plateau {plateau}: {chi_square} with 19 degrees of freedom");
        }
    }

    #[test]
    fn a_huge_catalog_has_its_long_tail() {
        let (zipf, mut random) = (Zipf::new(100_000_000, 1.0, 0.0), random::stream(1, "test"));
        let in_head = (0..DRAWS).filter(|_| zipf.sample(&mut random) <= 100_000).count();
        // The ratio of the harmonic numbers of 10^5 and 10^8.
        assert!((in_head as f64 / DRAWS as f64 - 12.090 / 18.998).abs() < 0.005);
    }
}
