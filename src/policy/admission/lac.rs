//! Latency-aware caching: equation 1 of Carofiglio, Mekinda and Muscariello, "FOCAL: Forwarding and Caching with
//! Latency awareness in Information-Centric Networking".

use super::{Admission, Factory, Offer};
use crate::policy::SpecError;
use crate::policy::spec::{Parameter, Params, Row};

pub const EPSILON: Parameter =
    Parameter { name: "epsilon", default: "0.001", help: "the probability for Data of average latency" };

pub const ROW: Row<Factory> = Row {
    name: "lac",
    summary: "Keep Data with a probability that grows with the time it took to fetch",
    parameters: &[EPSILON],
    build: |params| {
        let lac = Lac::new(params)?;
        Ok(Factory::new(move |_| lac))
    },
};

/// The paper's moving average, which has 0.9 on the past.
pub fn averaged(past: f64, sample: f64) -> f64 {
    0.9 * past + 0.1 * sample
}

#[derive(Clone, Copy)]
pub struct Lac {
    epsilon: f64,
    mean_seconds: Option<f64>,
}

impl Lac {
    pub fn new(params: &Params) -> Result<Self, SpecError> {
        Ok(Self { epsilon: params.number(EPSILON.name, 0.0..=1.0)?, mean_seconds: None })
    }
}

impl Admission for Lac {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let Some(seconds) = offer.latency().map(|latency| latency.as_secs_f64()) else { return self.epsilon };
        let mean = self.mean_seconds.unwrap_or(seconds);
        self.mean_seconds = Some(averaged(mean, seconds));
        if mean > 0.0 { (self.epsilon * seconds / mean).min(1.0) } else { self.epsilon }
    }
}
