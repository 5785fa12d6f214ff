//! WAVE: Cho, Lee, Park, Kwon, Choi and Pack, "WAVE: Popularity-based and Collaborative In-network Caching for
//! Content-Oriented Networks". Each request for an object pushes exponentially more of it one cache down.

use std::sync::Arc;

use super::{Admission, Factory, OBJECTS, Offer, Request, objects};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::{ExpiringMap, MapLimits, Time, hash_object};
use crate::wire::Name;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "wave",
    summary: "Keep the chunks that their holder marks: more of an object with each request",
    parameters: &[Parameter { name: "base", default: "2", help: "request n marks base^n - 1 chunks" }, OBJECTS],
    build: |params| {
        let base = params.integer("base", 2..=1_000_000)?;
        let max_objects = objects(params)?;
        // An object's chunks fall in every shard.
        let objects = Arc::new(ExpiringMap::default());
        Ok(Factory::new(move |site| {
            let bound = MapLimits { entries: site.affordable_objects(max_objects), idle_ms: u64::MAX };
            Wave { base, bound, seed: site.seed, shards: site.shards, objects: objects.clone() }
        }))
    },
};

#[derive(Default)]
struct Demand {
    last_chunk: Option<u64>,
    requests: u32,
    /// Requests of which this cache answered some part, and whether the latest is one.
    served: u32,
    is_serving: bool,
}

struct Wave {
    base: u64,
    bound: MapLimits,
    seed: u64,
    shards: usize,
    objects: Arc<ExpiringMap<Demand>>,
}

impl Wave {
    /// Whether the chunk is among those of the request that `number` finds.
    fn covers(&self, name: Name<'_>, now: Time, number: impl FnOnce(&mut Demand, u64) -> u32) -> bool {
        let (key, chunk) = hash_object(name, self.seed);
        let chunk = chunk.unwrap_or(0);
        let request = self.objects.with_or_default(key, now, self.bound, |demand| number(demand, chunk));
        chunk < self.base.saturating_pow(request) - 1
    }
}

impl Admission for Wave {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        // A producer marks nothing, so the first cache below it counts in its place.
        f64::from(offer.marked || (!offer.tagged && self.covers(offer.name, offer.now, |demand, _| demand.requests)))
    }

    fn memory(&self) -> usize {
        self.objects.memory() / self.shards
    }

    fn watches_interests(&self) -> bool {
        true
    }

    fn on_interest(&mut self, request: &mut Request<'_>) {
        let hit = request.hit;
        request.mark |= self.covers(request.name, request.now, |demand, chunk| {
            // Caches below soon answer chunk 0, so a new request shows only as a step back.
            if demand.last_chunk.replace(chunk).is_none_or(|last| chunk <= last) {
                (demand.requests, demand.is_serving) = (demand.requests.saturating_add(1), false);
            }
            if hit && !std::mem::replace(&mut demand.is_serving, true) {
                demand.served = demand.served.saturating_add(1);
            }
            demand.served
        });
    }
}
