//! Random streams. Each part of a run draws from its own, so that two policies run with the same
//! seed meet the same network, catalog and requests.

use rand::SeedableRng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// The seed of the stream that `part` uses in the run with this `seed`.
pub(crate) fn derive(seed: u64, part: &str) -> u64 {
    xxh3_64_with_seed(part.as_bytes(), seed)
}

pub(crate) fn stream(seed: u64, part: &str) -> Random {
    Random::seed_from_u64(derive(seed, part))
}

/// A number in [0, 1) that is fixed for each `item`, where a table of all items would be too large.
pub(crate) fn hashed_uniform(key: u64, item: u64) -> f64 {
    (xxh3_64_with_seed(&item.to_le_bytes(), key) >> 11) as f64 / (1u64 << 53) as f64
}
