//! One cache under independent requests: Che, Tung and Wang's approximation for LRU, as Martina,
//! Garetto and Leonardi extend it to FIFO, random replacement and admission with a probability.

/// A characteristic time that stands for "never evicts".
pub(super) const NEVER_EVICTS: f64 = 1e250;
const PRECISION: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
pub(super) struct Cache {
    pub capacity: f64,
    /// The probability that it keeps a chunk that it missed.
    pub admission: f64,
    /// Whether a hit postpones a chunk's eviction, as in LRU.
    pub is_lru: bool,
}

impl Cache {
    /// The probability that it holds a chunk that is asked for at `rate`, if an untouched chunk stays for `time`.
    #[inline]
    pub fn presence(&self, rate: f64, time: f64) -> f64 {
        let requests = rate * time;
        let odds = self.admission * if self.is_lru { requests.min(200.0).exp_m1() } else { requests };
        odds / (1.0 + odds)
    }

    /// The time with which it is exactly full, searched from `guess`. `demand` gives each class's
    /// number of chunks and their rate.
    pub fn characteristic_time(&self, demand: impl Iterator<Item = (f64, f64)> + Clone, guess: f64) -> f64 {
        let asked_for: f64 = demand.clone().filter(|(_, rate)| *rate > 0.0).map(|(chunks, _)| chunks).sum();
        if self.capacity == 0.0 || self.admission == 0.0 {
            return 0.0;
        } else if asked_for <= self.capacity * (1.0 + PRECISION) {
            return NEVER_EVICTS;
        }
        let excess = |log_time: f64| {
            let time = log_time.exp();
            (demand.clone().map(|(chunks, rate)| chunks * self.presence(rate, time)).sum::<f64>() / self.capacity).ln()
        };
        let start = if guess > 0.0 && guess < NEVER_EVICTS { guess } else { self.capacity };
        rising_root(excess, start.ln(), NEVER_EVICTS.ln()).exp()
    }
}

/// Where a rising function is 0, within ±`bound`: the secant method, kept inside a shrinking bracket.
fn rising_root(function: impl Fn(f64) -> f64, start: f64, bound: f64) -> f64 {
    let (mut low, mut high, mut at, mut slope) = (-bound, bound, start, 1.0);
    let mut value = function(at);
    for _ in 0..200 {
        if value.abs() < PRECISION || high - low < PRECISION {
            break;
        }
        if value < 0.0 {
            low = at;
        } else {
            high = at;
        }
        let secant = at - value / slope;
        let next = if low < secant && secant < high { secant } else { (low + high) / 2.0 };
        let next_value = function(next);
        slope = (next_value - value) / (next - at);
        at = next;
        value = next_value;
    }
    at
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_characteristic_time_fills_the_cache() {
        for (alpha, admission, is_lru) in [(0.0, 1.0, true), (1.0, 1e-6, true), (8.0, 1.0, true), (0.8, 0.5, false)] {
            let cache = Cache { capacity: 100.0, admission, is_lru };
            let demand = (1..=1000).map(|rank| (1.0, f64::from(rank).powf(-alpha)));
            let time = cache.characteristic_time(demand.clone(), 0.0);
            let held: f64 = demand.map(|(_, rate)| cache.presence(rate, time)).sum();
            assert!((held - 100.0).abs() < 1e-4, "alpha {alpha}: {held}");
        }
    }
}
