//! Opens a UDP listener. Its sockets are all bound to one port, in this order:
//!
//! 1. One for each worker, on which it receives and sends.
//! 2. An overflow socket for each worker, which receives from peers that flood.
//! 3. Spare ones, which send to peers that have a backlog.
//! 4. For IPv4, one that sends path MTU probes.
//!
//! The kernel hands each peer to one worker, unless the listener spreads packets.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;

use super::channel::OpenChannel;
use crate::face::options::UdpListener;
use crate::face::system::FaceSystem;
use crate::face::table::{Channel, ChannelPolicy};
use crate::face::transport::isolation::{Isolation, SPARE_SOCKETS};
use crate::face::transport::overflow::{HeavyHitterDetector, Steering};
use crate::face::transport::udp::{UdpReceiver, UdpTransport};
use crate::face::uri::FaceUri;
use crate::sys::udp;

pub(super) fn open(system: &Arc<FaceSystem>, listener: &UdpListener) -> io::Result<OpenChannel> {
    let options = udp::Options { offload: listener.offload, share_port: false, report_errors: true };
    // The first socket binds alone, so that a port in use by another router is an error and is not shared with it.
    let first = udp::Socket::bind(listener.address, &options)?;
    let address = first.address();
    let workers = system.workers.len();
    first.raw().set_reuse_port(true)?;
    let mut sockets = vec![Arc::new(first)];
    for _ in 1..2 * workers + SPARE_SOCKETS + usize::from(address.is_ipv4()) {
        sockets.push(Arc::new(udp::Socket::bind(address, &udp::Options { share_port: true, ..options })?));
    }
    // Every socket is read, so without steering the port still works, by the kernel's own hash.
    let steering = Steering::start(&sockets[0], workers, listener.spread)
        .inspect_err(|error| tracing::warn!("cannot steer the datagrams of {}: {error}", FaceUri::Udp(address)))
        .ok();
    let isolation = Isolation::new(std::array::from_fn(|index| sockets[2 * workers + index].clone()), workers);
    let prober = sockets.get(2 * workers + SPARE_SOCKETS).cloned();
    if let Some(prober) = &prober {
        prober.forbid_fragmentation()?;
    }
    let transport = Arc::new(UdpTransport::unicast(sockets[..workers].to_vec(), isolation, prober));
    let mut open = OpenChannel::new(system, Channel::new(FaceUri::Udp(address), transport, policy(listener)));
    // The kernel gives an ICMP error to any socket of the port, so even those that only send are read.
    for (index, socket) in sockets.into_iter().enumerate() {
        let detector = if index < workers { steering.clone().map(HeavyHitterDetector::new) } else { None };
        open.attach(index % workers, UdpReceiver::unicast(socket, detector))?;
    }
    Ok(open)
}

pub(super) fn policy(listener: &UdpListener) -> ChannelPolicy {
    ChannelPolicy {
        accept: listener.accept,
        allowed_addresses: listener.allow.clone(),
        idle_timeout: listener.idle_timeout,
        default_mtu: listener.mtu,
        rate_cap: listener.rate_cap,
        congestion_marking: listener.congestion_marking,
        ..ChannelPolicy::closed()
    }
}

/// The wildcard address of the same IP version, with port 0.
pub(in crate::face) fn wildcard(like: SocketAddr) -> SocketAddr {
    SocketAddr::new(if like.is_ipv4() { [0; 4].into() } else { [0u16; 8].into() }, 0)
}

/// The address that the routing table would send to this peer from. Nothing is sent.
pub(in crate::face) fn source_towards(peer: SocketAddr) -> io::Result<IpAddr> {
    let socket = UdpSocket::bind(wildcard(peer))?;
    socket.connect(peer)?;
    Ok(socket.local_addr()?.ip())
}

/// How well a channel bound to `bound` suits a face to `peer`: lower is better, and `None` cannot reach it.
pub(super) fn suitability(bound: SocketAddr, peer: SocketAddr, source: Option<IpAddr>) -> Option<u8> {
    if bound.is_ipv4() != peer.is_ipv4() {
        None
    } else if Some(bound.ip()) == source {
        Some(0)
    } else if bound.ip().is_unspecified() {
        Some(1)
    } else {
        (bound.ip().is_loopback() == peer.ip().is_loopback()).then_some(2)
    }
}
