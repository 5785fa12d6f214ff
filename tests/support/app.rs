//! A raw application, or a raw neighbour: it sends exactly the bytes that a test gives it.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use namefwd::wire::control::{
    ControlParameters, ControlResponse, DigestSigner, LOCALHOST_NFD, Record, SignedCommand, command_name,
};
use namefwd::wire::{Component, Data, Frame, Headers, Interest, NackReason, Name, Packet};
use socket2::Socket;

use super::{PATIENCE, interest, interest_with, name};

/// One frame from the router.
#[derive(Clone, PartialEq, Eq)]
pub struct Received(pub Vec<u8>);

/// One face of a router, seen from the other end.
pub struct App {
    socket: Socket,
    unread: Vec<u8>,
    /// Frames that came while a reply was awaited.
    set_aside: VecDeque<Received>,
}

impl App {
    /// A local face.
    #[track_caller]
    pub fn unix(socket: &Path) -> Self {
        Self::new(UnixStream::connect(socket).unwrap())
    }

    /// A local face over TCP, to this port of 127.0.0.1.
    #[track_caller]
    pub fn tcp(port: u16) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self::new(stream)
    }

    /// A non-local face over UDP, to this port of 127.0.0.1. It does not reassemble fragments.
    #[track_caller]
    pub fn udp(port: u16) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(("127.0.0.1", port)).unwrap();
        Self::new(socket)
    }

    /// A face over any connected socket.
    pub fn new(socket: impl Into<Socket>) -> Self {
        let socket = socket.into();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        Self { socket, unread: Vec::new(), set_aside: VecDeque::new() }
    }

    /// The URI by which a router reaches this end of a UDP face.
    pub fn udp_uri(&self) -> String {
        format!("udp4://{}", self.socket.local_addr().unwrap().as_socket().unwrap())
    }

    /// Writes the bytes, in one call if the socket takes them.
    #[track_caller]
    pub fn send(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).unwrap();
    }

    /// Sends a packet under the link headers that `set` fills in.
    #[track_caller]
    pub fn send_with<'a>(&mut self, packet: &[u8], set: impl FnOnce(&mut Headers<'a>)) {
        let (mut headers, mut frame) = (Headers::default(), Vec::new());
        set(&mut headers);
        headers.encode(packet, &mut frame);
        self.send(&frame);
    }

    /// The next frame, which must come.
    #[track_caller]
    pub fn receive(&mut self) -> Received {
        self.try_receive(PATIENCE).expect("no frame came")
    }

    /// The next frame, if one comes in time and the face stays open.
    pub fn try_receive(&mut self, wait: Duration) -> Option<Received> {
        self.set_aside.pop_front().or_else(|| self.read(Instant::now() + wait))
    }

    fn read(&mut self, deadline: Instant) -> Option<Received> {
        loop {
            if let Some(length) = frame_length(&self.unread).filter(|length| *length <= self.unread.len()) {
                return Some(Received(self.unread.drain(..length).collect()));
            }
            let wait = deadline.saturating_duration_since(Instant::now()).max(Duration::from_micros(1));
            self.socket.set_read_timeout(Some(wait)).unwrap();
            let mut buffer = [0; 16384];
            match self.socket.read(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => return None,
                Ok(length) => self.unread.extend_from_slice(&buffer[..length]),
            }
        }
    }

    /// Sends an Interest, and gives the Data or Nack that answers it. Other frames wait for [`receive`](Self::receive).
    #[track_caller]
    pub fn express(&mut self, interest: &[u8]) -> Received {
        self.send(interest);
        let (sent, deadline) = (Interest::parse(interest).unwrap(), Instant::now() + PATIENCE);
        loop {
            let Some(received) = self.read(deadline) else { panic!("no answer for {}", sent.name()) };
            match Frame::parse(&received.0).map(|frame| frame.packet) {
                Ok(Packet::Data(data)) if sent.matches(&data) => return received,
                Ok(Packet::Nack(_, refused)) if refused.name() == sent.name() => return received,
                _ => self.set_aside.push_back(received),
            }
        }
    }

    /// A command such as `rib/register` under `prefix`, signed with a digest.
    pub fn signed_command(prefix: Name<'_>, verb: &str, parameters: &ControlParameters) -> Vec<u8> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
        SignedCommand::encode(command_name(prefix, verb, parameters).as_name(), &[], &DigestSigner, now, rand::random())
    }

    /// Runs a command such as `rib/register`.
    #[track_caller]
    pub fn command(&mut self, verb: &str, parameters: &ControlParameters) -> ControlResponse {
        // NFD refuses a command that is signed in the same millisecond as the one before.
        std::thread::sleep(Duration::from_millis(1));
        self.express(&Self::signed_command(LOCALHOST_NFD, verb, parameters)).response()
    }

    /// Runs a command that must succeed, and gives the body of its reply.
    #[track_caller]
    pub fn must(&mut self, verb: &str, parameters: &ControlParameters) -> ControlParameters {
        let response = self.command(verb, parameters);
        assert_eq!(response.code, 200, "{verb}: {}", response.text);
        response.body.unwrap()
    }

    /// Registers a prefix, and gives the id of this face.
    #[track_caller]
    pub fn register(&mut self, prefix: &str) -> u64 {
        self.must("rib/register", &ControlParameters::named(name(prefix).as_name())).face_id.unwrap()
    }

    /// The joined segments of the object under `uri`.
    #[track_caller]
    pub fn fetch(&mut self, uri: &str) -> Vec<u8> {
        let mut segment =
            self.express(&interest_with(uri, |interest| interest.can_be_prefix(true).must_be_fresh(true)));
        let (object, mut content) = (segment.data().name().split_segment().0.to_buf(), Vec::new());
        for number in 0.. {
            let next = object.clone().with_number(Component::SEGMENT, number);
            if segment.data().name() != next.as_name() {
                segment = self.express(&interest(&next.to_string()));
            }
            content.extend_from_slice(segment.data().content());
            if segment.data().final_block_id() == next.as_name().last() {
                break;
            }
        }
        content
    }

    /// The records of a dataset such as `faces/list`.
    #[track_caller]
    pub fn dataset<R: Record>(&mut self, dataset: &str) -> Vec<R> {
        R::parse_all(&self.fetch(&format!("/localhost/nfd/{dataset}"))).unwrap()
    }
}

/// The size of the element that `bytes` begin, once its header is there. A frame's type is one byte.
fn frame_length(bytes: &[u8]) -> Option<usize> {
    match *bytes {
        [_, length @ 0..=0xFC, ..] => Some(2 + usize::from(length)),
        [_, 0xFD, high, low, ..] => Some(4 + usize::from(u16::from_be_bytes([high, low]))),
        _ => None,
    }
}

impl Received {
    /// The frame, which must be well formed.
    #[track_caller]
    pub fn frame(&self) -> Frame<'_> {
        Frame::parse(&self.0).unwrap()
    }

    /// The packet, which must be an Interest.
    #[track_caller]
    pub fn interest(&self) -> Interest<'_> {
        let Packet::Interest(interest) = self.frame().packet else { panic!("not an Interest: {self:?}") };
        interest
    }

    /// The packet, which must be Data.
    #[track_caller]
    pub fn data(&self) -> Data<'_> {
        let Packet::Data(data) = self.frame().packet else { panic!("not Data: {self:?}") };
        data
    }

    /// The reason, if this is a Nack.
    #[track_caller]
    pub fn nack(&self) -> Option<NackReason> {
        self.frame().headers.nack
    }

    /// The packet, which must be the reply to a command.
    #[track_caller]
    pub fn response(&self) -> ControlResponse {
        ControlResponse::parse(self.data().content()).unwrap()
    }
}

impl std::fmt::Debug for Received {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match Frame::parse(&self.0).map(|frame| frame.packet) {
            Ok(Packet::Interest(interest)) => write!(f, "Interest {}", interest.name()),
            Ok(Packet::Data(data)) => write!(f, "Data {}", data.name()),
            Ok(Packet::Nack(reason, interest)) => write!(f, "Nack {reason:?} {}", interest.name()),
            _ => write!(f, "{:02x?}", self.0),
        }
    }
}
