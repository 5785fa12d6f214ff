//! Several forwarders joined by links that can misbehave, on virtual time.

use std::collections::{BTreeMap, VecDeque};

use super::*;
use crate::table::Random;
use crate::wire::{Component, Name, Probe};

pub const CONSUMER: FaceId = FaceId(500);
const PRODUCER: FaceId = FaceId(501);
const FIRST_LINK: u32 = 1000;
/// No test needs this many frames, so reaching it means that some packet circles.
const MAX_FRAMES: u64 = 200_000;

/// The face that leads to a router.
pub fn towards(router: usize) -> FaceId {
    FaceId(FIRST_LINK + router as u32)
}

/// What the producer has under this name.
pub fn published(name: Name<'_>) -> Vec<u8> {
    DataBuilder::new(name, name.as_bytes()).freshness_ms(5000).to_vec()
}

/// The chance of each fault, for each frame on a link.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    pub loss: f64,
    pub duplication: f64,
    pub delay: f64,
    /// A probe is answered falsely, or an Interest's steering tag is changed.
    pub forgery: f64,
}

pub struct Node {
    pub settings: Settings,
    pub rules: Rules,
    pub neighbours: Vec<usize>,
    pub hops: Vec<NextHop>,
    /// It hears nothing.
    pub is_dead: bool,
    pub control: Control,
    workers: Vec<Forwarder>,
}

/// Router 0 has the producer of everything. Each link takes 1 ms.
pub struct Network {
    pub nodes: Vec<Node>,
    pub now: Time,
    pub faults: Faults,
    pub random: Random,
    /// What reached consumers, with the router of each.
    pub delivered: Vec<(usize, Vec<u8>)>,
    /// Interests that reached the producer.
    pub produced: usize,
    in_flight: BTreeMap<(Time, u64), (usize, FaceId, Vec<u8>)>,
    frames: u64,
}

impl Network {
    /// Each router's next hops are its neighbours that are nearer the producer, or as near and lower in number.
    pub fn new(seed: u64, links: &[(usize, usize)], mut settings: impl FnMut(usize) -> Settings) -> Self {
        let count = links.iter().map(|link| link.0.max(link.1) + 1).max().unwrap_or(1);
        let both_ways = || links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        let neighbours = |router| both_ways().filter(move |link| link.0 == router).map(|link| link.1);
        let (mut distances, mut queue) = (vec![u64::MAX; count], VecDeque::from([(0, 0)]));
        while let Some((router, distance)) = queue.pop_front() {
            if distance < distances[router] {
                distances[router] = distance;
                queue.extend(neighbours(router).map(|next| (next, distance + 1)));
            }
        }
        let node = |router| {
            let nearer = neighbours(router).filter(|next| (distances[*next], *next) < (distances[router], router));
            let mut hops: Vec<_> = nearer.map(|next| NextHop { face: towards(next), cost: distances[next] }).collect();
            hops.extend((router == 0).then_some(NextHop { face: PRODUCER, cost: 0 }));
            let (settings, neighbours) = (settings(router), neighbours(router).collect());
            let control = Forwarder::new(Settings::default()).control();
            Node { settings, rules: Rules::default(), neighbours, hops, is_dead: false, control, workers: Vec::new() }
        };
        let mut network = Self {
            nodes: (0..count).map(node).collect(),
            now: Time::ZERO,
            faults: Faults::default(),
            random: Random::new(seed, "network", 0),
            delivered: Vec::new(),
            produced: 0,
            in_flight: BTreeMap::new(),
            frames: 0,
        };
        (0..count).for_each(|router| network.restart(router));
        network
    }

    /// The router loses all its state, and takes its node's settings, rules and next hops.
    pub fn restart(&mut self, router: usize) {
        let node = &mut self.nodes[router];
        node.control = Forwarder::new(Settings { seed: self.random.nonce().into(), ..node.settings.clone() }).control();
        node.workers = (0..node.settings.workers).map(|_| node.control.forwarder()).collect();
        node.control.update(|tables| {
            let link = FaceInfo { router: true, ..FaceInfo::default() };
            node.neighbours.iter().for_each(|next| tables.set_face(towards(*next), link));
            [CONSUMER, PRODUCER].into_iter().for_each(|face| tables.set_face(face, FaceInfo::application()));
            tables.set_route(Name::ROOT, &node.hops);
            tables.rules = node.rules.clone();
        });
    }

    pub fn place(&self, router: usize, uri: &str) {
        let data = published(name(uri).as_name());
        assert!(self.nodes[router].control.place(self.now, &crate::wire::Data::parse(&data).unwrap()));
    }

    pub fn counters(&self, router: usize) -> Counters {
        self.nodes[router].control.counters()
    }

    /// A consumer sends an Interest that has a new nonce.
    pub fn ask_with(
        &mut self,
        router: usize,
        uri: &str,
        change: impl FnOnce(InterestBuilder<'_>) -> InterestBuilder<'_>,
    ) {
        let interest = interest_with(uri, self.random.nonce(), change);
        self.post(0, router, CONSUMER, interest);
    }

    pub fn ask(&mut self, router: usize, uri: &str) {
        self.ask_with(router, uri, |interest| interest);
    }

    /// Lets time pass, and gives the names of the Data that consumers got meanwhile.
    pub fn names_within_ms(&mut self, ms: u64) -> Vec<String> {
        self.delivered.clear();
        self.run_ms(ms);
        let data_name = |(_, frame): &(usize, Vec<u8>)| match Frame::parse(frame).unwrap().packet {
            Packet::Data(data) => Some(data.name().to_string()),
            _ => None,
        };
        self.delivered.iter().filter_map(data_name).collect()
    }

    pub fn is_quiet(&self) -> bool {
        self.in_flight.is_empty()
    }

    pub fn run_ms(&mut self, ms: u64) {
        let (end, mut outbox) = (self.now.plus_ms(ms), Outbox::default());
        loop {
            let arrival = self.in_flight.keys().next().map_or(Time::MAX, |key| key.0);
            let wake_up = |node: &Node| node.workers.iter().filter_map(Forwarder::next_deadline).min();
            let timers = self.nodes.iter().zip(0..).filter_map(|(node, router)| Some((wake_up(node)?, router)));
            let (timer, mut router) = timers.min().unwrap_or((Time::MAX, 0));
            self.now = self.now.max(arrival.min(timer).min(end));
            if arrival.min(timer) > end {
                return;
            } else if timer < arrival {
                self.nodes[router].workers.iter_mut().for_each(|worker| worker.handle_timers(self.now, &mut outbox));
            } else if let Some((_, (to, face, frame))) = self.in_flight.pop_first()
                && !self.nodes[to].is_dead
            {
                router = to;
                self.nodes[to].workers.rotate_left(1);
                self.nodes[to].workers[0].handle_packet(self.now, face, &frame, &mut outbox);
            }
            outbox.iter().for_each(|(face, frame)| self.carry(router, face, frame));
            outbox.clear();
        }
    }

    fn post(&mut self, delay_ms: u64, to: usize, face: FaceId, frame: Vec<u8>) {
        self.frames += 1;
        assert!(self.frames < MAX_FRAMES, "the network never comes to rest");
        self.in_flight.insert((self.now.plus_ms(delay_ms), self.frames), (to, face, frame));
    }

    fn carry(&mut self, from: usize, face: FaceId, frame: &[u8]) {
        match (face, Frame::parse(frame).unwrap().packet) {
            (CONSUMER | PRODUCER, Packet::Probe(_)) => panic!("a probe reached an application"),
            (CONSUMER, _) => self.delivered.push((from, frame.to_vec())),
            (PRODUCER, Packet::Interest(interest)) => {
                self.produced += 1;
                let mut name = interest.name().to_buf();
                if interest.can_be_prefix() {
                    name.push_number(Component::SEGMENT, 0);
                }
                self.post(0, from, PRODUCER, published(name.as_name()));
            }
            (PRODUCER, _) => panic!("the producer got something other than an Interest"),
            _ => self.cross(from, (face.0 - FIRST_LINK) as usize, frame.to_vec()),
        }
    }

    fn cross(&mut self, from: usize, to: usize, mut frame: Vec<u8>) {
        let Faults { loss, duplication, delay, forgery } = self.faults;
        if self.random.chance(forgery) {
            frame = self.forge(from, to, &frame);
        }
        for _ in 0..usize::from(!self.random.chance(loss)) + usize::from(self.random.chance(duplication)) {
            let late_ms = if self.random.chance(delay) { self.random.below(400) as u64 } else { 0 };
            self.post(1 + late_ms, to, towards(from), frame.clone());
        }
    }

    fn forge(&mut self, from: usize, to: usize, frame: &[u8]) -> Vec<u8> {
        let Frame { headers, packet } = Frame::parse(frame).unwrap();
        if let Packet::Probe(value) = packet
            && let Ok(Probe::Question(question)) = Probe::parse(value)
        {
            self.post(1, from, towards(to), probe_frame(Probe::Answer { nonce: question.nonce, distance: 0 }));
        }
        let Packet::Interest(interest) = packet else { return frame.to_vec() };
        let tags = Tags { steer: self.random.below(160) as u8, ..headers.tags };
        framed(interest.wire(), |forged| *forged = Headers { tags, ..headers })
    }
}

pub fn probe_frame(probe: Probe<'_>) -> Vec<u8> {
    let (mut value, mut frame) = (Vec::new(), Vec::new());
    probe.encode(&mut value);
    Frame::encode_probe(&value, &mut frame);
    frame
}
