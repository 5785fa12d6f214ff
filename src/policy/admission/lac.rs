//! Latency-aware caching: equation 1 of Carofiglio, Mekinda and Muscariello, "FOCAL: Forwarding and Caching with
//! Latency awareness in Information-Centric Networking".

use super::{Admission, Factory, Offer};
use crate::policy::SpecError;
use crate::policy::spec::{Descriptor, Parameter, Params};

pub const EPSILON: Parameter =
    Parameter { name: "epsilon", default: "0.001", help: "the probability for Data of average latency" };

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "lac",
    summary: "Keep Data with a probability that grows with the time it took to fetch",
    parameters: &[EPSILON],
    build: |params| {
        let lac = Lac::new(params)?;
        Ok(Factory::new(move |_| lac))
    },
};

/// The paper's moving averages have 0.9 on the past.
pub const NEW_SAMPLE_SHARE: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Lac {
    pub epsilon: f64,
    /// The moving average of the latency of cached Data is `weighted_seconds / weight`.
    weighted_seconds: f64,
    weight: f64,
}

impl Lac {
    pub fn new(params: &Params) -> Result<Self, SpecError> {
        Ok(Self { epsilon: params.number(EPSILON.name, 0.0..=1.0)?, weighted_seconds: 0.0, weight: 0.0 })
    }

    /// Equation 1, for Data that took this long.
    pub fn probability(&self, seconds: f64) -> f64 {
        if self.weighted_seconds == 0.0 {
            return self.epsilon;
        }
        (self.epsilon * seconds * self.weight / self.weighted_seconds).min(1.0)
    }

    /// The paper averages over cached Data only. A term never learns whether Data was kept, so each sample counts
    /// by its probability of that, which gives the same average in expectation.
    pub fn add_sample(&mut self, seconds: f64, probability: f64) {
        let share = NEW_SAMPLE_SHARE * probability;
        self.weighted_seconds += share * (seconds - self.weighted_seconds);
        self.weight += share * (1.0 - self.weight);
    }
}

impl Admission for Lac {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let Some(seconds) = offer.latency().map(|latency| latency.as_secs_f64()) else { return self.epsilon };
        let probability = self.probability(seconds);
        self.add_sample(seconds, probability);
        probability
    }
}
