//! Memory that the kernel writes too.

use std::io;
use std::os::fd::BorrowedFd;
use std::ptr::null_mut;
use std::sync::atomic::AtomicU32;

use rustix::mm::{self, MapFlags, ProtFlags};

const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

/// Every access checks its bounds. Who may touch which bytes is for the ring's protocol to say.
pub(super) struct Mapping {
    start: *mut u8,
    length: usize,
}

// SAFETY: it is plain memory, and the methods that hand out references leave exclusion to their callers.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Maps a socket's ring.
    pub fn of(socket: BorrowedFd<'_>, offset: u64, length: usize) -> io::Result<Self> {
        // SAFETY: the kernel chooses the address, so nothing that exists is replaced.
        let start = unsafe { mm::mmap(null_mut(), length, READ_WRITE, MapFlags::SHARED, socket, offset) }?;
        Ok(Self { start: start.cast(), length })
    }

    pub fn anonymous(length: usize) -> io::Result<Self> {
        // SAFETY: the kernel chooses the address, so nothing that exists is replaced.
        let start = unsafe { mm::mmap_anonymous(null_mut(), length, READ_WRITE, MapFlags::PRIVATE) }?;
        Ok(Self { start: start.cast(), length })
    }

    /// A pointer to `count` values at `offset`.
    #[inline]
    pub fn at<T>(&self, offset: usize, count: usize) -> *mut T {
        assert!(offset <= self.length && count * size_of::<T>() <= self.length - offset);
        assert!(offset.is_multiple_of(align_of::<T>()));
        self.start.wrapping_add(offset).cast()
    }

    /// A status word or a ring's index.
    #[inline]
    pub fn word(&self, offset: usize) -> &AtomicU32 {
        // SAFETY: it is aligned and inside the mapping, and both sides access such words whole.
        unsafe { AtomicU32::from_ptr(self.at(offset, 1)) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and nothing borrows from it now.
        unsafe { mm::munmap(self.start.cast(), self.length) }.ok();
    }
}
