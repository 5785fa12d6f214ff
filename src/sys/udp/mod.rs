//! UDP in bursts: `recvmmsg` with GRO and `sendmmsg` with GSO. Nothing here allocates once its buffers have grown.
//!
//! The router, the load generator and the blind relay all use these calls.

mod address;
mod control;
mod receive;
mod send;

#[cfg(test)]
mod tests;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use rustix::net::sockopt::{self, Ipv4PathMtuDiscovery};
use socket2::{Domain, Type};

pub(super) use address::ipv4;
pub(crate) use receive::{MAX_BURST, Received, Undelivered};
pub(crate) use send::{Batch, Fault};

use super::socket::{enlarge_buffers, set_option};

const UDP_SEGMENT: libc::c_int = 103;
const UDP_GRO: libc::c_int = 104;

/// Room for the bursts that arrive while a worker is busy or off its processor.
const BUFFER_BYTES: usize = 8 << 20;

/// The two ends of a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Path {
    pub peer: SocketAddr,
    /// Our own address, which only a socket bound to the wildcard reports and needs.
    pub source: Option<IpAddr>,
}

impl From<SocketAddr> for Path {
    fn from(peer: SocketAddr) -> Self {
        Self { peer, source: None }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    /// Use GRO and GSO where the kernel has them.
    pub offload: bool,
    /// Let further sockets of this user bind the same address, and divide the peers among them.
    pub share_port: bool,
    /// Keep ICMP errors for [`Socket::take_errors`], which must then be called whenever the socket has an error.
    pub report_errors: bool,
}

/// A bound, unconnected socket. It sets no don't-fragment bit, as NDN packets are often larger than the path's MTU.
#[derive(Debug)]
pub(crate) struct Socket {
    socket: socket2::Socket,
    address: SocketAddr,
    can_segment: bool,
}

impl Socket {
    pub fn bind(address: SocketAddr, options: &Options) -> io::Result<Self> {
        Self::bind_with(address, options, |_| Ok(()))
    }

    /// Binds after `prepare` has set further options.
    pub fn bind_with(
        address: SocketAddr,
        options: &Options,
        prepare: impl FnOnce(&socket2::Socket) -> io::Result<()>,
    ) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        let (level, discovery, packet_info, errors) = if address.is_ipv4() {
            (libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PKTINFO, libc::IP_RECVERR)
        } else {
            socket.set_only_v6(true)?;
            (libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, libc::IPV6_RECVPKTINFO, libc::IPV6_RECVERR)
        };
        set_option(&socket, level, discovery, &libc::IP_PMTUDISC_DONT)?;
        set_option(&socket, level, packet_info, &libc::c_int::from(address.ip().is_unspecified()))?;
        set_option(&socket, level, errors, &libc::c_int::from(options.report_errors))?;
        socket.set_reuse_port(options.share_port)?;
        enlarge_buffers(&socket, BUFFER_BYTES)?;
        // A kernel without GSO would ignore the request for segments and send one long datagram, so ask first.
        let can_segment = options.offload && set_option(&socket, libc::SOL_UDP, UDP_SEGMENT, &0).is_ok();
        if options.offload {
            set_option(&socket, libc::SOL_UDP, UDP_GRO, &1).ok();
        }
        prepare(&socket)?;
        socket.bind(&address.into())?;
        let address = socket.local_addr()?.as_socket().unwrap_or(address);
        Ok(Self { socket, address, can_segment })
    }

    /// The bound address, with the port that the kernel chose.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The `max_segment` to start a destination with: 0 without GSO.
    pub fn max_segment(&self) -> usize {
        if self.can_segment { usize::from(u16::MAX) } else { 0 }
    }

    /// Makes an IPv4 socket set the don't-fragment bit, so that a router reports a datagram that is too long for it.
    pub fn forbid_fragmentation(&self) -> io::Result<()> {
        Ok(sockopt::set_ip_mtu_discover(self, Ipv4PathMtuDiscovery::DO)?)
    }

    /// For further options, such as the time-out of a waiting `receive`.
    pub fn raw(&self) -> &socket2::Socket {
        &self.socket
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// The longest datagram that reaches the peer unfragmented, as far as the kernel knows. Nothing is sent.
pub(crate) fn max_datagram(path: Path) -> io::Result<usize> {
    let socket = socket2::Socket::new(Domain::for_address(path.peer), Type::DGRAM, None)?;
    if let Some(source) = path.source {
        // Routes may depend on the source. If it cannot be bound, the default source is the best guess.
        socket.bind(&SocketAddr::new(source, 0).into()).ok();
    }
    socket.connect(&path.peer.into())?;
    let (mtu, headers) = match path.peer {
        SocketAddr::V4(_) => (sockopt::ip_mtu(&socket)?, 20 + 8),
        SocketAddr::V6(_) => (sockopt::ipv6_mtu(&socket)?, 40 + 8),
    };
    Ok((mtu as usize).saturating_sub(headers))
}
