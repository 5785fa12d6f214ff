//! UDP unicast: each worker's sockets on the listener's port are shared by all its faces.
//!
//! The kernel hands each peer to one worker, unless the listener spreads packets.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;

use super::hub::Hub;
use super::port::{Medium, OpenPort, Policy, Port};
use super::sideline::{Lookout, Sideline};
use super::worker::{Role, Source};
use super::{FaceUri, UdpListener};
use crate::sys::udp;

pub(super) fn open(hub: &Arc<Hub>, listener: &UdpListener) -> io::Result<OpenPort> {
    let options = udp::Options { offload: listener.offload, share_port: false, report_errors: true };
    // The first socket binds alone, so that a port in use by another router is an error and is not shared with it.
    let first = udp::Socket::bind(listener.address, &options)?;
    let (address, workers) = (first.address(), hub.crew.len());
    first.raw().set_reuse_port(true)?;
    let mut sockets = vec![Arc::new(first)];
    for _ in 1..2 * workers {
        sockets.push(Arc::new(udp::Socket::bind(address, &udp::Options { share_port: true, ..options })?));
    }
    // Every socket is read, so without steering the port still works, by the kernel's own hash.
    let sideline = Sideline::start(&sockets[0], workers, listener.spread)
        .inspect_err(|error| tracing::warn!("cannot steer the datagrams of {}: {error}", FaceUri::Udp(address)))
        .ok();
    let port = Port::new(FaceUri::Udp(address), Medium::Udp(sockets[..workers].to_vec()), policy(listener));
    let mut open = OpenPort::new(hub, port.clone());
    for (index, socket) in sockets.into_iter().enumerate() {
        let role = Role::Unicast(sideline.clone().filter(|_| index < workers).map(Lookout::new));
        open.keep(hub.crew.attach(index % workers, Source::Udp { port: port.clone(), socket, role })?);
    }
    Ok(open)
}

pub(super) fn policy(listener: &UdpListener) -> Policy {
    Policy {
        accept: listener.accept,
        addresses: listener.allow.clone(),
        idle_timeout: listener.idle_timeout,
        default_mtu: listener.mtu,
        rate_cap: listener.rate_cap,
        congestion_marking: listener.congestion_marking,
        ..Policy::closed()
    }
}

pub(super) fn wildcard(like: SocketAddr) -> SocketAddr {
    SocketAddr::new(if like.is_ipv4() { [0; 4].into() } else { [0u16; 8].into() }, 0)
}

/// The address that the routing table would send to this peer from. Nothing is sent.
pub(super) fn source_towards(peer: SocketAddr) -> io::Result<IpAddr> {
    let socket = UdpSocket::bind(wildcard(peer))?;
    socket.connect(peer)?;
    Ok(socket.local_addr()?.ip())
}

/// How well a port bound to `bound` suits a face to `peer`: lower is better, and `None` cannot reach it.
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
