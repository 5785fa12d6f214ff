//! 2-LRU: Martina, Garetto and Leonardi, "A Unified Approach to the Performance Analysis of Caching Systems".
//! A list of names stands in front of the cache, and only a name that it still holds gets in.

use super::{Admission, Factory, Offer};
use crate::policy::spec::Descriptor;
use crate::table::Recent;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "2lru",
    summary: "Keep Data whose name was missed recently",
    parameters: &[],
    build: |_| Ok(Factory::new(|site| SecondMiss(Recent::new(site.slots)))),
};

struct SecondMiss(Recent<()>);

impl Admission for SecondMiss {
    // A miss counts when its Data comes, so that a retransmission is not taken for a second one.
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let was_listed = self.0.touch(offer.hash).is_some();
        if !was_listed {
            self.0.insert(offer.hash, ());
        }
        f64::from(was_listed)
    }

    fn memory(&self) -> usize {
        self.0.memory()
    }
}
