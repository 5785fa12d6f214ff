//! The admission term of `density`. It only notes what a miss would cost. The replacement that it brings,
//! [`replacement::density`](crate::policy::replacement::density), weighs each newcomer against a victim.

use super::miss_cost::{COST, CostSettings, MIN_COST, MissCost, SMOOTHING};
use super::{Admission, Factory, Offer};
use crate::policy::replacement;
use crate::policy::spec::Descriptor;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "density",
    summary: "Keep what has the most expected hits for its size, times its cost; it brings its own replacement",
    parameters: &[COST, SMOOTHING],
    build: |params| {
        let cost = CostSettings::read(params)?;
        Ok(Factory::new(move |shard| NoteCost(cost.for_shard(shard)))
            .with_replacement(replacement::density::DESCRIPTOR.name))
    },
};

struct NoteCost(MissCost);

impl Admission for NoteCost {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        offer.note = self.0.of(offer).max(MIN_COST);
        1.0
    }

    fn memory(&self) -> usize {
        self.0.memory()
    }
}
