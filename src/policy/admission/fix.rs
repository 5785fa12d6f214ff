//! A fixed probability: the papers' FIX, Unif and LCP.

use super::{Admission, Factory, Offer};
use crate::policy::spec::{Descriptor, Parameter};

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "fix",
    summary: "Keep Data with a fixed probability",
    parameters: &[Parameter { name: "p", default: "0.01", help: "the probability" }],
    build: |params| {
        let p = params.number("p", 0.0..=1.0)?;
        Ok(Factory::new(move |_| Fixed(p)))
    },
};

struct Fixed(f64);

impl Admission for Fixed {
    fn weight(&mut self, _: &mut Offer<'_>) -> f64 {
        self.0
    }
}
