//! NDN frames on an Ethernet interface, in bursts, through rings that are shared with the kernel.
//!
//! Both back ends take only NDN's ethertype and leave all other traffic to the kernel. The router, the load generator
//! and the blind relay all use these calls.

mod btf;
mod mapping;
mod packet;
mod program;
mod xdp;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use smallvec::SmallVec;

use super::interface::Interface;

const ETHERTYPE: u16 = 0x8624;
const HEADER: usize = 14;
/// Shorter frames are padded with zeros. NFD drops them otherwise.
const MIN_FRAME: usize = 60;
/// No NDN frame is longer, whatever the interface could carry.
const MAX_PAYLOAD: usize = 8800;
pub(crate) const MAX_BURST: usize = 128;

type Burst<'a> = SmallVec<[Frame<'a>; MAX_BURST]>;

/// How frames get to and from the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Backend {
    /// AF_PACKET with memory-mapped rings.
    #[default]
    Packet,
    /// AF_XDP, without copies if the driver can do that.
    Xdp,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    pub backend: Backend,
    /// AF_PACKET opens a receiver and a sender for each. AF_XDP opens them for each of the device's queues instead.
    pub workers: usize,
    /// A multicast address to receive as well.
    pub group: Option<[u8; 6]>,
    /// Let AF_PACKET share even one peer's frames among the receivers.
    pub spread: bool,
}

/// An open interface.
pub(crate) struct Rings {
    pub receivers: Vec<Receiver>,
    pub senders: Vec<Sender>,
    pub is_zero_copy: bool,
    /// Whether frames of other VLANs would be taken in if the device strips their tags.
    pub ignores_vlan_tags: bool,
    pub claim: Claim,
}

/// The group's membership and the XDP program, which last until this is dropped or the process ends.
pub(crate) struct Claim {
    _membership: Option<socket2::Socket>,
    _program: Option<program::Program>,
}

/// A received frame. The payload may end in padding.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame<'a> {
    pub destination: [u8; 6],
    pub source: [u8; 6],
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    #[inline]
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (destination, rest) = bytes.split_first_chunk()?;
        let (source, rest) = rest.split_first_chunk()?;
        Some(Self { destination: *destination, source: *source, payload: rest.get(2..)? })
    }
}

/// Opens an interface, which must be up.
pub(crate) fn open(interface: &Interface, options: &Options) -> io::Result<Rings> {
    let own = interface.mac.ok_or_else(|| io::Error::other("it is not an Ethernet interface"))?;
    let _membership = options.group.map(|group| packet::join(interface.index, group)).transpose()?;
    let mtu = interface.mtu.min(MAX_PAYLOAD);
    let sender = |ring| Sender { ring, own, mtu, dropped: 0 };
    let mut receivers = Vec::new();
    let mut senders = Vec::new();
    let mut is_zero_copy = false;
    let mut _program = None;
    match options.backend {
        Backend::Packet => {
            for ring in packet::open_receivers(interface.index, mtu, options.workers, options.spread)? {
                receivers.push(Receiver(RxRing::Packet(ring)));
                senders.push(sender(TxRing::Packet(packet::Tx::open(interface.index, mtu)?)));
            }
        }
        Backend::Xdp => {
            let (queues, sending_queues) = super::interface::queues(&interface.name);
            let program = _program.insert(program::Program::attach(interface.index, queues)?);
            for queue in 0..queues {
                let (rx, tx) = xdp::open(interface, queue, queues)?;
                program.redirect(queue, &rx)?;
                is_zero_copy = tx.is_zero_copy;
                receivers.push(Receiver(RxRing::Xdp(rx)));
                // The kernel silently sends nothing from a queue that only receives.
                if queue < sending_queues {
                    senders.push(sender(TxRing::Xdp(tx)));
                }
            }
        }
    }
    let ignores_vlan_tags = _program.as_ref().is_some_and(|program| !program.checks_vlan_tags);
    Ok(Rings { receivers, senders, is_zero_copy, ignores_vlan_tags, claim: Claim { _membership, _program } })
}

/// An AF_PACKET ring for the NDN frames that the XDP program passes on: those on queues that were added after it, and
/// those with a tag that gives only a priority.
pub(crate) fn open_fallback(interface: &Interface) -> io::Result<Vec<Receiver>> {
    let rings = packet::open_receivers(interface.index, interface.mtu.min(MAX_PAYLOAD), 1, false)?;
    Ok(rings.into_iter().map(|ring| Receiver(RxRing::Packet(ring))).collect())
}

/// Fails if this process may not open raw sockets at all.
pub(crate) fn check_permission() -> io::Result<()> {
    packet::socket().map(drop)
}

enum RxRing {
    Packet(packet::Rx),
    Xdp(xdp::Rx),
}

/// The receiving end of one queue. Its descriptor is readable while frames wait.
pub(crate) struct Receiver(RxRing);

impl Receiver {
    /// Lends `take` the frames that are waiting, up to one burst, and returns their number. It never blocks.
    #[inline]
    pub fn receive(&mut self, take: impl FnOnce(&[Frame<'_>])) -> usize {
        match &mut self.0 {
            RxRing::Packet(ring) => ring.receive(take),
            RxRing::Xdp(ring) => ring.receive(take),
        }
    }

    /// Clears the error that the socket gets when its interface goes down. It resumes by itself.
    pub fn clear_error(&self) {
        socket2::SockRef::from(self).take_error().ok();
    }
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.0 {
            RxRing::Packet(ring) => ring.as_fd(),
            RxRing::Xdp(ring) => ring.as_fd(),
        }
    }
}

enum TxRing {
    Packet(packet::Tx),
    Xdp(xdp::Tx),
}

/// The sending end of one queue.
#[repr(align(128))]
pub(crate) struct Sender {
    ring: TxRing,
    own: [u8; 6],
    mtu: usize,
    dropped: usize,
}

impl Sender {
    /// Copies a frame into the ring. It is dropped if it is longer than the MTU, or the ring stays full.
    #[inline]
    pub fn push(&mut self, destination: [u8; 6], payload: &[u8]) {
        if !self.try_push(destination, payload) {
            self.dropped = self.flush();
            if !self.try_push(destination, payload) {
                self.dropped += 1;
            }
        }
    }

    #[inline]
    fn try_push(&mut self, destination: [u8; 6], payload: &[u8]) -> bool {
        let own = self.own;
        let length = (HEADER + payload.len()).max(MIN_FRAME);
        let fill = |frame: &mut [u8]| {
            frame[..6].copy_from_slice(&destination);
            frame[6..12].copy_from_slice(&own);
            frame[12..HEADER].copy_from_slice(&ETHERTYPE.to_be_bytes());
            let (used, padding) = frame[HEADER..].split_at_mut(payload.len());
            used.copy_from_slice(payload);
            padding.fill(0);
        };
        if payload.len() > self.mtu {
            return false;
        }
        match &mut self.ring {
            TxRing::Packet(ring) => ring.push(length, fill),
            TxRing::Xdp(ring) => ring.push(length, fill),
        }
    }

    /// Hands the pushed frames to the kernel, and returns how many were dropped since the last flush.
    #[inline]
    pub fn flush(&mut self) -> usize {
        let refused = match &mut self.ring {
            TxRing::Packet(ring) => ring.flush(),
            TxRing::Xdp(ring) => ring.flush(),
        };
        std::mem::take(&mut self.dropped) + refused
    }

    /// The bytes that wait in the interface's queue, as far as the kernel tells.
    pub fn backlog(&self) -> usize {
        match &self.ring {
            TxRing::Packet(ring) => super::socket::unsent_bytes(ring),
            TxRing::Xdp(_) => 0,
        }
    }
}
