//! Turns the signals that end a program into a flag, so that there is time to clean up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};

use super::{Error, Result, cannot};

const POLL: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Catches SIGINT, SIGTERM and SIGHUP for the rest of the process's life.
    pub fn catch() -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().map_err(cannot("start"))?;
        let flag = Arc::new(AtomicBool::new(false));
        for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
            let mut signals = runtime.block_on(async { signal(kind) }).map_err(cannot("catch signals"))?;
            let flag = flag.clone();
            runtime.spawn(async move { flag.store(signals.recv().await.is_some(), Relaxed) });
        }
        let listen = move || runtime.block_on(std::future::pending::<()>());
        std::thread::Builder::new().spawn(listen).map_err(cannot("start a thread"))?;
        Ok(Self(flag))
    }

    pub fn check(&self) -> Result {
        if self.0.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Waits for a signal.
    pub fn wait(&self) {
        while self.check().is_ok() {
            std::thread::sleep(10 * POLL);
        }
    }

    /// Polls `is_done` for up to `timeout`, and gives its last answer.
    pub(super) fn poll(&self, timeout: Duration, mut is_done: impl FnMut() -> Result<bool>) -> Result<bool> {
        let deadline = Instant::now() + timeout;
        while !is_done()? {
            self.check()?;
            if Instant::now() > deadline {
                return Ok(false);
            }
            std::thread::sleep(POLL);
        }
        Ok(true)
    }
}
