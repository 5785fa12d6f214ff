//! A delay-based window in the manner of RAAQM: Carofiglio, Gallo, Muscariello, Papalini and Wang, "Optimal Multipath
//! Congestion Control and Request Forwarding in Information-Centric Networks". The constants are hICN's defaults.
//!
//! Each Data shrinks the window with a probability that grows with its route's queueing delay.

use std::collections::VecDeque;

/// What a decrease leaves of the window.
pub(super) const DECREASE: f64 = 0.8;
/// The round trips of one route that its least and greatest are taken over.
const SAMPLES: usize = 30;
const MIN_PROBABILITY: f64 = 1e-5;
const MAX_PROBABILITY: f64 = 0.2;

/// The recent round trips of each route that has served one transfer.
#[derive(Debug, Default)]
pub(super) struct RouteDelays(Vec<(u32, VecDeque<f64>)>);

impl RouteDelays {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Takes a round trip on this route, and gives the probability of a decrease.
    pub fn add(&mut self, route: u32, round_trip: f64) -> f64 {
        let position = self.0.iter().position(|(known, _)| *known == route).unwrap_or_else(|| {
            self.0.push((route, VecDeque::with_capacity(SAMPLES)));
            self.0.len() - 1
        });
        let samples = &mut self.0[position].1;
        if samples.len() == SAMPLES {
            samples.pop_front();
        }
        samples.push_back(round_trip);
        let least = samples.iter().copied().fold(f64::INFINITY, f64::min);
        let greatest = samples.iter().copied().fold(0.0, f64::max);
        if greatest == least {
            return MIN_PROBABILITY;
        }
        MIN_PROBABILITY + (MAX_PROBABILITY - MIN_PROBABILITY) * (round_trip - least) / (greatest - least)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_probability_follows_the_delay_within_each_routes_own_recent_range() {
        let mut delays = RouteDelays::default();
        assert_eq!([10.0, 30.0, 10.0].map(|rtt| delays.add(1, rtt)), [MIN_PROBABILITY, 0.2, MIN_PROBABILITY]);
        assert!((delays.add(1, 20.0) - 0.1).abs() < 1e-4);
        assert_eq!(delays.add(2, 100.0), MIN_PROBABILITY, "a longer route is not a congested one");
        let later: Vec<f64> = (0..SAMPLES).map(|_| delays.add(1, 30.0)).collect();
        assert_eq!((later[0], later[SAMPLES - 1]), (0.2, MIN_PROBABILITY));
    }
}
