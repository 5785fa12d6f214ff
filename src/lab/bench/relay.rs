//! The blind relay. It moves packets between pairs of peers through the router's own socket calls, without
//! looking at them, and so marks the limit for any forwarder on these sockets.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::ethernet;
use crate::sys::ethernet::Backend;
use crate::sys::udp::{self, Batch, Received};
use crate::wire::tlv;

/// What the relay's process is told. Peers 0 and 1 are a pair, 2 and 3 the next, and so on.
#[derive(Debug, Serialize, Deserialize)]
pub enum Job {
    Udp { address: SocketAddr, offload: bool, peers: Vec<SocketAddr> },
    Unix { path: PathBuf },
    Ethernet { interfaces: Vec<String>, xdp: bool },
}

/// Relays until it is killed. `ready` is called once it listens.
pub fn run(job: Job, ready: impl FnOnce()) -> io::Result<()> {
    match job {
        Job::Udp { address, offload, peers } => {
            let socket = udp::Socket::bind(address, &udp::Options { offload, ..Default::default() })?;
            ready();
            relay_datagrams(&socket, &peers)
        }
        Job::Ethernet { interfaces, xdp } => {
            ethernet::relay(&interfaces, if xdp { Backend::Xdp } else { Backend::Packet }, ready)
        }
        Job::Unix { path } => {
            let listener = UnixListener::bind(path)?;
            ready();
            loop {
                let (one, other) = (listener.accept()?.0, listener.accept()?.0);
                for (from, to) in [(one.try_clone()?, other.try_clone()?), (other, one)] {
                    std::thread::spawn(move || relay_stream(from, to));
                }
            }
        }
    }
}

fn relay_datagrams(socket: &udp::Socket, peers: &[SocketAddr]) -> io::Result<()> {
    let (mut received, mut batch) = (Received::new(), Batch::new());
    let partners: HashMap<_, _> = peers.iter().enumerate().map(|(index, peer)| (*peer, peers[index ^ 1])).collect();
    loop {
        socket.receive(&mut received, true)?;
        let mut last_sender = None;
        for run in received.iter() {
            if last_sender != Some(run.path.peer) {
                let Some(&partner) = partners.get(&run.path.peer) else { continue };
                batch.to(partner.into(), socket.max_segment(), 0);
                last_sender = Some(run.path.peer);
            }
            for datagram in run.segments() {
                let start = tlv::offset(received.bytes(), datagram);
                batch.push(start..start + datagram.len());
            }
        }
        socket.send(&mut batch, received.bytes(), true, |_, _| {});
    }
}

fn relay_stream(mut from: UnixStream, mut to: UnixStream) -> io::Result<()> {
    let mut buffer = vec![0; 256 << 10];
    while let length @ 1.. = from.read(&mut buffer)? {
        to.write_all(&buffer[..length])?;
    }
    Ok(())
}
