//! LAC+: equations 2 and 3 of Carofiglio, Mekinda and Muscariello, "FOCAL: Forwarding and Caching with Latency
//! awareness in Information-Centric Networking". It adds to `lac` a share for objects that are unusually slow.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::lac::{EPSILON, Lac, NEW_SAMPLE_SHARE};
use super::{Admission, Factory, OBJECTS, Offer, objects};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::hash_object;

pub const DESCRIPTOR: Descriptor<Factory> = Descriptor {
    name: "lac-plus",
    summary: "As lac, and far more readily for objects that are unusually slow to fetch",
    parameters: &[
        EPSILON,
        Parameter { name: "sigmas", default: "1", help: "deviations above the mean at which an object is slow" },
        Parameter { name: "window", default: "1", help: "an object is forgotten after this many cachefuls of Data" },
        OBJECTS,
    ],
    build: |params| {
        let lac = Lac::new(params)?;
        let sigmas = params.number("sigmas", 0.0..=100.0)?;
        let window = params.number("window", 0.001..=1e9)?;
        let max_objects = objects(params)?;
        // Theta adds up to 1 over the whole cache, so its shards share one table.
        let outliers = Arc::new(Mutex::new(Outliers { sigmas, ..Outliers::default() }));
        Ok(Factory::new(move |site| {
            let window_packets = (window * (site.slots * site.shards) as f64).ceil() as u64;
            outliers.lock().max_objects = site.affordable_objects(max_objects);
            LacPlus { lac, seed: site.seed, shards: site.shards, window_packets, outliers: outliers.clone() }
        }))
    },
};

/// The threshold is worked out anew once there has been a sample for this many objects, so a sample costs O(1).
const OBJECTS_PER_SAMPLE: usize = 8;

struct Latency {
    /// The moving average.
    seconds: f64,
    /// The number of the object's latest sample.
    last_sample: u64,
}

/// The objects that theta is shared among. They are by default those of the last cacheful of Data: among many more than
/// the cache can hold, theta would be too small to matter.
#[derive(Default)]
struct Outliers {
    sigmas: f64,
    max_objects: usize,
    latencies: HashMap<u64, Latency>,
    /// Every object once, with the number of the sample at which it went to the back.
    queue: VecDeque<(u64, u64)>,
    samples: u64,
    next_recount: u64,
    /// The paper's Q, and the sum of all that lies above it.
    threshold: f64,
    excess: f64,
}

impl Outliers {
    /// Takes a sample, and returns the object's theta.
    fn theta(&mut self, object: u64, seconds: f64, window_packets: u64) -> f64 {
        self.samples += 1;
        let average = match self.latencies.get(&object) {
            Some(old) => {
                self.excess -= self.above(old.seconds);
                old.seconds + NEW_SAMPLE_SHARE * (seconds - old.seconds)
            }
            None => {
                self.queue.push_back((object, self.samples));
                seconds
            }
        };
        self.latencies.insert(object, Latency { seconds: average, last_sample: self.samples });
        self.excess += self.above(average);
        self.forget_old_objects(window_packets);
        if self.samples >= self.next_recount {
            self.recount();
        }
        let own = self.above(average);
        if own > 0.0 { own / self.excess.max(own) } else { 0.0 }
    }

    fn above(&self, seconds: f64) -> f64 {
        (seconds - self.threshold).max(0.0)
    }

    fn forget_old_objects(&mut self, window_packets: u64) {
        while let Some(&(object, queued)) = self.queue.front() {
            if self.queue.len() <= self.max_objects && self.samples - queued < window_packets {
                return;
            }
            self.queue.pop_front();
            let Latency { seconds, last_sample } = self.latencies[&object];
            if last_sample > queued && self.samples - last_sample < window_packets {
                self.queue.push_back((object, last_sample));
            } else {
                self.excess -= self.above(seconds);
                self.latencies.remove(&object);
            }
        }
    }

    fn recount(&mut self) {
        // The queue's order, unlike the map's, is the same in every run, and so the sums are too.
        let averages = self.queue.iter().map(|(object, _)| self.latencies[object].seconds);
        let count = self.queue.len() as f64;
        let (mut sum, mut squares) = (0.0, 0.0);
        for seconds in averages.clone() {
            sum += seconds;
            squares += seconds * seconds;
        }
        let mean = sum / count;
        let deviation = (squares / count - mean * mean).max(0.0).sqrt();
        // The nanosecond keeps rounding from making outliers of equals.
        let threshold = mean + self.sigmas * deviation + 1e-9;
        self.excess = averages.map(|seconds| (seconds - threshold).max(0.0)).sum();
        self.threshold = threshold;
        self.next_recount = self.samples + self.queue.len().div_ceil(OBJECTS_PER_SAMPLE) as u64;
    }
}

struct LacPlus {
    lac: Lac,
    seed: u64,
    shards: usize,
    window_packets: u64,
    outliers: Arc<Mutex<Outliers>>,
}

impl Admission for LacPlus {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let Some(seconds) = offer.latency().map(|latency| latency.as_secs_f64()) else { return self.lac.epsilon };
        let object = hash_object(offer.name, self.seed).0;
        let theta = self.outliers.lock().theta(object, seconds, self.window_packets);
        let p = self.lac.probability(seconds);
        let probability = p + (1.0 - p) * theta;
        self.lac.add_sample(seconds, probability);
        probability
    }

    fn memory(&self) -> usize {
        let outliers = self.outliers.lock();
        (outliers.latencies.allocation_size() + outliers.queue.capacity() * size_of::<(u64, u64)>()) / self.shards
    }
}
