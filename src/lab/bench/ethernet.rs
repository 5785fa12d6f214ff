//! Ethernet for the bench: a veth pair for each face, the generator's end of it, and the blind relay on its rings.

use std::io;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::{BenchError, Plan};
use crate::face::{FaceUri, Mac};
use crate::sys::ethernet::{self, Backend, Claim, Receiver, Sender};
use crate::sys::interface::{self, Interface};
use crate::sys::poll::{Event, Poller};
use crate::sys::thread;
use crate::wire::tlv;

/// Each end of each pair has 10 MiB of rings.
const MAX_FACES: usize = 32;
/// More than the link headers around a Data take.
const OVERHEAD: usize = 180;
/// The ends of every pair have these addresses.
const GENERATOR: Mac = Mac([2, 0, 0, 0, 0, 1]);
const FORWARDER: Mac = Mac([2, 0, 0, 0, 0, 2]);

/// Moves this thread, and the processes that it starts, to a network of their own, which vanishes with them.
pub fn leave_host_network() -> Result<(), BenchError> {
    let refused = |error| BenchError::Failed(format!("cannot make a network namespace: {error}; run this as root"));
    thread::leave_network().map_err(refused)?;
    ip("link set lo up")
}

fn ip(arguments: &str) -> Result<(), BenchError> {
    let output = Command::new("ip").args(arguments.split(' ')).stdin(Stdio::null()).output();
    let output = output.map_err(|error| BenchError::Failed(format!("cannot run ip: {error}; install iproute2")))?;
    if !output.status.success() {
        let message = String::from_utf8_lossy(&output.stderr);
        return Err(BenchError::Failed(format!("`ip {arguments}` failed: {}", message.trim().escape_debug())));
    }
    Ok(())
}

/// One interface's only receiver and sender.
struct Rings {
    receiver: Receiver,
    sender: Sender,
    _claim: Claim,
}

impl Rings {
    fn open(name: &str, backend: Backend) -> io::Result<Self> {
        let options = ethernet::Options { backend, workers: 1, group: None, spread: false };
        let mut rings = ethernet::open(&wait_until_running(name)?, &options)?;
        Ok(Self { receiver: rings.receivers.remove(0), sender: rings.senders.remove(0), _claim: rings.claim })
    }
}

fn wait_until_running(name: &str) -> io::Result<Interface> {
    let deadline = Instant::now() + Duration::from_secs(10);
    while Instant::now() < deadline {
        if let Some(interface) = interface::list()?.into_iter().find(|it| it.name == name && it.is_running) {
            return Ok(interface);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Err(io::Error::other(format!("the interface {name} did not come up")))
}

/// A veth pair, which is deleted with this value. It is known by the name of the forwarder's end.
struct VethPair(String);

impl Drop for VethPair {
    fn drop(&mut self) {
        ip(&format!("link delete {}", self.0)).ok();
    }
}

/// The generator always uses AF_PACKET, so that only the forwarder's back end differs between runs.
pub struct EthernetLink {
    rings: Rings,
    veth: VethPair,
}

impl EthernetLink {
    pub fn new(plan: &Plan) -> Result<Self, BenchError> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        if plan.traffic.consumers + plan.producers() > MAX_FACES {
            return Err(BenchError::Plan(format!("Ethernet takes at most {MAX_FACES} consumers and producers")));
        }
        let name = format!("ndn{:x}-{}", std::process::id(), COUNT.fetch_add(1, Relaxed));
        // Every packet fits the interface, so that only the plan's own MTU causes fragments.
        let mtu = (plan.traffic.largest_data() + OVERHEAD).max(1500);
        let shape = format!("mtu {mtu} numrxqueues 1 numtxqueues 1");
        ip(&format!(
            "link add {name} address {FORWARDER} {shape} type veth peer name {name}g address {GENERATOR} {shape}"
        ))?;
        let veth = VethPair(name.clone());
        ip(&format!("link set {name} up"))?;
        ip(&format!("link set {name}g up"))?;
        wait_until_running(&name)?;
        Ok(Self { rings: Rings::open(&format!("{name}g"), Backend::Packet)?, veth })
    }

    /// The name of the forwarder's end.
    pub fn interface(&self) -> &str {
        &self.veth.0
    }

    /// The remote and the local URI of the forwarder's face.
    pub fn uris(&self) -> (FaceUri, FaceUri) {
        (FaceUri::Ether(GENERATOR), FaceUri::Dev(self.interface().into()))
    }

    pub fn send<'a>(&mut self, frames: impl Iterator<Item = &'a [u8]>) {
        let sender = &mut self.rings.sender;
        frames.for_each(|frame| sender.push(FORWARDER.0, frame));
        sender.flush();
    }

    #[inline]
    pub fn receive(&mut self, mut each: impl FnMut(&[u8])) -> bool {
        let unpad = |frames: &[ethernet::Frame<'_>]| {
            frames.iter().filter_map(|frame| tlv::split(frame.payload).ok()).for_each(|(frame, _)| each(frame.wire));
        };
        self.rings.receiver.receive(unpad) > 0
    }
}

/// Copies what arrives on interface 0 to interface 1 and back, and so on for each pair, until it is killed.
pub fn relay(interfaces: &[String], backend: Backend, ready: impl FnOnce()) -> io::Result<()> {
    let mut ends = interfaces.iter().map(|name| Rings::open(name, backend)).collect::<io::Result<Vec<_>>>()?;
    let poller = Poller::new()?;
    ends.iter().try_for_each(|end| poller.add(&end.receiver, 0))?;
    ready();
    loop {
        let mut moved = 0;
        for [one, other] in ends.as_chunks_mut().0 {
            moved +=
                copy_burst(&mut one.receiver, &mut other.sender) + copy_burst(&mut other.receiver, &mut one.sender);
        }
        if moved == 0 && poller.wait(&mut [Event::NONE], None).iter().any(|event| event.has_error()) {
            return Err(io::Error::other("an interface went down"));
        }
    }
}

fn copy_burst(from: &mut Receiver, to: &mut Sender) -> usize {
    let count = from.receive(|frames| frames.iter().for_each(|frame| to.push(GENERATOR.0, frame.payload)));
    if count > 0 {
        to.flush();
    }
    count
}
