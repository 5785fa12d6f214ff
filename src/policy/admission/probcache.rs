//! ProbCache: equation 3 of Psaras, Chai and Pavlou, "Probabilistic In-Network Caching for
//! Information-Centric Networks", for caches of one size.

use super::{Admission, Factory, Offer};
use crate::policy::SpecError;
use crate::policy::spec::{Descriptor, Parameter, Params};

pub const WINDOW: Parameter = Parameter { name: "window", default: "10", help: "the paper's target time window" };

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "probcache",
    summary: "Keep Data by the room left on its path and by nearness to the client",
    parameters: &[WINDOW],
    build: |params| {
        let window = window(params)?;
        Ok(Factory::new(move |_| ProbCache { window }))
    },
};

pub fn window(params: &Params) -> Result<f64, SpecError> {
    params.number(WINDOW.name, 0.001..=1e9)
}

struct ProbCache {
    window: f64,
}

impl Admission for ProbCache {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let (x, c) = (f64::from(offer.x), f64::from(offer.c));
        (c - x + 1.0) * x / (self.window * c)
    }
}
