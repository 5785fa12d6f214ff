//! Receiving a burst of datagrams, and the ICMP errors that came back.

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::slice::Chunks;

use super::address::{RawAddress, ipv4};
use super::control::Control;
use super::{Path, Socket, UDP_GRO};
use crate::sys::{Plain, check};

/// The most messages that one call takes.
pub(crate) const MAX_BURST: usize = 64;
/// A coalesced message can fill 64 KiB. The rest keeps the starts of the buffers in different cache sets.
const STRIDE: usize = (64 << 10) + 5 * 64;
/// A burst aims at this size, so that its bytes are still in the processor's cache when they are sent on.
const BURST_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
struct Slot {
    buffer: libc::iovec,
    peer: RawAddress,
    control: Control,
}

/// The buffers for one burst, and what the last `receive` left in them.
pub(crate) struct Received {
    bytes: Vec<u8>,
    slots: Vec<Slot>,
    headers: Vec<libc::mmsghdr>,
    count: usize,
    wanted: usize,
    is_full: bool,
}

// SAFETY: the pointers lead into the value's own vectors.
unsafe impl Send for Received {}

/// Datagrams from one peer that arrived as one message: all of one size, except that the last may be shorter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run<'a> {
    pub path: Path,
    pub bytes: &'a [u8],
    pub segment: usize,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn segments(&self) -> Chunks<'a, u8> {
        self.bytes.chunks(self.segment)
    }
}

impl Received {
    pub fn new() -> Self {
        let buffer = libc::iovec { iov_base: std::ptr::null_mut(), iov_len: STRIDE };
        let slot = Slot { buffer, peer: RawAddress::zeroed(), control: Control::zeroed() };
        let headers = vec![libc::mmsghdr::zeroed(); MAX_BURST];
        let mut received = Self {
            bytes: vec![0; MAX_BURST * STRIDE],
            slots: vec![slot; MAX_BURST],
            headers,
            count: MAX_BURST,
            wanted: MAX_BURST,
            is_full: false,
        };
        received.rearm();
        received
    }

    /// Restores the headers that the kernel has overwritten.
    #[inline]
    fn rearm(&mut self) {
        let bytes = self.bytes.as_mut_ptr();
        for (index, (header, slot)) in self.headers.iter_mut().zip(&mut self.slots).take(self.count).enumerate() {
            slot.buffer.iov_base = bytes.wrapping_add(index * STRIDE).cast();
            let header = &mut header.msg_hdr;
            header.msg_name = (&raw mut slot.peer).cast();
            header.msg_namelen = RawAddress::LENGTH;
            header.msg_iov = &raw mut slot.buffer;
            header.msg_iovlen = 1;
            header.msg_control = (&raw mut slot.control).cast();
            header.msg_controllen = Control::LENGTH as _;
        }
        self.count = 0;
        self.is_full = false;
    }

    /// Whether the last burst was as long as it could be, so that more is probably waiting.
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// The buffer that every run is a slice of, for sending them on without a copy.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Run<'_>> {
        let messages = self.headers[..self.count].iter().zip(&self.slots).zip(self.bytes.chunks_exact(STRIDE));
        messages.map(|((header, slot), buffer)| {
            let bytes = &buffer[..header.msg_len as usize];
            let mut run = Run { path: slot.peer.get().into(), bytes, segment: bytes.len().max(1) };
            let length: usize = header.msg_hdr.msg_controllen as _;
            if length != 0 {
                if let Some(size @ 1..) = slot.control.find::<libc::c_int>(length, libc::SOL_UDP, UDP_GRO) {
                    run.segment = size as usize;
                }
                run.path.source = reply_source(&slot.control, length, run.path.peer);
            }
            run
        })
    }
}

/// The address that the peer wrote to, if a reply can come from it.
#[inline]
fn reply_source(control: &Control, length: usize, peer: SocketAddr) -> Option<IpAddr> {
    let SocketAddr::V6(peer) = peer else {
        let info: libc::in_pktinfo = control.find(length, libc::IPPROTO_IP, libc::IP_PKTINFO)?;
        return Some(ipv4(info.ipi_spec_dst));
    };
    let info: libc::in6_pktinfo = control.find(length, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO)?;
    let address = Ipv6Addr::from(info.ipi6_addr.s6_addr);
    let lacks_scope = address.is_unicast_link_local() && peer.scope_id() == 0;
    (!address.is_multicast() && !lacks_scope).then_some(address.into())
}

/// What ICMP says of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Undelivered {
    /// Nobody listens on the port.
    Refused,
    /// There is no route, or ARP got no reply.
    Unreachable,
}

impl Socket {
    /// Replaces what `into` holds with the messages that are waiting, and returns their number.
    ///
    /// With `wait`, it blocks for the first, up to the socket's read time-out. Nothing to read is `Ok(0)`.
    #[inline]
    pub fn receive(&self, into: &mut Received, wait: bool) -> io::Result<usize> {
        into.rearm();
        let flags = if wait { libc::MSG_WAITFORONE } else { libc::MSG_DONTWAIT };
        let fd = self.socket.as_raw_fd();
        let headers = into.headers.as_mut_ptr();
        // SAFETY: `wanted` is at most MAX_BURST, and each header points to buffers of the lengths that it states.
        match check(unsafe { libc::recvmmsg(fd, headers, into.wanted as _, flags as _, std::ptr::null_mut()) }) {
            Ok(count) => into.count = count as usize,
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                return Ok(0);
            }
            Err(error) => return Err(error),
        }
        let bytes: usize = into.headers[..into.count].iter().map(|header| header.msg_len as usize).sum();
        into.is_full = into.count == into.wanted;
        into.wanted = (BURST_BYTES * into.count / bytes.max(1)).clamp(4, MAX_BURST);
        Ok(into.count)
    }

    /// Takes a burst of queued ICMP errors, and calls `undelivered` with the peer of each.
    ///
    /// Trouble with one packet, such as that it was too big, is not reported.
    pub fn take_errors(&self, mut undelivered: impl FnMut(SocketAddr, Undelivered)) {
        for _ in 0..4 * MAX_BURST {
            let mut peer = RawAddress::zeroed();
            let mut control = Control::zeroed();
            let mut header = libc::mmsghdr::zeroed().msg_hdr;
            header.msg_name = (&raw mut peer).cast();
            header.msg_namelen = RawAddress::LENGTH;
            header.msg_control = (&raw mut control).cast();
            header.msg_controllen = Control::LENGTH as _;
            let flags = libc::MSG_ERRQUEUE | libc::MSG_DONTWAIT;
            // SAFETY: the header points to buffers of the lengths that it states.
            if unsafe { libc::recvmsg(self.socket.as_raw_fd(), &raw mut header, flags) } < 0 {
                // A full receive buffer loses the report but still leaves the socket with an error.
                self.socket.take_error().ok();
                return;
            }
            let length: usize = header.msg_controllen as _;
            let report: Option<libc::sock_extended_err> = control
                .find(length, libc::IPPROTO_IP, libc::IP_RECVERR)
                .or_else(|| control.find(length, libc::IPPROTO_IPV6, libc::IPV6_RECVERR));
            match report.map(|report| report.ee_errno as i32) {
                Some(libc::ECONNREFUSED) => undelivered(peer.get(), Undelivered::Refused),
                Some(libc::EHOSTUNREACH | libc::ENETUNREACH) => undelivered(peer.get(), Undelivered::Unreachable),
                _ => {}
            }
        }
    }
}
