//! ProbCache+: equations 4 and 5 of Psaras, Chai and Pavlou, "Probabilistic In-Network Caching for
//! Information-Centric Networks", for caches that grow towards one end of the path.

use super::probcache::{WINDOW, window};
use super::{Admission, Factory, Offer};
use crate::policy::spec::{Descriptor, Parameter};

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "probcache-plus",
    summary: "As probcache, for caches that grow towards the edge or the core",
    parameters: &[
        Parameter { name: "bigger", default: "edge", help: "where caches are larger: edge or core" },
        Parameter {
            name: "size",
            default: "auto",
            help: "this cache over the smallest; auto is its place on the path",
        },
        WINDOW,
    ],
    build: |params| {
        let bigger = params.choice("bigger", &[("edge", End::Edge), ("core", End::Core)])?;
        let size = if params.text("size") == "auto" { None } else { Some(params.number("size", 0.001..=1e9)?) };
        let window = window(params)?;
        Ok(Factory::new(move |_| ProbCachePlus { bigger, size, window }))
    },
};

#[derive(Clone, Copy)]
enum End {
    Edge,
    Core,
}

struct ProbCachePlus {
    bigger: End,
    /// The paper's N_x, in units of the smallest cache.
    size: Option<f64>,
    window: f64,
}

impl Admission for ProbCachePlus {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let (x, c) = (f64::from(offer.x), f64::from(offer.c));
        let remaining = c - x + 1.0;
        let sum_of_positions = remaining * (remaining + 1.0) / 2.0;
        // The paper's caches grow by one unit with each step towards the larger end.
        let (path_capacity, size_by_position) = match self.bigger {
            End::Edge => (remaining * c - sum_of_positions, x),
            End::Core => (sum_of_positions, remaining),
        };
        // Equation 5 gives a path of one cache no capacity at all, but it has at least that of the smallest cache.
        let times_in = path_capacity.max(1.0) / (self.window * self.size.unwrap_or(size_by_position));
        times_in * x / c
    }
}
