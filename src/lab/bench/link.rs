//! The generator's end of one face. Nothing here blocks for long, since one thread serves many.

use std::cmp::Reverse;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::ops::Range;

use super::Plan;
use super::ethernet::EthernetLink;
use super::lp::LinkService;
use crate::sys::ethernet::Backend;
use crate::sys::steer;
use crate::sys::udp::{self, Batch, Fault, Received};
use crate::wire::{MAX_FRAME, tlv};

const STREAM_READ: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Medium {
    Udp,
    Unix,
    /// veth pairs, with AF_PACKET rings (needs root)
    Ethernet,
    /// veth pairs, with AF_XDP in the relay and in namefwd (needs root)
    Xdp,
}

impl Medium {
    pub(super) fn backend(self) -> Option<Backend> {
        match self {
            Self::Udp | Self::Unix => None,
            Self::Ethernet => Some(Backend::Packet),
            Self::Xdp => Some(Backend::Xdp),
        }
    }
}

/// Frames to send, back to back.
#[derive(Default)]
pub struct Frames {
    pub bytes: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Frames {
    /// Ends the frame that has been appended to `bytes`.
    #[inline]
    pub fn close(&mut self) {
        let start = self.ranges.last().map_or(0, |last| last.end);
        self.ranges.push(start..self.bytes.len());
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.ranges.iter().map(|frame| &self.bytes[frame.clone()])
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.ranges.clear();
    }
}

/// What the links of one thread share, since each needs it only during a call.
pub struct Buffers {
    received: Received,
    batch: Batch,
    wrapped: Frames,
}

impl Buffers {
    pub fn new() -> Self {
        Self { received: Received::new(), batch: Batch::new(), wrapped: Frames::default() }
    }
}

pub struct Link {
    socket: Socket,
    service: Option<LinkService>,
}

pub enum Socket {
    Udp(UdpLink),
    Stream(StreamLink),
    Ethernet(Box<EthernetLink>),
}

pub struct UdpLink {
    socket: udp::Socket,
    pub peer: SocketAddr,
    max_segment: usize,
}

pub struct StreamLink {
    socket: socket2::Socket,
    inbox: Vec<u8>,
    unread: usize,
    unsent: Vec<u8>,
}

impl UdpLink {
    /// Set `peer` before sending. With a `worker`, it takes a port whose datagrams namefwd steers to that one.
    pub fn new(plan: &Plan, worker: Option<usize>) -> io::Result<Self> {
        let options = udp::Options { offload: plan.offload, ..Default::default() };
        loop {
            let socket = udp::Socket::bind((Ipv4Addr::LOCALHOST, 0).into(), &options)?;
            let address = SocketAddrV4::new(Ipv4Addr::LOCALHOST, socket.address().port());
            if worker.is_none_or(|worker| steer::worker_for(address, plan.workers) == worker) {
                return Ok(Self { peer: socket.address(), max_segment: socket.max_segment(), socket });
            }
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.address()
    }

    fn send(&mut self, frames: &Frames, batch: &mut Batch) -> io::Result<()> {
        if frames.ranges.is_empty() {
            return Ok(());
        }
        batch.to(self.peer.into(), self.max_segment, 0);
        for frame in &frames.ranges {
            batch.push(frame.clone());
        }
        let mut result = Ok(());
        self.socket.send(batch, &frames.bytes, true, |_, fault| match fault {
            Fault::Offload { max_segment } => self.max_segment = max_segment,
            Fault::Full { .. } => {}
            Fault::Failed { error, .. } => result = Err(error),
        });
        result
    }
}

impl StreamLink {
    pub fn new(socket: socket2::Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self { socket, inbox: vec![0; STREAM_READ], unread: 0, unsent: Vec::new() })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut write = |bytes: &[u8]| match self.socket.write(bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            result => result,
        };
        if !self.unsent.is_empty() {
            self.unsent.extend_from_slice(bytes);
            let written = write(&self.unsent)?;
            self.unsent.drain(..written);
        } else if !bytes.is_empty() {
            let written = write(bytes)?;
            self.unsent.extend_from_slice(&bytes[written..]);
        }
        Ok(())
    }

    fn read(&mut self, mut each: impl FnMut(&[u8])) -> io::Result<bool> {
        match self.socket.read(&mut self.inbox[self.unread..]) {
            Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the forwarder closed the connection")),
            Ok(length) => self.unread += length,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) => return Err(error),
        }
        let mut rest = &self.inbox[..self.unread];
        while let Ok((frame, after)) = tlv::split(rest) {
            each(frame.wire);
            rest = after;
        }
        let left = self.unread - rest.len()..self.unread;
        self.unread = left.len();
        self.inbox.copy_within(left, 0);
        Ok(true)
    }
}

impl Link {
    pub fn new(plan: &Plan, socket: Socket) -> Self {
        let needs_service = plan.mtu.is_some() || plan.reliability;
        let service = needs_service.then(|| LinkService::new(plan.mtu.unwrap_or(MAX_FRAME), plan.reliability));
        Self { socket, service }
    }

    /// Sends the frames and forgets them. Call it often, also with none: acknowledgements may be due, and a stream may
    /// have bytes left over.
    pub fn send(&mut self, frames: &mut Frames, buffers: &mut Buffers) -> io::Result<()> {
        if matches!(&self.socket, Socket::Udp(link) if link.max_segment != 0) {
            // GSO joins only datagrams of one size, so a sender that uses it groups them, as namefwd does.
            frames.ranges.sort_by_key(|frame| Reverse(frame.len()));
        }
        let ready = match &mut self.service {
            Some(service) => {
                buffers.wrapped.clear();
                service.wrap(frames, &mut buffers.wrapped);
                &buffers.wrapped
            }
            None => &*frames,
        };
        match &mut self.socket {
            Socket::Stream(link) => link.write(&ready.bytes)?,
            Socket::Udp(link) => link.send(ready, &mut buffers.batch)?,
            Socket::Ethernet(link) if !ready.ranges.is_empty() => link.send(ready.iter()),
            Socket::Ethernet(_) => {}
        }
        frames.clear();
        Ok(())
    }

    /// Gives `each` the frames that are waiting, and says whether there was anything to read.
    #[inline]
    pub fn receive(&mut self, buffers: &mut Buffers, mut each: impl FnMut(&[u8])) -> io::Result<bool> {
        let mut each = |frame: &[u8]| match &mut self.service {
            Some(service) => service.receive(frame, &mut each),
            None => each(frame),
        };
        match &mut self.socket {
            Socket::Stream(link) => link.read(each),
            Socket::Ethernet(link) => Ok(link.receive(each)),
            Socket::Udp(link) => {
                let messages = link.socket.receive(&mut buffers.received, false)?;
                for frame in buffers.received.iter().flat_map(|run| run.segments()) {
                    each(frame);
                }
                Ok(messages != 0)
            }
        }
    }
}
