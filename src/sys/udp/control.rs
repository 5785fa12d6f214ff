//! The control messages that go with a datagram (`cmsg(3)`).

use libc::{c_int, cmsghdr};

use crate::sys::Plain;

const HEADER: usize = size_of::<cmsghdr>();

const fn padded(length: usize) -> usize {
    length.next_multiple_of(size_of::<usize>())
}

/// Room for a segment size and an address, or for an error report and an address.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct Control([u8; 128]);

// SAFETY: it holds only bytes.
unsafe impl Plain for Control {}

impl Control {
    pub const LENGTH: usize = size_of::<Self>();

    /// Writes a message at `*length`, and moves that past it.
    #[inline]
    pub fn put<T: Copy>(&mut self, length: &mut usize, level: c_int, kind: c_int, value: T) {
        let mut header = cmsghdr::zeroed();
        header.cmsg_len = (HEADER + size_of::<T>()) as _;
        header.cmsg_level = level;
        header.cmsg_type = kind;
        let space = HEADER + padded(size_of::<T>());
        let target = self.0[*length..][..space].as_mut_ptr();
        // SAFETY: the slice has room for both, and none of the types that are sent has padding.
        unsafe {
            target.cast::<cmsghdr>().write_unaligned(header);
            target.add(HEADER).cast::<T>().write_unaligned(value);
        }
        *length += space;
    }

    /// The value of the first message of this level and kind among the `length` bytes that the kernel wrote.
    #[inline]
    pub fn find<T: Plain>(&self, length: usize, level: c_int, kind: c_int) -> Option<T> {
        let mut rest = self.0.get(..length)?;
        loop {
            let header: cmsghdr = read(rest)?;
            let end: usize = header.cmsg_len as _;
            let value = rest.get(HEADER..end)?;
            if (header.cmsg_level, header.cmsg_type) == (level, kind) {
                return read(value);
            }
            rest = rest.get(padded(end)..)?;
        }
    }
}

#[inline]
fn read<T: Plain>(bytes: &[u8]) -> Option<T> {
    // SAFETY: the slice is long enough, and any bytes make a `T`.
    bytes.get(..size_of::<T>()).map(|bytes| unsafe { bytes.as_ptr().cast::<T>().read_unaligned() })
}
