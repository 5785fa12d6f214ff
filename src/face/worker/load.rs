//! Telling when a worker has more to do than one thread can, so that it should wake the others.

use std::time::Duration;

use crate::pipeline::Time;

/// A wait for input that ends sooner than this found the input there already.
const MIN_IDLE: Duration = Duration::from_micros(20);
/// A worker that has not been idle for this long is overloaded.
const MAX_BUSY: Duration = Duration::from_millis(2);
/// It then counts as overloaded for this long, since the help that it gets soon lets it be idle again.
const HOLD: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct LoadDetector {
    busy_since: Time,
    overloaded_until: Time,
}

impl LoadDetector {
    /// Takes note of a poll, and returns whether the worker is overloaded.
    pub fn after_poll(&mut self, started: Time, ended: Time, found_input: bool) -> bool {
        if started - self.busy_since > MAX_BUSY {
            self.overloaded_until = ended + HOLD;
        }
        if !found_input || ended - started >= MIN_IDLE {
            self.busy_since = ended;
        }
        ended < self.overloaded_until
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether it is overloaded after polls that each wait and then work for this many microseconds.
    fn after(detector: &mut LoadDetector, now: &mut Time, polls: usize, wait: u64, work: u64) -> bool {
        let mut is_overloaded = false;
        for _ in 0..polls {
            let ended = *now + Duration::from_micros(wait);
            is_overloaded = detector.after_poll(*now, ended, true);
            *now = ended + Duration::from_micros(work);
        }
        is_overloaded
    }

    #[test]
    fn only_a_worker_that_never_waits_is_overloaded_and_it_stays_so_for_a_while() {
        let (detector, now) = (&mut LoadDetector::default(), &mut Time::default());
        assert!(!after(detector, now, 1000, 50, 500));
        assert!(after(detector, now, 10, 1, 500));
        assert!(after(detector, now, 100, 100, 100));
        assert!(!after(detector, now, 200, 100, 100));
    }
}
