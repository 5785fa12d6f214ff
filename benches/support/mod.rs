//! Endless traffic for a forwarder in memory: bursts of Interests for new names, each followed by their Data.

use namefwd::pipeline::{Control, FaceId, FaceInfo, Forwarder, NextHop, Outbox, Settings, Time};
use namefwd::wire::{Component, DataBuilder, InterestBuilder, NameBuf};

const CONSUMER: FaceId = FaceId(256);
/// The face that every route leads to.
pub const PRODUCER: FaceId = FaceId(257);
/// Packets in a burst.
pub const BURST: usize = 128;

/// The prefix of the route with this number.
pub fn route_prefix(route: u32) -> NameBuf {
    NameBuf::new().with(Component::generic("bench")).with(Component::generic(&route.to_be_bytes()))
}

/// A router between two other hosts.
pub fn router(settings: Settings, routes: u32) -> Control {
    let control = Forwarder::new(settings).control();
    control.update(|tables| {
        tables.set_face(CONSUMER, FaceInfo::default());
        tables.set_face(PRODUCER, FaceInfo::default());
        for route in 0..routes {
            tables.set_route(route_prefix(route).as_name(), &[NextHop { face: PRODUCER, cost: 0 }]);
        }
    });
    control
}

/// A burst of equal packets, whose names are then patched in place.
struct Burst {
    face: FaceId,
    bytes: Vec<u8>,
    name_at: usize,
}

/// One worker, and the packets that it is fed.
pub struct Traffic {
    forwarder: Forwarder,
    outbox: Outbox,
    bursts: [Burst; 2],
    name_length: usize,
    routes: u32,
    /// The number of the next name. Set it back to repeat names.
    pub next: u64,
    now: u64,
}

impl Traffic {
    /// Different `stream`s never share a name.
    pub fn new(control: &Control, stream: u64, payload: usize, routes: u32) -> Self {
        let name =
            route_prefix(0).with(Component::generic("a-file-name.bin")).with_number(Component::SEGMENT, u64::MAX);
        let (name, mut data) = (name.as_name(), Vec::new());
        DataBuilder::new(name, &vec![7; payload]).encode_unsigned(&mut data);
        let burst = |face, packet: &[u8]| {
            let name_at = packet.windows(name.as_bytes().len()).position(|part| part == name.as_bytes()).unwrap();
            Burst { face, bytes: packet.repeat(BURST), name_at }
        };
        let bursts = [burst(CONSUMER, &InterestBuilder::new(name).nonce(1).to_vec()), burst(PRODUCER, &data)];
        let (forwarder, name_length) = (control.forwarder(), name.as_bytes().len());
        Self { forwarder, outbox: Outbox::default(), bursts, name_length, routes, next: (stream + 1) << 48, now: 0 }
    }

    fn send(&mut self, which: usize) {
        let Burst { face, bytes, name_at } = &mut self.bursts[which];
        let size = bytes.len() / BURST;
        for (packet, number) in bytes.chunks_exact_mut(size).zip(self.next..) {
            let name = &mut packet[*name_at..][..self.name_length];
            let route = ((number.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) * u64::from(self.routes)) >> 32;
            name[9..13].copy_from_slice(&(route as u32).to_be_bytes());
            name[self.name_length - 8..].copy_from_slice(&number.to_be_bytes());
        }
        let frames: [_; BURST] = std::array::from_fn(|at| (*face, &bytes[at * size..][..size]));
        self.now += 10_000;
        self.forwarder.handle_burst(Time::from_nanos(self.now), &frames, &mut self.outbox);
        assert_eq!(self.outbox.len(), BURST);
        self.outbox.clear();
    }

    /// Sends a burst of Interests.
    pub fn ask(&mut self) {
        self.send(0);
        self.next += BURST as u64;
    }

    /// Forwards a burst of Interests and a burst of their Data, `rounds` times.
    pub fn exchange(&mut self, rounds: u64) {
        for _ in 0..rounds {
            self.send(0);
            self.send(1);
            self.next += BURST as u64;
        }
    }
}
