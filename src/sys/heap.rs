//! Giving freed memory back to the kernel.

/// glibc keeps what a burst of small allocations has freed, until it is asked. Other C libraries need no asking.
pub(crate) fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes an integer, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
