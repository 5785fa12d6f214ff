//! Socket options and queries that neither `socket2` nor `rustix` offers in the form that we need.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libc::c_int;
use rustix::event::{EventfdFlags, eventfd};
use rustix::net::sockopt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{Plain, check};

/// Sets an option whose value the kernel only reads during the call.
pub(super) fn set_option<T>(socket: impl AsFd, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let fd = socket.as_fd().as_raw_fd();
    // SAFETY: the pointer and the length describe `value`.
    check(unsafe { libc::setsockopt(fd, level, name, std::ptr::from_ref(value).cast(), size_of::<T>() as _) }).map(drop)
}

pub(super) fn get_option<T: Plain>(socket: impl AsFd, level: c_int, name: c_int) -> io::Result<T> {
    let fd = socket.as_fd().as_raw_fd();
    let mut value = T::zeroed();
    let mut length = size_of::<T>() as libc::socklen_t;
    // SAFETY: the pointer and the length describe `value`, and any bytes make a `T`.
    check(unsafe { libc::getsockopt(fd, level, name, (&raw mut value).cast(), &raw mut length) }).map(|_| value)
}

/// The process that opened the other end of a Unix connection, or 0 if it is hidden from us.
pub(crate) fn peer_process(socket: impl AsFd) -> i32 {
    get_option::<libc::ucred>(socket, libc::SOL_SOCKET, libc::SO_PEERCRED).map_or(0, |peer| peer.pid)
}

/// Binds to an address of a family that `socket2` has no constructor for.
pub(super) fn bind<T>(socket: impl AsFd, address: &T) -> io::Result<()> {
    let fd = socket.as_fd().as_raw_fd();
    // SAFETY: the pointer and the length describe `address`.
    check(unsafe { libc::bind(fd, std::ptr::from_ref(address).cast(), size_of::<T>() as _) }).map(drop)
}

/// Asks for buffers of this size. Without CAP_NET_ADMIN the kernel caps them at `net.core.[rw]mem_max`.
pub(crate) fn enlarge_buffers(socket: impl AsFd, bytes: usize) -> io::Result<()> {
    sockopt::set_socket_recv_buffer_size_force(&socket, bytes)
        .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, bytes))?;
    sockopt::set_socket_send_buffer_size_force(&socket, bytes)
        .or_else(|_| sockopt::set_socket_send_buffer_size(&socket, bytes))?;
    Ok(())
}

/// The bytes that the kernel still holds for sending. Except for TCP, this includes its own overhead.
pub(crate) fn unsent_bytes(socket: impl AsFd) -> usize {
    let mut bytes: c_int = 0;
    // SAFETY: SIOCOUTQ, which shares its number with TIOCOUTQ, writes one int.
    unsafe { libc::ioctl(socket.as_fd().as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) };
    bytes.max(0) as usize
}

/// The share of the receive buffer that is taken.
pub(crate) fn receive_buffer_use(socket: impl AsFd) -> f32 {
    get_option::<[u32; 2]>(socket, libc::SOL_SOCKET, libc::SO_MEMINFO)
        .map_or(0.0, |[used, size]| used as f32 / size as f32)
}

/// Raises the soft limit on open files to the hard one, and returns it.
pub(crate) fn raise_descriptor_limit() -> io::Result<u64> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })?;
    Ok(maximum.unwrap_or(u64::MAX))
}

/// Whether the process could open this many more descriptors. It finds out by opening them.
pub(crate) fn has_spare_descriptors(count: usize) -> bool {
    let Ok(first) = eventfd(0, EventfdFlags::CLOEXEC) else { return false };
    (1..count).map(|_| first.try_clone()).collect::<io::Result<Vec<_>>>().is_ok()
}
