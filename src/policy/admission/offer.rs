//! What an admission policy is told.

use std::time::Duration;

use crate::table::Time;
use crate::wire::Name;

/// Data that is passing through. Tags that were absent are given their default meaning.
#[derive(Debug)]
#[non_exhaustive]
pub struct Offer<'a> {
    /// The time.
    pub now: Time,
    /// The Data's name.
    pub name: Name<'a>,
    /// The name's hash: well mixed, apart from its top bits, which choose the shard.
    pub hash: u64,
    /// This cache is the `x`-th below the source; at least 1.
    pub x: u8,
    /// Caches between the source and the client; at least `x`.
    pub c: u8,
    /// Whether the Data had a TSB tag. If not, it came from a producer or from another kind of forwarder.
    pub tagged: bool,
    /// Links to the nearest upstream copy; at least 1.
    pub distance: u8,
    /// The weight that the border router gave it; 1 on average.
    pub cost: f64,
    /// Whether the holder suggested that this cache keep it.
    pub marked: bool,
    /// Whether no cache on the path has a higher centrality than this one.
    pub most_central: bool,
    /// When this router asked for it, unless it came from a face that was not asked.
    pub(crate) asked: Option<Time>,
    /// What would make room. `None` while there is room, or if no term [`contests`](super::Admission::contests).
    pub victim: Option<Victim<'a>>,
    /// Set this to keep a number with the Data; it comes back as [`Victim::note`].
    pub note: f32,
    /// Set this so that, if the Data is refused, the victim counts as just used and the next offer meets another.
    pub spare_victim: bool,
}

impl Offer<'_> {
    /// [`x`](Self::x) under a plainer name: 1 for the first cache below the source, 2 for the next, and so on.
    #[inline]
    pub fn position_on_path(&self) -> u8 {
        self.x
    }

    /// [`c`](Self::c) under a plainer name: how many caches lie between the source and the client.
    #[inline]
    pub fn caches_on_path(&self) -> u8 {
        self.c
    }

    /// How long this retrieval took, if this router asked the face that the Data came from.
    #[inline]
    pub fn latency(&self) -> Option<Duration> {
        self.asked.map(|asked| self.now - asked)
    }
}

/// The cached packet that replacement would evict next.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Victim<'a> {
    /// Its name.
    pub name: Name<'a>,
    /// Its name's hash.
    pub hash: u64,
    /// The [`Offer::note`] that it was admitted with.
    pub note: f32,
}

/// An Interest that reached the cache.
#[derive(Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The time.
    pub now: Time,
    /// The name, less any implicit digest. For a `CanBePrefix` Interest, the name of the Data that answers it.
    pub name: Name<'a>,
    /// The name's hash, as in [`Offer::hash`].
    pub hash: u64,
    /// Whether the cache answers it.
    pub hit: bool,
    /// On a hit, set this to suggest that the next cache keep the Data.
    pub mark: bool,
}
