//! ProbCache+: equations 4 and 5 of Psaras, Chai and Pavlou, "Probabilistic In-Network Caching for
//! Information-Centric Networks", for caches that grow towards one end of the path.

use super::probcache::{WINDOW, window};
use super::{Admission, Factory, Offer};
use crate::policy::spec::{Parameter, Row};

pub const ROW: Row<Factory> = Row {
    name: "probcache-plus",
    summary: "As probcache, for caches that grow towards the edge or the core",
    parameters: &[Parameter { name: "bigger", default: "edge", help: "where caches are larger: edge or core" }, WINDOW],
    build: |params| {
        let bigger = params.choice("bigger", &[("edge", End::Edge), ("core", End::Core)])?;
        let window = window(params)?;
        Ok(Factory::new(move |_| ProbCachePlus { bigger, window }))
    },
};

#[derive(Clone, Copy)]
enum End {
    Edge,
    Core,
}

struct ProbCachePlus {
    bigger: End,
    window: f64,
}

impl Admission for ProbCachePlus {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let (x, c) = (f64::from(offer.x), f64::from(offer.c));
        let remaining = c - x + 1.0;
        let sum_of_positions = remaining * (remaining + 1.0) / 2.0;
        let room = match self.bigger {
            End::Edge => remaining * c - sum_of_positions,
            End::Core => sum_of_positions,
        };
        room * x / (self.window * c)
    }
}
