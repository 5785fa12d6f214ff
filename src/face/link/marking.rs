//! When to mark a frame: NFD's CoDel-like rule on the length of the face's send queue.

use std::time::Duration;

use crate::pipeline::Time;

/// Once the queue has stayed long for one interval, marks come at `interval / sqrt(n + 1)` after the `n`th.
#[derive(Default)]
pub(in crate::face) struct CongestionMarker {
    due: Option<Time>,
    marks: u32,
}

impl CongestionMarker {
    /// Returns whether the frame about to be sent gets a mark.
    pub fn observe(&mut self, now: Time, is_long: bool, interval: Duration) -> bool {
        if !is_long {
            *self = Self::default();
            return false;
        }
        let due = *self.due.get_or_insert(now + interval);
        if now < due {
            return false;
        }
        self.marks = self.marks.saturating_add(1);
        // When the mark is late, the next is timed from now, so that a pause does not end in a burst of marks.
        let step = interval.div_f64((f64::from(self.marks) + 1.0).sqrt());
        self.due = Some(if now - due > step { now + step } else { due + step });
        true
    }
}

/// One worker's choice of when to ask for the queue's length, which takes a system call.
#[derive(Default)]
pub(in crate::face) struct BacklogSampler {
    next: Time,
    unsampled_bytes: u64,
    pub is_long: bool,
}

impl BacklogSampler {
    /// A short queue is looked at only once this face could have lengthened it, and twenty times an interval at most.
    #[inline]
    pub fn is_due(&mut self, now: Time, bytes: usize, interval: Duration, threshold: u64) -> bool {
        self.unsampled_bytes += bytes as u64;
        let is_due = self.is_long || (now >= self.next && self.unsampled_bytes > threshold / 4);
        if is_due {
            self.next = now + interval / 20;
            self.unsampled_bytes = 0;
        }
        is_due
    }
}
