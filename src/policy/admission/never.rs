//! Forward without keeping anything.

use super::{Admission, Factory, Offer};
use crate::policy::spec::Descriptor;

pub const DESCRIPTOR: Descriptor<Factory> =
    Descriptor { name: "never", summary: "Keep nothing", parameters: &[], build: |_| Ok(Factory::new(|_| Never)) };

struct Never;

impl Admission for Never {
    fn weight(&mut self, _: &mut Offer<'_>) -> f64 {
        0.0
    }
}
