//! All of `namefwd`, with one more admission policy: `spaced(links=2)`.
//!
//! ```sh
//! cargo run --release --example own_policy -- sim tree --quick --set 'cache.admission=[lcd, spaced(links=[2,3])]'
//! ```

use std::process::ExitCode;

use namefwd::Registry;
use namefwd::policy::{Admission, Descriptor, Factory, Offer, Parameter, Recent};

const SPACED: Descriptor<Factory> = Descriptor {
    name: "spaced",
    summary: "Keep Data that passes for the second time, if the nearest copy is some links away",
    parameters: &[Parameter { name: "links", default: "2", help: "the least distance between two copies" }],
    build: |params| {
        let links = params.integer("links", 1..=255)? as u8;
        Ok(Factory::new(move |shard| Spaced { links, seen: Recent::new(shard.slots) }))
    },
};

/// One shard of one cache.
struct Spaced {
    links: u8,
    /// The names that passed last, as many as the shard can hold.
    seen: Recent<()>,
}

impl Admission for Spaced {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let was_seen = self.seen.touch(offer.hash).is_some();
        if !was_seen {
            self.seen.insert(offer.hash, ());
        }
        f64::from(was_seen && offer.distance >= self.links)
    }

    fn memory(&self) -> usize {
        self.seen.memory()
    }
}

fn main() -> ExitCode {
    namefwd::main_with(&Registry::new().admission(SPACED))
}
