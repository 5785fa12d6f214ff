//! Tells a retransmitted frame that has already arrived from a new one, by its Sequence.

use std::time::Duration;

use crate::pipeline::Time;

/// How many of the latest Sequences are remembered.
const WINDOW: u64 = 16_384;

/// A sliding window of one bit for each Sequence. Sequences rise by one, and may wrap.
#[derive(Default)]
pub(super) struct DuplicateFilter {
    /// Indexed by the Sequence modulo the window. Empty until the first frame.
    bits: Vec<u64>,
    highest: u64,
    last_new_frame: Time,
}

impl DuplicateFilter {
    /// Records the Sequence, and returns whether it is new. All is forgotten after `memory` without a new one, since a
    /// peer that has restarted may use the same numbers again.
    #[inline]
    pub fn insert(&mut self, now: Time, sequence: u64, memory: Duration) -> bool {
        let ahead = sequence.wrapping_sub(self.highest);
        let behind = self.highest.wrapping_sub(sequence);
        if self.bits.is_empty() || now - self.last_new_frame > memory || ahead.min(behind) >= WINDOW - 64 {
            self.bits.clear();
            self.bits.resize(WINDOW as usize / 64, 0);
            self.highest = sequence;
        } else if ahead < WINDOW {
            // Each word is cleared as the window enters it, so up to 64 of the oldest bits are lost early.
            let (mut word, _) = position(self.highest);
            while word != position(sequence).0 {
                word = (word + 1) % self.bits.len();
                self.bits[word] = 0;
            }
            self.highest = sequence;
        }
        let (word, bit) = position(sequence);
        if self.bits[word] & bit != 0 {
            return false;
        }
        self.bits[word] |= bit;
        self.last_new_frame = now;
        true
    }
}

/// A Sequence's word, and the mask of its bit there.
#[inline]
fn position(sequence: u64) -> (usize, u64) {
    ((sequence % WINDOW / 64) as usize, 1 << (sequence % 64))
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEMORY: Duration = Duration::from_secs(1);

    #[test]
    fn a_repeat_is_caught_within_the_window_even_across_a_wrap() {
        let mut filter = DuplicateFilter::default();
        let mut is_new = |offset: u64| filter.insert(Time::ZERO, offset.wrapping_sub(100), MEMORY);
        assert!((0..3 * WINDOW).step_by(2).all(|offset| is_new(offset) && !is_new(offset)));
        for offset in 2 * WINDOW + 64..3 * WINDOW {
            assert_eq!(is_new(offset), offset % 2 == 1, "{offset}");
        }
    }

    #[test]
    fn a_peer_that_starts_again_is_heard() {
        let mut filter = DuplicateFilter::default();
        assert!((0..10).all(|sequence| filter.insert(Time::ZERO, sequence, MEMORY)));
        assert!(!filter.insert(Time::ZERO + MEMORY, 0, MEMORY));
        assert!((0..10).all(|sequence| filter.insert(Time::ZERO + 2 * MEMORY, sequence, MEMORY)));
        assert!(filter.insert(Time::ZERO + 2 * MEMORY, 1 << 40, MEMORY));
    }
}
