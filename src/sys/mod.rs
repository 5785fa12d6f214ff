//! Safe wrappers around the Linux calls that the standard library and `rustix` lack.
//! All `unsafe` code is here.
#![allow(unsafe_code)]

pub(crate) mod account;
#[cfg(feature = "client")]
pub(crate) mod async_socket;
#[cfg(feature = "daemon")]
pub(crate) mod ethernet;
pub(crate) mod file;
pub(crate) mod heap;
#[cfg(feature = "daemon")]
pub(crate) mod host_memory;
#[cfg(feature = "daemon")]
pub(crate) mod interface;
pub(crate) mod libraries;
#[cfg(feature = "daemon")]
pub(crate) mod log_limit;
pub(crate) mod memory;
#[cfg(feature = "daemon")]
pub(crate) mod poll;
pub(crate) mod process;
#[cfg(feature = "daemon")]
pub(crate) mod socket;
pub(crate) mod socket_path;
#[cfg(feature = "daemon")]
pub(crate) mod steer;
pub(crate) mod thread;
#[cfg(feature = "daemon")]
pub(crate) mod udp;
pub(crate) mod wall_clock;

use std::io;
use std::os::fd::{FromRawFd, OwnedFd};

/// Turns the -1 of a failed call into its error.
fn check<T: Default + PartialOrd>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Takes charge of the descriptor that a call has just returned.
///
/// # Safety
/// `result` is negative, or an open descriptor that nothing else owns.
unsafe fn adopt(result: libc::c_int) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for it.
    check(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd) })
}

/// A C structure of integers and raw pointers.
///
/// # Safety
/// Every bit pattern is a valid value.
unsafe trait Plain: Copy {
    fn zeroed() -> Self {
        // SAFETY: all zeros is one such pattern.
        unsafe { std::mem::zeroed() }
    }
}

macro_rules! plain {
    ($($name:ty),*) => {$(
        // SAFETY: the type holds only integers and raw pointers.
        unsafe impl Plain for $name {}
    )*};
}

plain!(libc::c_int, libc::cmsghdr, libc::ifreq, libc::mmsghdr, libc::sock_extended_err, libc::ucred);
plain!([u32; 2], libc::in_pktinfo, libc::in6_pktinfo, libc::sockaddr_in, libc::sockaddr_in6);
plain!(libc::packet_mreq, libc::sockaddr_ll, libc::xdp_mmap_offsets, libc::xdp_umem_reg);
