//! LAC+: equations 2 and 3 of Carofiglio, Mekinda and Muscariello, "FOCAL: Forwarding and Caching with Latency
//! awareness in Information-Centric Networking". It adds to `lac` a share for objects that are unusually slow.

use std::sync::Arc;

use parking_lot::Mutex;

use super::lac::{EPSILON, Lac, averaged};
use super::{Admission, Factory, OBJECTS, Offer, objects};
use crate::policy::spec::{Parameter, Row};
use crate::table::{Recent, hash_object};

pub const ROW: Row<Factory> = Row {
    name: "lac-plus",
    summary: "As lac, and far more readily for objects that are unusually slow to fetch",
    parameters: &[
        EPSILON,
        Parameter { name: "sigmas", default: "1", help: "deviations above the mean at which an object is slow" },
        OBJECTS,
    ],
    build: |params| {
        let (lac, sigmas) = (Lac::new(params)?, params.number("sigmas", 0.0..=100.0)?);
        let latencies = Recent::new(objects(params)?);
        // The shares add up to 1 over the whole cache, so its shards keep one account.
        let outliers = Arc::new(Mutex::new(Outliers { latencies, sigmas, threshold: 0.0, excess: 0.0, credit: 0 }));
        Ok(Factory::new(move |site| LacPlus { lac, seed: site.seed, outliers: outliers.clone() }))
    },
};

/// Each sample pays for reading this many objects, when the threshold is next worked out.
const READS_PER_SAMPLE: usize = 8;

struct Outliers {
    /// Each object's average, in seconds.
    latencies: Recent<f64>,
    sigmas: f64,
    /// The paper's Q, and the sum of all that lies above it.
    threshold: f64,
    excess: f64,
    credit: usize,
}

impl Outliers {
    /// Takes a sample, and returns the object's theta.
    fn share(&mut self, object: u64, seconds: f64) -> f64 {
        let (replaced, average) = match self.latencies.touch(object) {
            Some(held) => (Some(std::mem::replace(held, averaged(*held, seconds))), *held),
            None => (self.latencies.insert(object, seconds), seconds),
        };
        self.excess += self.above(average) - replaced.map_or(0.0, |old| self.above(old));
        self.credit += READS_PER_SAMPLE;
        if self.credit >= self.latencies.len() {
            self.recount();
        }
        let own = self.above(average);
        if own > 0.0 { own / self.excess.max(own) } else { 0.0 }
    }

    fn above(&self, seconds: f64) -> f64 {
        (seconds - self.threshold).max(0.0)
    }

    fn recount(&mut self) {
        let count = self.latencies.len() as f64;
        let mean = self.latencies.values().map(|seconds| *seconds).sum::<f64>() / count;
        let variance = self.latencies.values().map(|seconds| (*seconds - mean).powi(2)).sum::<f64>() / count;
        // The nanosecond keeps rounding from making outliers of equals.
        let threshold = mean + self.sigmas * variance.sqrt() + 1e-9;
        self.excess = self.latencies.values().map(|seconds| (*seconds - threshold).max(0.0)).sum();
        (self.threshold, self.credit) = (threshold, 0);
    }
}

struct LacPlus {
    lac: Lac,
    seed: u64,
    outliers: Arc<Mutex<Outliers>>,
}

impl Admission for LacPlus {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let p = self.lac.weight(offer);
        let Some(latency) = offer.latency() else { return p };
        let object = hash_object(offer.name, self.seed).0;
        p + (1.0 - p) * self.outliers.lock().share(object, latency.as_secs_f64())
    }
}
