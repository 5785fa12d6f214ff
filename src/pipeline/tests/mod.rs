//! The core's behaviour, on virtual time. Each case runs with one worker and with four, which take turns.

mod bursts;
mod caching;
mod faults;
mod handoff;
mod interests;
mod limits;
mod matching;
mod memory;
mod nacks;
mod nearest;
mod network;

use super::*;
use crate::table::LimitEvent;
use crate::wire::{DataBuilder, Frame, Headers, InterestBuilder, NackReason, NameBuf, Packet, Tags};

/// Links to other hosts.
pub const A: FaceId = FaceId(300);
pub const B: FaceId = FaceId(301);
pub const UP: FaceId = FaceId(302);
pub const UP2: FaceId = FaceId(303);
/// Applications.
pub const APP: FaceId = FaceId(304);
pub const APP2: FaceId = FaceId(305);

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn interest(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |builder| builder)
}

pub fn interest_with(
    uri: &str,
    nonce: u32,
    change: impl FnOnce(InterestBuilder<'_>) -> InterestBuilder<'_>,
) -> Vec<u8> {
    change(InterestBuilder::new(name(uri).as_name()).nonce(nonce)).to_vec()
}

pub fn data(uri: &str) -> Vec<u8> {
    fresh_data(uri, 0)
}

pub fn fresh_data(uri: &str, freshness_ms: u64) -> Vec<u8> {
    DataBuilder::new(name(uri).as_name(), uri.as_bytes()).freshness_ms(freshness_ms).to_vec()
}

/// A frame around `packet`, with the headers that `set` gives it.
pub fn framed<'a>(packet: &[u8], set: impl FnOnce(&mut Headers<'a>)) -> Vec<u8> {
    let (mut headers, mut frame) = (Headers::default(), Vec::new());
    set(&mut headers);
    headers.encode(packet, &mut frame);
    frame
}

pub fn nack(interest: &[u8], reason: NackReason) -> Vec<u8> {
    framed(interest, |headers| headers.nack = Some(reason))
}

/// The frames that one step sent.
#[derive(Debug, Default, PartialEq)]
pub struct Sent(pub Vec<(FaceId, Vec<u8>)>);

impl Sent {
    /// Such as `I /a > 302, D /b > 300, NoRoute /c > 301`, sorted by face.
    pub fn text(&self) -> String {
        let mut sent: Vec<_> = self.0.iter().collect();
        sent.sort_by_key(|(face, _)| *face);
        let describe = |(face, frame): &&(FaceId, Vec<u8>)| match Frame::parse(frame).unwrap().packet {
            Packet::Interest(interest) => format!("I {} > {face}", interest.name()),
            Packet::Data(data) => format!("D {} > {face}", data.name()),
            Packet::Nack(reason, interest) => format!("{reason:?} {} > {face}", interest.name()),
            Packet::Probe(_) | Packet::Idle => format!("probe > {face}"),
        };
        sent.iter().map(describe).collect::<Vec<_>>().join(", ")
    }

    /// The one frame for this face.
    #[track_caller]
    pub fn to(&self, face: FaceId) -> Frame<'_> {
        let frames: Vec<_> = self.0.iter().filter(|sent| sent.0 == face).collect();
        assert_eq!(frames.len(), 1, "{}", self.text());
        Frame::parse(&frames[0].1).unwrap()
    }

    #[track_caller]
    pub fn interest_to(&self, face: FaceId) -> crate::wire::Interest<'_> {
        match self.to(face).packet {
            Packet::Interest(interest) | Packet::Nack(_, interest) => interest,
            _ => panic!("{}", self.text()),
        }
    }

    #[track_caller]
    pub fn tags_to(&self, face: FaceId) -> Tags {
        self.to(face).headers.tags
    }
}

/// A forwarder with the six faces above, and a route for `/` to `UP`.
pub struct Rig {
    pub control: Control,
    pub now: Time,
    workers: Vec<Forwarder>,
    outbox: Outbox,
}

/// Runs a case with one worker and with four.
pub fn with_each_rig(case: impl Fn(&mut Rig)) {
    for workers in [1, 4] {
        case(&mut Rig::new(Settings { workers, ..Settings::default() }));
    }
}

impl Rig {
    pub fn new(settings: Settings) -> Self {
        let count = settings.workers;
        let control = Forwarder::new(settings).control();
        control.update(|tables| {
            [A, B, UP, UP2].into_iter().for_each(|face| tables.set_face(face, FaceInfo::default()));
            [APP, APP2].into_iter().for_each(|face| tables.set_face(face, FaceInfo::application()));
        });
        let workers = (0..count).map(|_| control.forwarder()).collect();
        let rig = Self { control, now: Time::ZERO, workers, outbox: Outbox::default() };
        rig.route("/", &[(UP, 0)]);
        rig
    }

    pub fn route(&self, prefix: &str, hops: &[(FaceId, u64)]) {
        let hops: Vec<_> = hops.iter().map(|&(face, cost)| NextHop { face, cost }).collect();
        assert!(self.control.update(|tables| tables.set_route(name(prefix).as_name(), &hops)));
    }

    pub fn strategy(&self, prefix: &str, spec: &str) {
        assert!(self.control.update(|tables| tables.set_strategy(name(prefix).as_name(), &spec.parse().unwrap())));
    }

    pub fn face(&self, face: FaceId, change: impl FnOnce(&mut FaceInfo)) {
        self.control.update(|tables| {
            let mut info = tables.face(face).unwrap_or_default();
            change(&mut info);
            tables.set_face(face, info);
        });
    }

    pub fn rules(&self, change: impl FnOnce(&mut Rules)) {
        self.control.update(|tables| change(&mut tables.rules));
    }

    fn drain(&mut self) -> Sent {
        let sent = Sent(self.outbox.iter().map(|(face, frame)| (face, frame.to_vec())).collect());
        self.outbox.clear();
        sent
    }

    pub fn send(&mut self, face: FaceId, frame: &[u8]) -> Sent {
        self.burst(&[(face, frame)])
    }

    pub fn burst(&mut self, frames: &[(FaceId, &[u8])]) -> Sent {
        self.workers.rotate_left(1);
        self.workers[0].handle_burst(self.now, frames, &mut self.outbox);
        self.drain()
    }

    #[track_caller]
    pub fn expect(&mut self, face: FaceId, frame: &[u8], expected: &str) -> Sent {
        let sent = self.send(face, frame);
        assert_eq!(sent.text(), expected, "with {} workers", self.workers.len());
        sent
    }

    /// Lets time pass, waking each worker when it asks for that.
    pub fn wait_ms(&mut self, ms: u64) -> Sent {
        let end = self.now.plus_ms(ms);
        while let Some(worker) =
            self.workers.iter_mut().min_by_key(|worker| worker.next_deadline().unwrap_or(Time::MAX))
            && let Some(deadline) = worker.next_deadline().filter(|deadline| *deadline <= end)
        {
            self.now = self.now.max(deadline);
            worker.handle_timers(self.now, &mut self.outbox);
        }
        self.now = end;
        self.drain()
    }

    /// Fetches Data from `UP` for `A`, which offers it to the cache.
    #[track_caller]
    pub fn pass_through(&mut self, uri: &str, data: &[u8]) -> Sent {
        let nonce = self.counters().packets.in_interests as u32 + 1_000_000;
        self.expect(A, &interest_with(uri, nonce, |builder| builder.must_be_fresh(true)), &format!("I {uri} > {UP}"));
        self.expect(UP, data, &format!("D {uri} > {A}"))
    }

    pub fn counters(&self) -> Counters {
        self.control.counters()
    }

    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.counters().dropped(reason)
    }

    pub fn limit_events(&self, event: LimitEvent) -> u64 {
        self.control.limit_events().total(event)
    }

    pub fn is_cached(&self, uri: &str) -> bool {
        self.control.is_cached(name(uri).as_name())
    }
}
