//! How a thread runs: on which processors, how punctually, and in which network.

use std::io;

use super::{Plain, check};

/// Keeps the calling thread on this processor.
pub(crate) fn pin(cpu: usize) -> io::Result<()> {
    confine(&[cpu])
}

/// Keeps the calling thread, and whatever it starts from now on, on these processors.
pub(crate) fn confine(cpus: &[usize]) -> io::Result<()> {
    let mut set = libc::cpu_set_t::zeroed();
    for &cpu in cpus {
        if cpu >= libc::CPU_SETSIZE as usize {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        // SAFETY: `cpu` lies inside the set.
        unsafe { libc::CPU_SET(cpu, &mut set) };
    }
    // SAFETY: the pointer and the length describe the set.
    check(unsafe { libc::sched_setaffinity(0, size_of_val(&set), &raw const set) }).map(drop)
}

/// The processors that the calling thread may use.
pub(crate) fn allowed() -> io::Result<Vec<usize>> {
    let mut set = libc::cpu_set_t::zeroed();
    // SAFETY: the pointer and the length describe the set.
    check(unsafe { libc::sched_getaffinity(0, size_of_val(&set), &raw mut set) })?;
    // SAFETY: each number lies inside the set.
    Ok((0..libc::CPU_SETSIZE as usize).filter(|cpu| unsafe { libc::CPU_ISSET(*cpu, &set) }).collect())
}

/// Ends the calling thread's sleeps within 5 µs of their time, where the kernel would allow itself 50.
pub(crate) fn reduce_timer_slack() {
    // SAFETY: the call takes only integers. If it is refused, the timers stay as they were.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 5000 as libc::c_ulong) };
}

/// Moves the calling thread to a new, empty network namespace.
pub(crate) fn leave_network() -> io::Result<()> {
    // SAFETY: the call takes no pointer, and open descriptors stay valid.
    check(unsafe { libc::unshare(libc::CLONE_NEWNET) }).map(drop)
}
