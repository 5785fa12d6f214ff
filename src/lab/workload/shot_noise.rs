//! The shot noise model: Traverso, Ahmed, Garetto, Giaccone, Leonardi and Niccolini, "Temporal Locality in Today's
//! Content Caching". Objects appear as a Poisson process, and the requests for each are a Poisson process that fades.
//!
//! Time here is in mean gaps between requests.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use rand::RngExt;
use rand_distr::Exp1;

use crate::lab::random::Random;

/// Objects are born from this many lifetimes before the start, so that a run begins in the steady state.
const LEAD_IN: f64 = 12.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct ShotNoise {
    /// The mean age of an object when it is asked for. Its rate falls by a factor of e in this time.
    pub lifetime: f64,
    /// The mean number of requests for an object.
    pub volume: f64,
    /// The index of the Pareto law of those numbers; above 1.
    pub shape: f64,
}

/// An object with a request to come.
struct Shot {
    time: f64,
    object: u64,
    /// How many more requests it can expect after that one.
    remaining: f64,
}

pub(super) struct Shots {
    model: ShotNoise,
    alive: BinaryHeap<Shot>,
    next_birth: f64,
    births: u64,
}

impl Shots {
    pub fn new(model: ShotNoise) -> Self {
        Self { model, alive: BinaryHeap::new(), next_birth: -LEAD_IN * model.lifetime, births: 0 }
    }

    /// The time and the object of the next request.
    pub fn next(&mut self, random: &mut Random) -> (f64, u64) {
        while self.alive.peek().is_none_or(|first| self.next_birth <= first.time) {
            self.add_object(random);
        }
        let mut first = self.alive.peek_mut().expect("the loop ends only if there is one");
        let request = (first.time, first.object);
        if !first.advance(self.model.lifetime, random) {
            PeekMut::pop(first);
        }
        request
    }

    fn add_object(&mut self, random: &mut Random) {
        let ShotNoise { lifetime, volume, shape } = self.model;
        let least_volume = volume * (shape - 1.0) / shape;
        let own_volume = least_volume * (random.sample::<f64, _>(Exp1) / shape).exp();
        // What it was asked before the start of the run is gone.
        let time = self.next_birth.max(0.0);
        let remaining = own_volume * ((self.next_birth - time) / lifetime).exp();
        let mut shot = Shot { time, object: self.births, remaining };
        if shot.advance(lifetime, random) {
            self.alive.push(shot);
        }
        self.births += 1;
        self.next_birth += volume * random.sample::<f64, _>(Exp1);
    }
}

impl Shot {
    /// Draws its next request, if it has one.
    fn advance(&mut self, lifetime: f64, random: &mut Random) -> bool {
        let remaining = self.remaining - random.sample::<f64, _>(Exp1);
        if remaining <= 0.0 {
            return false;
        }
        self.time += lifetime * (self.remaining / remaining).ln();
        self.remaining = remaining;
        true
    }
}

/// The earliest is the greatest.
impl Ord for Shot {
    fn cmp(&self, other: &Self) -> Ordering {
        other.time.total_cmp(&self.time).then(other.object.cmp(&self.object))
    }
}

impl PartialOrd for Shot {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Shot {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Shot {}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn the_rate_volume_and_lifetime_are_the_models_from_the_start() {
        let mut shots = Shots::new(ShotNoise { lifetime: 2000.0, volume: 20.0, shape: 4.0 });
        let random = &mut crate::lab::random::stream(1, "test");
        let requests: Vec<_> = (0..200_000).map(|_| shots.next(random)).collect();
        assert!(requests.is_sorted_by_key(|request| request.0) && requests[0].0 >= 0.0);
        assert!((requests[999].0 / 1000.0 - 1.0).abs() < 0.25, "the first requests come at the full rate");
        assert!((requests[199_999].0 / 200_000.0 - 1.0).abs() < 0.03);

        let mut times = BTreeMap::<u64, Vec<f64>>::new();
        for (time, object) in requests {
            times.entry(object).or_default().push(time);
        }
        assert!((200_000.0 / times.len() as f64 / 20.0 - 1.0).abs() < 0.06);
        // After an object's first request, the others follow at exponential ages.
        let ages: Vec<f64> = times.values().flat_map(|own| own[1..].iter().map(|time| time - own[0])).collect();
        assert!((ages.iter().sum::<f64>() / ages.len() as f64 / 2000.0 - 1.0).abs() < 0.05);
        assert!(shots.alive.len() < 600, "objects without further requests are forgotten");
    }
}
