//! Cost-aware caching: Araldo, Rossi and Martignon, "Design and Evaluation of Cost-aware Information Centric
//! Routers". The border router works out the weight; every router behind it reads the cost tag.

use super::{Admission, Factory, Offer};
use crate::policy::Pricing;
use crate::policy::spec::{Descriptor, Parameter};

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "coa",
    summary: "Weigh Data by the price of the link that it came over; multiply it by another policy",
    parameters: &[
        Parameter { name: "kappa", default: "1", help: "the power of the price" },
        Parameter { name: "bits", default: "0", help: "round prices to this many bits; 0 is exact" },
    ],
    build: |params| {
        let pricing =
            Pricing { kappa: params.number("kappa", 0.0..=1000.0)?, bits: params.integer("bits", 0..=32)? as u32 };
        Ok(Factory::new(|_| CostAware).with_pricing(pricing))
    },
};

struct CostAware;

impl Admission for CostAware {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        offer.cost
    }
}
