//! Keeps a log line whose cause others control from flooding the log.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

#[derive(Default)]
pub struct LogLimit(Mutex<Option<Instant>>);

impl LogLimit {
    /// Whether to log now, which is so at most once in each `interval`.
    pub fn allows(&self, interval: Duration) -> bool {
        let mut logged_at = self.0.lock();
        let is_due = logged_at.is_none_or(|then| then.elapsed() >= interval);
        if is_due {
            *logged_at = Some(Instant::now());
        }
        is_due
    }
}
