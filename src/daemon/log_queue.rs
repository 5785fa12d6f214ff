//! Writes the router's log on a thread of its own, so that a stalled reader of standard error stops nothing else.
//!
//! Lines wait in a bounded buffer. When that is full, further ones are dropped and counted.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

const MAX_QUEUED_BYTES: usize = 1 << 20;
/// How long [`flush`] waits for the reader.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

struct Queue {
    lines: Vec<u8>,
    is_writing: bool,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue { lines: Vec::new(), is_writing: false });
static FILLED: Condvar = Condvar::new();
static WRITTEN: Condvar = Condvar::new();
static IS_STARTED: AtomicBool = AtomicBool::new(false);
static DROPPED_LINES: AtomicU64 = AtomicU64::new(0);

/// Standard error, through the queue once that has been started. Each write must be one whole line.
pub(super) struct Writer;

impl Write for Writer {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if !IS_STARTED.load(Relaxed) {
            return io::stderr().write(line);
        }
        let mut queue = QUEUE.lock();
        if queue.lines.len() + line.len() <= MAX_QUEUED_BYTES {
            queue.lines.extend_from_slice(line);
            FILLED.notify_one();
        } else {
            DROPPED_LINES.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// From now on no log line waits for standard error. Call it once, and [`flush`] before the process ends.
pub(super) fn start() -> io::Result<()> {
    std::thread::Builder::new().name("log".into()).spawn(write_lines)?;
    IS_STARTED.store(true, Relaxed);
    Ok(())
}

fn write_lines() {
    let mut reported = 0;
    let mut queue = QUEUE.lock();
    loop {
        FILLED.wait_while(&mut queue, |queue| queue.lines.is_empty());
        let lines = std::mem::take(&mut queue.lines);
        queue.is_writing = true;
        MutexGuard::unlocked(&mut queue, || {
            // If standard error is closed, there is nowhere to say so.
            io::stderr().write_all(&lines).ok();
        });
        // The report is made only once the queue has room for it.
        let total = dropped_lines();
        if total > reported && queue.lines.len() < MAX_QUEUED_BYTES / 2 {
            reported = total;
            MutexGuard::unlocked(&mut queue, || {
                tracing::warn!(counter = "log_lines_dropped", total, "log lines were dropped while nobody read them");
            });
        }
        queue.is_writing = false;
        WRITTEN.notify_all();
    }
}

/// Waits, for a second at most, until all lines so far have been written.
pub(super) fn flush() {
    let is_pending = |queue: &mut Queue| queue.is_writing || !queue.lines.is_empty();
    WRITTEN.wait_while_until(&mut QUEUE.lock(), is_pending, Instant::now() + FLUSH_TIMEOUT);
}

pub(super) fn dropped_lines() -> u64 {
    DROPPED_LINES.load(Relaxed)
}
