//! Pinning a thread to a processor.

use std::io;

use super::{Plain, check};

/// Keeps the calling thread on this processor.
pub(crate) fn pin(cpu: usize) -> io::Result<()> {
    if cpu >= libc::CPU_SETSIZE as usize {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut set = libc::cpu_set_t::zeroed();
    // SAFETY: `cpu` lies inside the set, and the pointer and the length describe the set.
    check(unsafe {
        libc::CPU_SET(cpu, &mut set);
        libc::sched_setaffinity(0, size_of_val(&set), &raw const set)
    })
    .map(drop)
}
