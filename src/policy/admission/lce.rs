//! Leave a copy everywhere, as NFD does.

use super::{Admission, Factory, Offer};
use crate::policy::spec::Descriptor;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "lce",
    summary: "Keep everything",
    parameters: &[],
    build: |_| Ok(Factory::new(|_| Everywhere)),
};

struct Everywhere;

impl Admission for Everywhere {
    fn weight(&mut self, _: &mut Offer<'_>) -> f64 {
        1.0
    }
}
