//! Keep what saves most: how often Data is asked for, times what one fetch costs. It extends TinyLFU (Einziger,
//! Friedman and Manes) with a cost that the network supplies, and forgets at once when popularity changes.

mod change;
mod delays;
mod sketch;

use super::{Admission, Factory, Offer, Request};
use crate::policy::spec::{Parameter, Row};
use change::Change;
use delays::Delays;
use sketch::Sketch;

pub const ROW: Row<Factory> = Row {
    name: "worth",
    summary: "Keep Data if its requests times its cost exceed those of the packet that it would evict",
    parameters: &[
        Parameter { name: "cost", default: "hops", help: "what a fetch costs: hops, price or latency" },
        Parameter { name: "window", default: "200", help: "Interests per cache slot after which counts are halved" },
        Parameter { name: "adapt", default: "yes", help: "forget all counts when the hit ratio collapses: yes or no" },
        Parameter {
            name: "smoothing",
            default: "0.999",
            help: "the weight of the past in a latency; 0 takes each alone",
        },
    ],
    build: |params| {
        let cost =
            params.choice("cost", &[("hops", Cost::Hops), ("price", Cost::Price), ("latency", Cost::Latency)])?;
        let adapts = params.choice("adapt", &[("yes", true), ("no", false)])?;
        let window = params.integer("window", 1..=1_000_000)?;
        let smoothing = params.number("smoothing", 0.0..=0.9999)? as f32;
        Ok(Factory::new(move |site| {
            let window = window * site.slots as u64;
            let delay_bytes = if cost == Cost::Latency { site.slots } else { 0 };
            Worth {
                cost,
                sketch: Sketch::new(site.slots * SKETCH_BYTES_PER_SLOT),
                delays: Delays::new(delay_bytes, smoothing, site.seed),
                change: adapts.then(|| Change::new(site.slots as u32)),
                window,
                until_halving: window,
            }
        }))
    },
};

/// With 4 for the cost that each packet keeps, and 1 for latencies, 64 bytes.
const SKETCH_BYTES_PER_SLOT: usize = 59;

#[derive(Clone, Copy, PartialEq)]
enum Cost {
    Hops,
    Price,
    Latency,
}

struct Worth {
    cost: Cost,
    sketch: Sketch,
    delays: Delays,
    change: Option<Change>,
    window: u64,
    until_halving: u64,
}

impl Admission for Worth {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        offer.note = match self.cost {
            Cost::Hops => offer.distance.into(),
            Cost::Price => offer.cost as f32,
            // No fetch is free, even where the clock cannot tell.
            Cost::Latency => self.delays.cost(offer).max(1e-6),
        };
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
        self.sketch.memory() + self.delays.memory()
    }
}
