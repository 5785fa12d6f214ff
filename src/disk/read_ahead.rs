//! Noticing that an object is being read in order, and choosing how far to read ahead of it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::names::{GROUP_SEGMENTS, Place, Secret};
use crate::wire::NameBuf;

/// Groups; about 4 MB with segments of the usual size.
const MAX_WINDOW: u64 = 16;
const SLOTS: usize = 1024;
const WINDOW_BITS: u64 = 0xff;

/// For each group that a consumer will probably want next, its key and the window so far. One may overwrite another.
pub struct Streams(Box<[AtomicU64]>);

impl Default for Streams {
    fn default() -> Self {
        Self((0..SLOTS).map(|_| AtomicU64::new(0)).collect())
    }
}

impl Streams {
    fn slot(&self, key: u64) -> &AtomicU64 {
        &self.0[(key >> 32) as usize % SLOTS]
    }

    /// The names to look up once a run has had its first hit, at `place`. The window doubles with each group in turn.
    pub fn names_ahead(&self, secret: Secret, place: Place<'_>) -> Vec<NameBuf> {
        if place.segment.is_none() {
            return Vec::new();
        }
        let group = place.group();
        let [key, next_key] = [group, group + 1].map(|group| secret.group_key(place.object, group));
        let noted = self.slot(key).load(Relaxed);
        let (covered, window) = match noted & !WINDOW_BITS == key & !WINDOW_BITS {
            true => (noted & WINDOW_BITS, (2 * (noted & WINDOW_BITS)).clamp(2, MAX_WINDOW)),
            false => (0, u64::from(place.position() == 0)),
        };
        self.slot(next_key).store(next_key & !WINDOW_BITS | window, Relaxed);

        let starts = (covered.max(1)..=window).filter_map(|ahead| (group + ahead).checked_mul(GROUP_SEGMENTS));
        let groups = starts.map(|start| Place { segment: Some(start), ..place });
        // A group that came in two parts has two runs, and its ends find both.
        groups.flat_map(|group| [group.name_at(0), group.name_at(GROUP_SEGMENTS as u32 - 1)]).collect()
    }
}
