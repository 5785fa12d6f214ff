//! State that a strategy keeps for each PIT shard, so that workers do not share it.

use std::sync::OnceLock;

use parking_lot::{Mutex, MutexGuard};

use super::StrategyCx;

/// A `T` for each shard. Its lock is never contended, since a strategy is called under the shard's own.
///
/// The values are made on first use, since a strategy is built without knowing its forwarder.
pub struct PerShard<T>(OnceLock<Box<[Padded<T>]>>);

/// Processors fetch cache lines in pairs.
#[repr(align(128))]
struct Padded<T>(Mutex<T>);

impl<T> Default for PerShard<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> PerShard<T> {
    /// The value for the shard of this trigger's PIT entry. `make` gives the first values.
    #[inline]
    pub fn lock(&self, cx: &StrategyCx<'_>, make: impl Fn() -> T) -> MutexGuard<'_, T> {
        let shards = self.0.get_or_init(|| (0..cx.shard_count).map(|_| Padded(Mutex::new(make()))).collect());
        shards[cx.shard].0.lock()
    }

    /// The value for one shard, if the values have been made.
    #[inline]
    pub fn lock_if_made(&self, shard: usize) -> Option<MutexGuard<'_, T>> {
        Some(self.0.get()?.get(shard)?.0.lock())
    }
}
