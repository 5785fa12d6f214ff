//! Betweenness: Chai, He, Psaras and Pavlou, "Cache Less for More in Information-Centric Networks". The Interest
//! collects the highest centrality on its path, and the Data brings it back.

use super::{Admission, Factory, Offer};
use crate::policy::spec::Descriptor;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "btw",
    summary: "Keep Data in the most central cache on its path",
    parameters: &[],
    build: |_| Ok(Factory::new(|_| MostCentral)),
};

struct MostCentral;

impl Admission for MostCentral {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        f64::from(offer.most_central)
    }
}
