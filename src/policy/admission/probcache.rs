//! ProbCache: equation 3 of Psaras, Chai and Pavlou, "Probabilistic In-Network Content Caching for
//! Information-Centric Networks", for caches of one size.

use super::{Admission, Factory, Offer};
use crate::policy::spec::{Parameter, Row};

pub const ROW: Row<Factory> = Row {
    name: "probcache",
    summary: "Keep Data by the room left on its path and by nearness to the client",
    parameters: &[Parameter { name: "window", default: "10", help: "the paper's target time window" }],
    build: |params| {
        let window = params.number("window", 0.001..=1e9)?;
        Ok(Factory::new(move |_| ProbCache { window }))
    },
};

struct ProbCache {
    window: f64,
}

impl Admission for ProbCache {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let (x, c) = (f64::from(offer.x), f64::from(offer.c));
        (c - x + 1.0) * x / (self.window * c)
    }
}
