//! Leave a copy down: each request brings a copy one cache closer to the client. The upstream copy stays.

use super::{Admission, Factory, Offer};
use crate::policy::spec::Descriptor;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "lcd",
    summary: "Keep Data in the first cache below its source",
    parameters: &[],
    build: |_| Ok(Factory::new(|_| CopyDown)),
};

struct CopyDown;

impl Admission for CopyDown {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        f64::from(offer.x == 1)
    }
}
