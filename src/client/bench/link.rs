//! The generator's end of one face. Nothing here blocks for long, since one thread serves them all.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;

use super::ethernet::EthernetLink;
use crate::sys::ethernet::Backend;
use crate::sys::udp::{self, Batch, Fault, Received};
use crate::wire::tlv;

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
        self.ranges.push(self.ranges.last().map_or(0, |last| last.end)..self.bytes.len());
    }
}

pub enum Link {
    Udp(Box<UdpLink>),
    Stream(StreamLink),
    Ethernet(Box<EthernetLink>),
}

pub struct UdpLink {
    socket: udp::Socket,
    pub peer: SocketAddr,
    max_segment: usize,
    received: Received,
    batch: Batch,
}

pub struct StreamLink {
    socket: socket2::Socket,
    inbox: Vec<u8>,
    unread: usize,
    unsent: Vec<u8>,
}

impl UdpLink {
    /// Set `peer` before sending.
    pub fn new(offload: bool) -> io::Result<Self> {
        let socket =
            udp::Socket::bind((Ipv4Addr::LOCALHOST, 0).into(), &udp::Options { offload, ..Default::default() })?;
        let (peer, max_segment) = (socket.address(), socket.max_segment());
        Ok(Self { socket, peer, max_segment, received: Received::new(), batch: Batch::new() })
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.address()
    }
}

impl StreamLink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut write = |bytes: &[u8]| match self.socket.write(bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            result => result,
        };
        if self.unsent.is_empty() {
            let written = write(bytes)?;
            self.unsent.extend_from_slice(&bytes[written..]);
        } else {
            self.unsent.extend_from_slice(bytes);
            let written = write(&self.unsent)?;
            self.unsent.drain(..written);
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
    pub fn stream(socket: socket2::Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self::Stream(StreamLink { socket, inbox: vec![0; STREAM_READ], unread: 0, unsent: Vec::new() }))
    }

    /// Sends the frames and forgets them. Call it often, also with none: a stream may have some left over.
    pub fn send(&mut self, frames: &mut Frames) -> io::Result<()> {
        let mut result = Ok(());
        match self {
            Self::Stream(link) if !(frames.bytes.is_empty() && link.unsent.is_empty()) => {
                result = link.write(&frames.bytes)
            }
            Self::Udp(link) if !frames.ranges.is_empty() => {
                let UdpLink { socket, peer, max_segment, batch, .. } = &mut **link;
                batch.to((*peer).into(), *max_segment, 0);
                frames.ranges.iter().for_each(|frame| batch.push(frame.clone()));
                socket.send(batch, &frames.bytes, true, |_, fault| match fault {
                    Fault::Offload { max_segment: lower } => *max_segment = lower,
                    Fault::Full { .. } => {}
                    Fault::Failed { error, .. } => result = Err(error),
                });
            }
            Self::Ethernet(link) => link.send(frames.ranges.iter().map(|frame| &frames.bytes[frame.clone()])),
            _ => {}
        }
        frames.bytes.clear();
        frames.ranges.clear();
        result
    }

    /// Gives `each` the frames that are waiting, and says whether there was anything to read.
    #[inline]
    pub fn receive(&mut self, each: impl FnMut(&[u8])) -> io::Result<bool> {
        match self {
            Self::Stream(link) => link.read(each),
            Self::Ethernet(link) => Ok(link.receive(each)),
            Self::Udp(link) => {
                let messages = link.socket.receive(&mut link.received, false)?;
                link.received.iter().flat_map(|run| run.segments()).for_each(each);
                Ok(messages != 0)
            }
        }
    }
}
