//! Retrieval times, averaged over Data that comes from the same place.
//!
//! One retrieval's time is mostly the queue that it happened to meet. Taken as it is, it would keep unpopular
//! packets in the cache for having been unlucky once.

use crate::policy::Offer;
use crate::table::hash_name;

pub struct Delays {
    /// The low bits of a place's hash, and its mean in seconds. A place takes over the entry that it maps to.
    places: Box<[(u32, f32)]>,
    /// The weight of the past.
    smoothing: f32,
    seed: u64,
}

impl Delays {
    /// It takes at most `bytes`, but at least a cache line.
    pub fn new(bytes: usize, smoothing: f32, seed: u64) -> Self {
        Self { places: vec![(0, 0.0); (bytes / size_of::<(u32, f32)>()).clamp(8, 4096)].into(), smoothing, seed }
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.places)
    }

    /// A place is the prefix above the object, and the distance to its copy. Unasked Data cost nothing.
    pub fn cost(&mut self, offer: &Offer<'_>) -> f32 {
        let Some(seconds) = offer.latency().map(|latency| latency.as_secs_f32()) else { return 0.0 };
        let prefix = offer.name.split_segment().0.parent().unwrap_or_default();
        let hash = hash_name(prefix, self.seed);
        let (place, mean) = &mut self.places[((hash >> 32) as usize + usize::from(offer.distance)) % self.places.len()];
        let own = hash as u32 ^ u32::from(offer.distance);
        *mean = if *place == own { self.smoothing * *mean + (1.0 - self.smoothing) * seconds } else { seconds };
        *place = own;
        *mean
    }
}
