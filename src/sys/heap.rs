//! Giving freed memory back to the kernel.

/// glibc keeps what a burst of small allocations has freed, until it is asked. Other C libraries need no asking.
pub(crate) fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes an integer, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Makes glibc map every large allocation by itself, so that it grows without a copy and shrinks back to the kernel.
/// Left alone, it raises the size from which it does so up to 32 MiB. Other C libraries never raise it.
pub(crate) fn map_large_allocations() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes two integers, and affects only later allocations.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// Makes glibc keep some free memory. Left alone, it returns the buffers of each burst of packets, and then takes page
/// faults for those of the next.
#[cfg(feature = "cli")]
pub(crate) fn keep_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: each call takes two integers, and affects only later allocations.
    unsafe {
        libc::mallopt(libc::M_TRIM_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
    }
}
