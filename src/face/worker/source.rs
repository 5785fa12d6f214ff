//! The things that a worker reads from, and one read of each.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use super::engine::Engine;
use super::ingress::Ingress;
use crate::face::counters::Counter;
use crate::face::link::Origin;
use crate::face::port::{Peer, Port};
use crate::face::sideline::Lookout;
use crate::face::state::Face;
use crate::face::{Mac, tcp};
use crate::sys::ethernet;
use crate::sys::poll::Event;
use crate::sys::udp::{self, Received};
use crate::wire::{MAX_FRAME, WireError, tlv};

const STREAM_READ: usize = 256 << 10;
/// Any web page can make a browser send one of these to the TCP port on loopback. Passing over it as a malformed packet
/// would let the page put commands in the bytes that follow.
const WEB_REQUESTS: [&[u8]; 5] = [b"GET ", b"HEAD", b"POST", b"OPTI", b"\x16\x03\x01"];

pub(in crate::face) enum Source {
    Udp {
        port: Arc<Port>,
        socket: Arc<udp::Socket>,
        role: Role,
    },
    Ethernet {
        port: Arc<Port>,
        receiver: ethernet::Receiver,
        own: Mac,
        group: Option<Mac>,
    },
    /// `unfinished` is the start of a frame whose end has not arrived.
    Stream {
        face: Arc<Face>,
        socket: Arc<socket2::Socket>,
        unfinished: Vec<u8>,
    },
}

pub(in crate::face) enum Role {
    /// Each sender has its face. The sideline itself needs no lookout.
    Unicast(Option<Lookout>),
    /// Everything that arrives belongs to this group's face.
    Group(Peer),
}

/// One worker's buffers, which all its sources use in turn.
pub(super) struct Buffers {
    pub datagrams: Received,
    stream: Vec<u8>,
}

impl Buffers {
    pub fn new() -> Self {
        Self { datagrams: Received::new(), stream: vec![0; STREAM_READ] }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    /// More is probably waiting, so read again without asking.
    Busy,
    Quiet,
    Ended,
}

impl AsFd for Source {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Udp { socket, .. } => socket.as_fd(),
            Self::Ethernet { receiver, .. } => receiver.as_fd(),
            Self::Stream { socket, .. } => socket.as_fd(),
        }
    }
}

impl Source {
    /// Deals with what an event reports besides input.
    pub(super) fn attend(&mut self, engine: &Engine, event: Event) {
        let hub = &engine.hub;
        match self {
            Self::Udp { port, socket, .. } if event.has_error() => {
                socket.take_refusals(|peer| hub.face_of(port, Peer::Udp(peer)).iter().for_each(|face| hub.fail(face)));
            }
            Self::Ethernet { receiver, .. } => receiver.clear_error(),
            Self::Stream { face, .. } if event.is_writable() => {
                face.stream().iter().for_each(|stream| stream.drain(hub))
            }
            _ => {}
        }
    }

    /// Reads once, forwards what came, and sends what that gave.
    #[inline]
    pub(super) fn read(&mut self, engine: &mut Engine, buffers: &mut Buffers) -> Flow {
        match self {
            Self::Udp { port, socket, role } => read_datagrams(engine, port, socket, role, &mut buffers.datagrams),
            Self::Ethernet { port, receiver, own, group } => {
                let count = receiver.receive(|frames| take_frames(engine, port, *own, *group, frames));
                // Looking at a ring takes no system call.
                if count > 0 { Flow::Busy } else { Flow::Quiet }
            }
            Self::Stream { face, socket, unfinished } => {
                let flow = read_stream(engine, face, socket, unfinished, &mut buffers.stream);
                if flow == Flow::Ended {
                    tcp::connection_lost(&engine.hub, face);
                }
                flow
            }
        }
    }
}

#[inline]
fn read_datagrams(
    engine: &mut Engine,
    port: &Arc<Port>,
    socket: &udp::Socket,
    role: &mut Role,
    received: &mut Received,
) -> Flow {
    // An error here is an ICMP report about something that we sent, and the poller will tell of it.
    let Ok(messages @ 1..) = socket.receive(received, false) else { return Flow::Quiet };
    if let Role::Unicast(Some(lookout)) = role {
        lookout.check(engine.now, socket, received, &engine.hub.counters);
    }
    let mut is_busy = messages > 1;
    let mut ingress = Ingress::new(engine);
    for run in received.iter() {
        is_busy |= run.bytes.len() > run.segment;
        let (slot, origin) = match *role {
            Role::Unicast(_) => (ingress.face_of(port, Peer::Udp(run.path.peer), run.path.source), Origin::OnlyPeer),
            Role::Group(group) => (ingress.face_of(port, group, None), Origin::Socket(run.path.peer)),
        };
        if let Some(slot) = slot {
            ingress.take(slot, origin, run.segments());
        }
    }
    ingress.finish();
    if is_busy { Flow::Busy } else { Flow::Quiet }
}

#[inline]
fn take_frames(engine: &mut Engine, port: &Arc<Port>, own: Mac, group: Option<Mac>, frames: &[ethernet::Frame<'_>]) {
    let mut ingress = Ingress::new(engine);
    for run in frames.chunk_by(|a, b| (a.source, a.destination) == (b.source, b.destination)) {
        let (source, destination) = (Mac(run[0].source), Mac(run[0].destination));
        let (peer, origin) = match destination {
            _ if source == own || source.is_group() => continue,
            _ if destination == own => (source, Origin::OnlyPeer),
            _ if Some(destination) == group => (destination, Origin::Station(source)),
            _ => continue,
        };
        if let Some(slot) = ingress.face_of(port, Peer::Ether(peer), None) {
            // Padding follows the element. What has no whole element goes on as it is, to be counted as malformed.
            let unpadded = run.iter().map(|frame| tlv::split(frame.payload).map_or(frame.payload, |(it, _)| it.wire));
            ingress.take(slot, origin, unpadded);
        }
    }
    ingress.finish();
}

fn read_stream(
    engine: &mut Engine,
    face: &Face,
    mut socket: &socket2::Socket,
    unfinished: &mut Vec<u8>,
    buffer: &mut [u8],
) -> Flow {
    let Some(slot) = engine.known.find(&engine.hub, face.id) else { return Flow::Ended };
    let filled = match socket.read(&mut buffer[unfinished.len()..]) {
        Ok(count @ 1..) => unfinished.len() + count,
        Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
            return Flow::Quiet;
        }
        Ok(0) | Err(_) => return Flow::Ended,
    };
    buffer[..unfinished.len()].copy_from_slice(unfinished);
    let is_broken = WEB_REQUESTS.iter().any(|start| buffer[..filled].starts_with(start));
    let mut frames = Framer { rest: if is_broken { &[] } else { &buffer[..filled] }, is_broken };
    let mut ingress = Ingress::new(engine);
    ingress.take(slot, Origin::OnlyPeer, &mut frames);
    ingress.finish();
    if frames.is_broken {
        ingress.engine.hub.counters.add_for(Counter::BrokenStreams, 1, &face.remote);
        return Flow::Ended;
    }
    unfinished.clear();
    unfinished.extend_from_slice(frames.rest);
    if filled == buffer.len() { Flow::Busy } else { Flow::Quiet }
}

/// Cuts a stream's bytes into elements. After one that is too long, there is no telling where the next starts.
struct Framer<'a> {
    rest: &'a [u8],
    is_broken: bool,
}

impl<'a> Iterator for Framer<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let size = match tlv::split_header(self.rest) {
            Ok((_, length, value)) => length.saturating_add((self.rest.len() - value.len()) as u64),
            Err(WireError::Truncated) => return None,
            Err(_) => u64::MAX,
        };
        self.is_broken = size > MAX_FRAME as u64;
        if self.is_broken { None } else { self.rest.split_off(..size as usize) }
    }
}
