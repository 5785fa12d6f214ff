//! Sending a burst of datagrams that lie in one buffer, as few and long GSO messages as their sizes allow.

use std::io;
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::LazyLock;

use super::address::RawAddress;
use super::control::Control;
use super::{Path, Socket, UDP_SEGMENT};
use crate::sys::socket::set_option;
use crate::sys::{Plain, check};

/// A GSO message, with all its headers, must stay under 64 KiB.
const MAX_MESSAGE: usize = 65_400;

/// The kernel's UDP_MAX_SEGMENTS, which is 64 or 128 and can only be found by trying.
///
/// Older kernels count the headers against their 64 segments, and so refuse a message that has all 64.
static MAX_SEGMENTS: LazyLock<usize> = LazyLock::new(|| {
    let send_to_self = || {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        set_option(&socket, libc::SOL_UDP, UDP_SEGMENT, &1)?;
        socket.send_to(&[0; 128], socket.local_addr()?)
    };
    if send_to_self().is_ok() { 128 } else { 63 }
});

/// Why part of a batch did not go as planned.
#[derive(Debug)]
pub(crate) enum Fault {
    /// The kernel refused GSO, so the datagrams went one by one. Use this `max_segment` from now on.
    Offload { max_segment: usize },
    /// This many datagrams were dropped for want of buffer space.
    Full { datagrams: usize },
    /// This many datagrams could not be sent.
    Failed { datagrams: usize, error: io::Error },
}

struct Target {
    peer: RawAddress,
    source: Option<IpAddr>,
    tag: usize,
}

/// Datagrams to one target that the kernel takes as one.
#[derive(Clone)]
struct Message {
    target: usize,
    pieces: Range<usize>,
    segment: usize,
    segments: usize,
}

/// Datagrams waiting to be sent, as ranges of a buffer that [`Socket::send`] is given.
#[derive(Default)]
pub(crate) struct Batch {
    targets: Vec<Target>,
    messages: Vec<Message>,
    pieces: Vec<Range<usize>>,
    max_segment: usize,
    /// How many more datagrams the last message can take.
    room: usize,
    headers: Vec<libc::mmsghdr>,
    vectors: Vec<libc::iovec>,
    controls: Vec<Control>,
}

// SAFETY: the pointers in `headers` and `vectors` are written anew before each use.
unsafe impl Send for Batch {}

impl Batch {
    pub fn new() -> Self {
        Self::default()
    }

    /// Says where the datagrams pushed next go. Those of up to `max_segment` bytes may be joined by GSO.
    /// Faults are reported with `tag`.
    #[inline]
    pub fn to(&mut self, path: Path, max_segment: usize, tag: usize) {
        self.targets.push(Target { peer: RawAddress::new(path.peer), source: path.source, tag });
        self.max_segment = max_segment;
        self.room = 0;
    }

    /// Adds one datagram, which must not be empty, after a call of [`to`](Self::to).
    #[inline]
    pub fn push(&mut self, datagram: Range<usize>) {
        let length = datagram.end - datagram.start;
        if self.room > 0
            && let (Some(message), Some(piece)) = (self.messages.last_mut(), self.pieces.last_mut())
            && length <= message.segment
        {
            // Only the last segment may be shorter.
            self.room = if length == message.segment { self.room - 1 } else { 0 };
            message.segments += 1;
            if piece.end == datagram.start {
                piece.end = datagram.end;
            } else {
                self.pieces.push(datagram);
                message.pieces.end += 1;
            }
            return;
        }
        let joinable = (1..=self.max_segment).contains(&length);
        self.room = if joinable { (MAX_MESSAGE / length).clamp(1, *MAX_SEGMENTS) - 1 } else { 0 };
        let pieces = self.pieces.len()..self.pieces.len() + 1;
        self.messages.push(Message { target: self.targets.len() - 1, pieces, segment: length, segments: 1 });
        self.pieces.push(datagram);
    }

    /// Writes the kernel's description of every message.
    fn build_headers(&mut self, buffer: &[u8]) {
        self.vectors.clear();
        self.vectors.extend(self.pieces.iter().map(|piece| {
            let bytes = &buffer[piece.clone()];
            libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() }
        }));
        if self.controls.len() < self.messages.len() {
            self.controls.resize(self.messages.len(), Control::zeroed());
        }
        self.headers.clear();
        for (message, control) in self.messages.iter().zip(&mut self.controls) {
            let target = &self.targets[message.target];
            let mut length = 0;
            if message.segments > 1 {
                control.put(&mut length, libc::SOL_UDP, UDP_SEGMENT, message.segment as u16);
            }
            if let Some(source) = target.source {
                put_source(control, &mut length, source);
            }
            let mut message_header = libc::mmsghdr::zeroed();
            let header = &mut message_header.msg_hdr;
            header.msg_name = (&raw const target.peer).cast_mut().cast();
            header.msg_namelen = RawAddress::LENGTH;
            header.msg_iov = self.vectors.as_mut_ptr().wrapping_add(message.pieces.start);
            header.msg_iovlen = message.pieces.len() as _;
            header.msg_control = std::ptr::from_mut(control).cast();
            header.msg_controllen = length as _;
            self.headers.push(message_header);
        }
    }

    /// Appends each datagram of a message as a message of its own.
    #[cold]
    fn split(&mut self, message: &Message) {
        for piece in message.pieces.clone() {
            let Range { start, end } = self.pieces[piece];
            for start in (start..end).step_by(message.segment) {
                let pieces = self.pieces.len()..self.pieces.len() + 1;
                self.messages.push(Message { pieces, segments: 1, ..*message });
                self.pieces.push(start..end.min(start + message.segment));
            }
        }
    }
}

#[inline]
fn put_source(control: &mut Control, length: &mut usize, source: IpAddr) {
    match source {
        IpAddr::V4(source) => {
            let mut info = libc::in_pktinfo::zeroed();
            info.ipi_spec_dst.s_addr = u32::from_ne_bytes(source.octets());
            control.put(length, libc::IPPROTO_IP, libc::IP_PKTINFO, info);
        }
        IpAddr::V6(source) => {
            let mut info = libc::in6_pktinfo::zeroed();
            info.ipi6_addr.s6_addr = source.octets();
            control.put(length, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
        }
    }
}

impl Socket {
    /// Sends and empties the batch. Without `wait`, what does not fit the socket's buffer is dropped.
    pub fn send(&self, batch: &mut Batch, buffer: &[u8], wait: bool, mut report: impl FnMut(usize, Fault)) {
        let mut next = 0;
        // Refused GSO messages come back as further messages, for a second pass.
        while next < batch.messages.len() {
            batch.build_headers(buffer);
            while next < batch.headers.len() {
                // An ICMP error about an earlier datagram, to any peer, fails the next call. So a failure is tried once
                // more.
                let headers = &mut batch.headers[next..];
                match self.send_headers(headers, wait).or_else(|_| self.send_headers(headers, wait)) {
                    Ok(sent) => next += sent,
                    Err(error) => {
                        let message = batch.messages[next].clone();
                        let fault = classify(error, &message);
                        if matches!(fault, Fault::Offload { .. }) {
                            batch.split(&message);
                        }
                        report(batch.targets[message.target].tag, fault);
                        next += 1;
                    }
                }
            }
        }
        batch.targets.clear();
        batch.messages.clear();
        batch.pieces.clear();
        batch.room = 0;
    }

    #[inline]
    fn send_headers(&self, headers: &mut [libc::mmsghdr], wait: bool) -> io::Result<usize> {
        let flags = if wait { 0 } else { libc::MSG_DONTWAIT };
        let count = headers.len().min(libc::UIO_MAXIOV as usize);
        // SAFETY: `build_headers` pointed the headers at the buffer and at vectors that have not moved since.
        check(unsafe { libc::sendmmsg(self.socket.as_raw_fd(), headers.as_mut_ptr(), count as _, flags as _) })
            .map(|sent| sent as usize)
    }
}

#[cold]
fn classify(error: io::Error, message: &Message) -> Fault {
    let datagrams = message.segments;
    match error.raw_os_error() {
        Some(libc::EAGAIN | libc::ENOBUFS | libc::ENOMEM) => Fault::Full { datagrams },
        // A segment above the path's MTU: EINVAL from older kernels, and EMSGSIZE from newer ones.
        Some(libc::EINVAL | libc::EMSGSIZE) if datagrams > 1 => Fault::Offload { max_segment: message.segment - 1 },
        // The device cannot make checksums, or the route is through IPsec.
        Some(libc::EIO) if datagrams > 1 => Fault::Offload { max_segment: 0 },
        _ => Fault::Failed { datagrams, error },
    }
}
