//! How a thread runs: on which processors, how punctually, and in which network.

use std::io;
use std::num::NonZero;

use rustix::thread::{self, CpuSet, UnshareFlags};

/// Keeps the calling thread on this processor.
pub(crate) fn pin(cpu: usize) -> io::Result<()> {
    confine(&[cpu])
}

/// Keeps the calling thread, and whatever it starts from now on, on these processors.
pub(crate) fn confine(cpus: &[usize]) -> io::Result<()> {
    let mut set = CpuSet::new();
    for &cpu in cpus {
        if cpu >= CpuSet::MAX_CPU {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        set.set(cpu);
    }
    Ok(thread::sched_setaffinity(None, &set)?)
}

/// The processors that the calling thread may use.
pub(crate) fn allowed() -> io::Result<Vec<usize>> {
    let set = thread::sched_getaffinity(None)?;
    Ok((0..CpuSet::MAX_CPU).filter(|cpu| set.is_set(*cpu)).collect())
}

/// Ends the calling thread's sleeps within 5 µs of their time, where the kernel would allow itself 50.
pub(crate) fn reduce_timer_slack() {
    // If this is refused, the timers stay as they were.
    thread::set_current_timer_slack(NonZero::new(5000)).ok();
}

/// Moves the calling thread to a new, empty network namespace.
pub(crate) fn leave_network() -> io::Result<()> {
    // SAFETY: the table of descriptors stays shared, so every open descriptor stays valid in every thread.
    Ok(unsafe { thread::unshare_unsafe(UnshareFlags::NEWNET) }?)
}
