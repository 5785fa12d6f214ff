//! Keep what saves most: how often Data is asked for, times what one fetch costs. It extends TinyLFU (Einziger,
//! Friedman and Manes) with a cost that the network supplies.

mod sketch;

use super::{Admission, Factory, Offer, Request};
use crate::policy::spec::{Parameter, Row};
use crate::sys::memory::prefetch;
use sketch::Sketch;

pub const ROW: Row<Factory> = Row {
    name: "worth",
    summary: "Keep Data if its requests times its cost exceed those of the packet that it would evict",
    parameters: &[
        Parameter { name: "cost", default: "hops", help: "what a fetch costs: hops, price or latency" },
        Parameter { name: "window", default: "200", help: "Interests per cache slot after which counts are halved" },
    ],
    build: |params| {
        let cost =
            params.choice("cost", &[("hops", Cost::Hops), ("price", Cost::Price), ("latency", Cost::Latency)])?;
        let window = params.integer("window", 1..=1_000_000)?;
        Ok(Factory::new(move |site| {
            let window = window * site.slots as u64;
            Worth { cost, sketch: Sketch::new(site.slots * SKETCH_BYTES_PER_SLOT), window, until_halving: window }
        }))
    },
};

/// With the cost that each packet keeps, 64 bytes.
const SKETCH_BYTES_PER_SLOT: usize = 60;

#[derive(Clone, Copy)]
enum Cost {
    Hops,
    Price,
    Latency,
}

struct Worth {
    cost: Cost,
    sketch: Sketch,
    window: u64,
    until_halving: u64,
}

impl Admission for Worth {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        offer.note = match self.cost {
            Cost::Hops => offer.distance.into(),
            Cost::Price => offer.cost as f32,
            Cost::Latency => offer.latency().map_or(0.0, |latency| latency.as_secs_f32()),
        };
        let Some(victim) = offer.victim else { return 1.0 };
        let worth = |hash, cost: f32| f32::from(self.sketch.count(hash)) * cost;
        offer.spare_victim = worth(offer.hash, offer.note) <= worth(victim.hash, victim.note);
        f64::from(!offer.spare_victim)
    }

    fn watches_interests(&self) -> bool {
        true
    }

    fn on_interest(&mut self, request: &mut Request<'_>) {
        self.sketch.add(request.hash);
        self.until_halving -= 1;
        if self.until_halving == 0 {
            self.until_halving = self.window;
            self.sketch.halve(1);
        }
    }

    fn contests(&self) -> bool {
        true
    }

    fn prefetch(&self, hash: u64) {
        prefetch(self.sketch.line(hash));
    }
}
