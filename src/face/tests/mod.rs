//! Real workers and real sockets on loopback, without the daemon around them.

mod datagrams;
mod layers;
mod limits;
mod streams;
mod web;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use socket2::Socket;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::counters::Counter;
use super::*;
use crate::pipeline::{Control, FaceId, Forwarder, NextHop, Settings};
use crate::wire::{DataBuilder, Frame, InterestBuilder, NameBuf, Packet, tlv};

const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn loopback() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

fn interest(name: &str) -> Vec<u8> {
    InterestBuilder::new(name.parse::<NameBuf>().unwrap().as_name()).nonce(rand::random()).lifetime_ms(60_000).to_vec()
}

fn data(name: &str, size: usize) -> Vec<u8> {
    let content: Vec<u8> = (0..size).map(|index| (index % 251) as u8).collect();
    DataBuilder::new(name.parse::<NameBuf>().unwrap().as_name(), &content).to_vec()
}

/// The kind and the name of a frame's packet.
fn summary(frame: &[u8]) -> String {
    match Frame::parse(frame).unwrap().packet {
        Packet::Interest(interest) => format!("Interest {}", interest.name()),
        Packet::Data(data) => format!("Data {}", data.name()),
        Packet::Nack(_, interest) => format!("Nack {}", interest.name()),
        _ => "idle".into(),
    }
}

/// A forwarder with its workers and a Unix listener.
struct Rig {
    faces: Faces,
    internal: AppFace,
    control: Control,
    runtime: Handle,
    folder: tempfile::TempDir,
    _stop: oneshot::Sender<()>,
}

impl Rig {
    fn new(workers: usize) -> Self {
        Self::with_limits(workers, Limits::default())
    }

    fn with_limits(workers: usize, limits: Limits) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let control = Forwarder::new(Settings { workers, ..Settings::default() }).control();
        let workers = Workers { count: workers, ..Workers::default() };
        let (faces, internal) =
            runtime.block_on(async { Faces::start(control.clone(), Clock::new(), &workers, limits) }).unwrap();
        let (handle, (_stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        std::thread::spawn(move || runtime.block_on(stopped));
        let rig = Self { faces, internal, control, runtime: handle, folder: tempfile::tempdir().unwrap(), _stop };
        rig.faces.listen(&Listener::Unix(UnixListener::new(rig.socket()))).unwrap();
        rig
    }

    fn socket(&self) -> PathBuf {
        self.folder.path().join("run/nfd.sock")
    }

    fn listen(&self, listener: Listener) -> SocketAddr {
        match self.faces.listen(&listener).unwrap() {
            Some(FaceUri::Udp(address) | FaceUri::Tcp(address) | FaceUri::Ws(address)) => address,
            other => panic!("{other:?}"),
        }
    }

    fn listen_udp(&self) -> SocketAddr {
        self.listen(Listener::Udp(UdpListener::new(loopback())))
    }

    fn create(&self, remote: FaceUri, options: FaceOptions) -> Result<FaceStatus, CreateError> {
        self.runtime.block_on(self.faces.create(FaceRequest { remote, local: None, options, wait: true }))
    }

    fn route(&self, prefix: &str, face: FaceId) {
        let prefix: NameBuf = prefix.parse().unwrap();
        self.control.update(|tables| tables.set_route(prefix.as_name(), &[NextHop { face, cost: 0 }]));
    }

    fn find(&self, remote: &FaceUri) -> Option<FaceStatus> {
        self.faces.list().into_iter().find(|face| face.remote == *remote)
    }

    /// A new application, and its face.
    fn app(&self) -> (Client, FaceId) {
        let before = self.faces.list().last().unwrap().id;
        let client = Client::new(UnixStream::connect(self.socket()).unwrap());
        let is_new = |face: &FaceStatus| face.id > before && matches!(face.remote, FaceUri::Fd(_));
        let id = wait_for("the application's face", || self.faces.list().into_iter().find(is_new)).id;
        // The router reads the connection only once the face is complete.
        client.check_in();
        (client, id)
    }

    fn producer(&self, prefix: &str) -> Client {
        let (client, face) = self.app();
        self.route(prefix, face);
        client
    }

    fn count(&self, counter: Counter) -> u64 {
        self.faces.counters()[counter as usize].1
    }

    #[track_caller]
    fn wait_for_count(&self, counter: Counter, least: u64) {
        wait_for(counter.name(), || (self.count(counter) >= least).then_some(()));
    }
}

/// The far end of a face.
struct Client(Socket);

impl Client {
    fn new(socket: impl Into<Socket>) -> Self {
        let socket = socket.into();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    fn udp(router: SocketAddr) -> Self {
        Self::udp_from(if router.is_ipv4() { "127.0.0.1" } else { "::1" }, router)
    }

    fn udp_from(host: &str, router: SocketAddr) -> Self {
        let socket = UdpSocket::bind((host, 0)).unwrap();
        crate::sys::socket::enlarge_buffers(&socket, 4 << 20).unwrap();
        socket.connect(router).unwrap();
        Self::new(socket)
    }

    fn tcp(router: SocketAddr) -> Self {
        Self::new(TcpStream::connect(router).unwrap())
    }

    fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap().as_socket().unwrap()
    }

    fn send(&self, bytes: &[u8]) {
        (&self.0).write_all(bytes).unwrap();
    }

    /// The next frame, or `None` if the stream has ended or nothing came.
    fn try_receive(&self) -> Option<Vec<u8>> {
        let mut frame = Vec::new();
        if self.0.r#type().unwrap() == socket2::Type::DGRAM {
            frame.resize(65_536, 0);
            return (&self.0).read(&mut frame).ok().map(|length| frame[..length].to_vec());
        }
        loop {
            let missing = tlv::split_header(&frame).map_or(1, |(_, length, value)| length - value.len() as u64);
            if missing == 0 {
                return Some(frame);
            }
            (&self.0).take(missing).read_to_end(&mut frame).ok().filter(|count| *count > 0)?;
        }
    }

    #[track_caller]
    fn receive(&self) -> Vec<u8> {
        self.try_receive().expect("no frame came")
    }

    /// Proves that the face works, and that all sent before has been dealt with, by asking for what has no route.
    #[track_caller]
    fn check_in(&self) {
        let name = format!("/nowhere/{}", rand::random::<u64>());
        self.send(&interest(&name));
        assert_eq!(summary(&self.receive()), format!("Nack {name}"));
    }

    /// Fetches Data of this size from `producer`.
    #[track_caller]
    fn fetch(&self, producer: &Client, name: &str, size: usize) {
        self.send(&interest(name));
        assert_eq!(summary(&producer.receive()), format!("Interest {name}"));
        producer.send(&data(name, size));
        let frame = self.receive();
        let Packet::Data(got) = Frame::parse(&frame).unwrap().packet else { panic!("{}", summary(&frame)) };
        assert_eq!(got.wire(), data(name, size));
    }
}

fn persistency(persistency: Persistency) -> FaceOptions {
    FaceOptions { persistency: Some(persistency), ..FaceOptions::default() }
}

#[test]
fn management_is_reached_through_face_1() {
    let rig = Rig::new(2);
    rig.route("/localhost/nfd", FaceId::MANAGEMENT);
    let (app, id) = rig.app();
    app.send(&interest("/localhost/nfd/status"));
    let request = rig.runtime.block_on(rig.internal.recv()).unwrap();
    assert_eq!(Frame::parse(&request).unwrap().headers.incoming_face, Some(id.0.into()));
    rig.runtime.block_on(rig.internal.send(data("/localhost/nfd/status", 5)));
    assert_eq!(summary(&app.receive()), "Data /localhost/nfd/status");
    assert!(!rig.faces.destroy(FaceId::MANAGEMENT));
}

#[test]
fn an_in_process_face_serves_until_it_is_dropped_or_the_router_stops() {
    let rig = Rig::new(2);
    let (producer, other) = (rig.faces.app_face(), rig.faces.app_face());
    let producer_id = producer.id();
    rig.route("/inside", producer_id);
    let (app, id) = rig.app();
    app.send(&interest("/inside/a"));
    let request = rig.runtime.block_on(producer.recv()).unwrap();
    assert_eq!(Frame::parse(&request).unwrap().headers.incoming_face, Some(id.0.into()));
    rig.runtime.block_on(producer.send(data("/inside/a", 5)));
    assert_eq!(summary(&app.receive()), "Data /inside/a");
    assert!(!rig.faces.destroy(producer_id));
    drop(producer);
    assert_eq!(rig.faces.get(producer_id), None);
    rig.faces.shutdown();
    assert_eq!(rig.runtime.block_on(other.recv()), None);
}

#[test]
fn a_busy_address_gets_one_line_even_from_a_router_with_many_workers() {
    let (first, second) = (Rig::new(2), Rig::new(2));
    let tcp = first.listen(Listener::Tcp(TcpListener::new(loopback())));
    for (listener, advice) in [
        (Listener::Udp(UdpListener::new(first.listen_udp())), "; stop the program that has this port"),
        (Listener::Tcp(TcpListener::new(tcp)), "; stop the program that has this port"),
        (Listener::Unix(UnixListener::new(first.socket())), "; stop the forwarder that is running there"),
    ] {
        let line = second.faces.listen(&listener).unwrap_err().to_string();
        assert!(line.starts_with("cannot listen on ") && line.contains(advice) && !line.contains('\n'), "{line}");
    }
}

#[test]
fn a_closed_listener_frees_its_address_at_once() {
    let (rig, other) = (Rig::new(2), Rig::new(1));
    let kinds: [fn(SocketAddr) -> Listener; 2] =
        [|address| Listener::Udp(UdpListener::new(address)), |address| Listener::Tcp(TcpListener::new(address))];
    for kind in kinds {
        // No other test takes ports on this address.
        let own = ([127, 0, 0, 77], 0).into();
        let address = rig.listen(kind(own));
        let is_udp = matches!(kind(own), Listener::Udp(_));
        if is_udp { Client::udp(address) } else { Client::tcp(address) }.check_in();
        rig.faces.unlisten(&kind(own));
        other.listen(kind(address));
    }
    assert_eq!(rig.faces.channels(), [FaceUri::Unix(rig.socket())]);
}

#[test]
fn a_worker_cannot_be_pinned_to_a_processor_that_is_not_there() {
    let (rig, workers) = (Rig::new(1), Workers { cpus: vec![1000], ..Workers::default() });
    let control = Forwarder::new(Settings::default()).control();
    let started = rig.runtime.block_on(async { Faces::start(control, Clock::new(), &workers, Limits::default()) });
    assert!(started.err().unwrap().to_string().starts_with("cannot pin a worker to processor 1000"));
}
