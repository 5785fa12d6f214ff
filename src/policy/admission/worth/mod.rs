//! Keep what saves most: how often Data is asked for, times what one fetch costs. It extends TinyLFU (Einziger,
//! Friedman and Manes) with a cost that the network supplies, and forgets at once when popularity changes.

mod change;
mod sketch;

use super::miss_cost::{COST, CostSettings, MissCost, SMOOTHING};
use super::{Admission, Factory, Offer, Request};
use crate::policy::spec::{Descriptor, Parameter};
use change::Change;
use sketch::Sketch;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "worth",
    summary: "Keep Data if its requests times its cost exceed those of the packet that it would evict",
    parameters: &[
        COST,
        Parameter { name: "window", default: "200", help: "Interests per cache slot after which counts are halved" },
        Parameter { name: "adapt", default: "yes", help: "forget all counts when the hit ratio collapses: yes or no" },
        SMOOTHING,
    ],
    build: |params| {
        let cost = CostSettings::read(params)?;
        let adapts = params.choice("adapt", &[("yes", true), ("no", false)])?;
        let window = params.integer("window", 1..=1_000_000)?;
        Ok(Factory::new(move |site| {
            let window = window * site.slots as u64;
            Worth {
                cost: cost.for_shard(site),
                sketch: Sketch::new(site.slots * SKETCH_BYTES_PER_SLOT),
                change: adapts.then(|| Change::new(site.slots as u32)),
                window,
                until_halving: window,
            }
        }))
    },
};

/// With 4 for the cost that each packet keeps, and 1 for latencies, 64 bytes.
const SKETCH_BYTES_PER_SLOT: usize = 59;

struct Worth {
    cost: MissCost,
    sketch: Sketch,
    change: Option<Change>,
    window: u64,
    until_halving: u64,
}

impl Admission for Worth {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        offer.note = self.cost.of(offer);
        let Some(victim) = offer.victim else { return 1.0 };
        // The Interest that fetched it is no sign that another will come.
        let repeats = self.sketch.count(offer.hash).saturating_sub(1);
        offer.spare_victim =
            repeats == 0 || f32::from(repeats) * offer.note <= f32::from(self.sketch.count(victim.hash)) * victim.note;
        f64::from(!offer.spare_victim)
    }

    fn watches_interests(&self) -> bool {
        true
    }

    fn on_interest(&mut self, request: &mut Request<'_>) {
        self.sketch.add(request.hash);
        self.until_halving -= 1;
        if self.change.as_mut().is_some_and(|change| change.observe(request.hit)) {
            self.until_halving = self.window;
            self.sketch.clear();
        } else if self.until_halving == 0 {
            self.until_halving = self.window;
            self.sketch.halve();
        }
    }

    fn contests(&self) -> bool {
        true
    }

    fn prefetch(&self, hash: u64) {
        self.sketch.prefetch(hash);
    }

    fn memory(&self) -> usize {
        self.sketch.memory() + self.cost.memory()
    }
}
