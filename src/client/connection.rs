//! One connection to a router: frames out, frames in, and a single Interest with its answer.

use std::io::{ErrorKind, Read, Write};
use std::ops::Range;
use std::time::{Duration, Instant};

use socket2::Socket;

use super::packet::certificate_reply;
use super::{ClientError, Transport};
use crate::security::SigningKey;
use crate::wire::control::{DigestSigner, LOCALHOP_NFD, LOCALHOST_NFD, Signer};
use crate::wire::{Frame, Interest, MAX_FRAME, NackReason, Name, Packet, WireError, tlv};

const BUFFER_SIZE: usize = 256 << 10;

/// What became of an Interest.
#[derive(Debug, PartialEq, Eq)]
pub enum Reply {
    /// The whole packet.
    Data(Vec<u8>),
    Nack(NackReason),
    Timeout,
}

/// An application's face on a router.
pub struct Connection {
    socket: Socket,
    is_datagram: bool,
    inbox: Box<[u8]>,
    unread: Range<usize>,
    /// Frames for a stream wait here until the connection would block, so that a burst costs one write.
    outbox: Vec<u8>,
    key: Option<SigningKey>,
    /// A router wants each command of a key to be dated later than the one before.
    pub(super) last_command_ms: u64,
}

impl Connection {
    /// Connects to the router where every NDN application would look, or else to the socket of a user's own namefwd.
    pub fn discover() -> Result<Self, ClientError> {
        let mut first_failure = None;
        for transport in Transport::candidates()? {
            match Self::open(&transport) {
                Ok(connection) => return Ok(connection),
                Err(error) => first_failure.get_or_insert(error),
            };
        }
        Err(first_failure.unwrap_or(ClientError::Closed))
    }

    /// Connects to the router at `transport`.
    pub fn open(transport: &Transport) -> Result<Self, ClientError> {
        Ok(Self {
            socket: transport.connect().map_err(|cause| ClientError::Connect(transport.clone(), cause))?,
            is_datagram: transport.is_datagram(),
            inbox: vec![0; BUFFER_SIZE].into(),
            unread: 0..0,
            outbox: Vec::new(),
            key: None,
            last_command_ms: 0,
        })
    }

    /// A second handle on the same face, so that one thread can send while another receives.
    pub fn try_clone(&self) -> Result<Self, ClientError> {
        let socket = self.socket.try_clone()?;
        Ok(Self { socket, inbox: vec![0; BUFFER_SIZE].into(), unread: 0..0, outbox: Vec::new(), key: None, ..*self })
    }

    /// Makes sending fail once the router has taken nothing for this long.
    pub fn set_send_timeout(&self, timeout: Duration) -> Result<(), ClientError> {
        Ok(self.socket.set_write_timeout(Some(timeout))?)
    }

    /// Ends the face for every handle on it.
    pub fn close(&self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
    }

    /// Signs commands with `key` in place of a digest, and answers Interests for its certificates.
    pub fn sign_with(&mut self, key: SigningKey) {
        self.key = Some(key);
    }

    pub(super) fn signer(&self) -> &dyn Signer {
        self.key.as_ref().map_or(&DigestSigner, |key| key)
    }

    /// Gives up the socket, which must have nothing unread or unsent.
    pub(crate) fn into_socket(self) -> Socket {
        self.socket
    }

    /// Whether the router counts this face as local, and so takes commands under `/localhost` from it.
    pub(crate) fn is_local(&self) -> bool {
        is_local(&self.socket, self.is_datagram)
    }

    /// The prefix under which the router takes registrations from this face.
    pub(super) fn rib_prefix(&self) -> Name<'static> {
        if self.is_local() { LOCALHOST_NFD } else { LOCALHOP_NFD }
    }

    /// Queues a frame. It leaves with the next [`flush`](Self::flush), or once `receive` has to wait.
    pub fn send(&mut self, frame: &[u8]) -> Result<(), ClientError> {
        if frame.len() > MAX_FRAME {
            return Err(ClientError::NameTooLong);
        }
        self.outbox.extend_from_slice(frame);
        if self.is_datagram || self.outbox.len() >= BUFFER_SIZE { self.flush() } else { Ok(()) }
    }

    /// Sends what is queued.
    pub fn flush(&mut self) -> Result<(), ClientError> {
        self.socket.write_all(&self.outbox).map_err(closed_or_failed)?;
        self.outbox.clear();
        Ok(())
    }

    /// The next frame, or `None` at the deadline. A malformed frame comes out as an idle one.
    pub fn receive(&mut self, deadline: Instant) -> Result<Option<Frame<'_>>, ClientError> {
        loop {
            match tlv::split(&self.inbox[self.unread.clone()]).map(|(element, _)| element.wire.len()) {
                Ok(length) => {
                    let at = self.unread.start..self.unread.start + length;
                    self.unread.start += length;
                    let reply = |key| certificate_reply(key, &Frame::parse(&self.inbox[at.clone()]).ok()?);
                    if let Some(reply) = self.key.as_ref().and_then(reply) {
                        self.send(&reply)?;
                        continue;
                    }
                    return Ok(Some(Frame::parse(&self.inbox[at]).unwrap_or(Frame::IDLE)));
                }
                Err(_) if self.is_datagram => self.unread = 0..0,
                Err(WireError::Truncated) if self.unread.len() < 2 * MAX_FRAME => {}
                Err(_) => return Err(ClientError::NotNdn),
            }
            self.flush()?;
            if !self.fill(deadline)? {
                return Ok(None);
            }
        }
    }

    /// Reads once; `false` if the deadline came first.
    fn fill(&mut self, deadline: Instant) -> Result<bool, ClientError> {
        self.inbox.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        // It reads once even past the deadline, so that a client that was held up gets what has come meanwhile.
        let wait = deadline.saturating_duration_since(Instant::now()).max(Duration::from_micros(1));
        self.socket.set_read_timeout(Some(wait))?;
        match self.socket.read(&mut self.inbox[self.unread.end..]) {
            Ok(0) if !self.is_datagram => return Err(ClientError::Closed),
            Ok(length) => self.unread.end += length,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Instant::now() < deadline),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(closed_or_failed(error)),
        }
        Ok(true)
    }

    /// Sends an Interest and waits for its answer, at most for its lifetime. Other packets are dropped meanwhile.
    pub fn express(&mut self, interest: &[u8]) -> Result<Reply, ClientError> {
        let sent = Interest::parse(interest).map_err(std::io::Error::other)?;
        let deadline = Instant::now() + Duration::from_millis(sent.lifetime_ms());
        self.send(interest)?;
        while let Some(frame) = self.receive(deadline)? {
            match frame.packet {
                Packet::Data(data) if sent.matches(&data) => return Ok(Reply::Data(data.wire().to_vec())),
                Packet::Nack(reason, refused) if refused.name() == sent.name() => return Ok(Reply::Nack(reason)),
                _ if Instant::now() > deadline => break,
                _ => {}
            }
        }
        Ok(Reply::Timeout)
    }
}

/// Whether a router counts the face on this socket as local.
pub(super) fn is_local(socket: &Socket, is_datagram: bool) -> bool {
    let peer = socket.peer_addr().ok().and_then(|peer| peer.as_socket());
    !is_datagram && peer.is_none_or(|peer| peer.ip().to_canonical().is_loopback())
}

pub(super) fn closed_or_failed(error: std::io::Error) -> ClientError {
    match error.kind() {
        ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => ClientError::Closed,
        _ => error.into(),
    }
}
