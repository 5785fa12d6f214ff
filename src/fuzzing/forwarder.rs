//! The target for the forwarder as a whole. The input is a script: a few bytes choose the policies, and the rest are
//! steps, most of which build packets from a small set of names so that they meet in the tables.

use crate::pipeline::{Capacity, FaceId, FaceInfo, Forwarder, LinkType, NextHop, Outbox, Settings, Time, Unsolicited};
use crate::policy::{admission, replacement};
use crate::strategy;
use crate::table::Random;
use crate::wire::{
    Component, DataBuilder, Frame, Headers, InterestBuilder, MAX_FRAME, NackReason, NameBuf, Packet, Scope,
};

const FACES: u8 = 8;
const CAPACITY: u64 = 6;
const PIT_ENTRIES: usize = 16;

pub fn scripts() -> Vec<Vec<u8>> {
    let mut random = Random::new(6, "seeds", 0);
    (0..strategy::TABLE.len() as u8)
        .map(|first| (0..600).map(|at| if at == 0 { first } else { random.below(256) as u8 }).collect())
        .collect()
}

struct Script<'a>(&'a [u8]);

impl Script<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    fn pick<'t, T>(&mut self, options: &'t [T]) -> &'t T {
        &options[usize::from(self.byte()) % options.len()]
    }

    fn face(&mut self) -> FaceId {
        FaceId(256 + u32::from(self.byte() % FACES))
    }

    fn name(&mut self) -> NameBuf {
        let choice = self.byte();
        let name =
            NameBuf::new().with(Component::generic(["a", "b", "localhost", "localhop"][usize::from(choice % 4)]));
        (0..choice / 4 % 3)
            .fold(name, |name, depth| name.with_number(Component::SEGMENT, u64::from(choice >> (4 + 2 * depth) & 3)))
    }

    fn tagged(&mut self, packet: &[u8], nack: Option<NackReason>) -> Vec<u8> {
        let (present, mut headers, mut frame) = (self.byte(), Headers { nack, ..Headers::NONE }, Vec::new());
        let mut tag = |bit: u8| (present & bit != 0).then(|| self.byte());
        let tags = &mut headers.tags;
        (tags.tsi, tags.tsb, tags.distance, tags.steer) = (tag(1), tag(2), tag(4), tag(8).unwrap_or(0));
        (tags.cost, tags.mark) = (tag(16).map(|cost| u32::from(cost) << 24), present & 32 != 0);
        headers.pit_token = &[7; 20][..usize::from(present >> 6) * 6];
        headers.encode(packet, &mut frame);
        frame
    }

    fn frame(&mut self, last_interest: &[u8]) -> Vec<u8> {
        let (kind, name) = (self.byte(), self.name());
        match kind % 8 {
            0..=2 => {
                let asking =
                    InterestBuilder::new(name.as_name()).can_be_prefix(kind & 8 != 0).must_be_fresh(kind & 16 != 0);
                let asking = asking.nonce((self.byte() % 8).into()).lifetime_ms(u64::from(self.byte()) * 8);
                self.tagged(&if kind & 32 != 0 { asking.hop_limit(kind >> 6) } else { asking }.to_vec(), None)
            }
            3 | 4 => {
                let mut data = Vec::new();
                DataBuilder::new(name.as_name(), &[kind >> 5])
                    .freshness_ms(self.byte().into())
                    .encode_unsigned(&mut data);
                self.tagged(&data, None)
            }
            5 => {
                let reason = *self.pick(&[NackReason::Congestion, NackReason::Duplicate, NackReason::NoRoute]);
                self.tagged(last_interest, Some(reason))
            }
            _ => {
                let length = usize::from(self.byte() % 64).min(self.0.len());
                let (raw, mut probe) = (self.0.split_off(..length).unwrap_or_default(), Vec::new());
                Frame::encode_probe(raw, &mut probe);
                if kind % 8 == 6 { probe } else { raw.to_vec() }
            }
        }
    }
}

fn face_info(face: FaceId) -> FaceInfo {
    let number = face.0 - 256;
    let link_type = [LinkType::MultiAccess, LinkType::AdHoc].get(number as usize).copied().unwrap_or_default();
    let price = (number == 2).then_some(3.0);
    FaceInfo { local: number >= 6, local_fields: number == 7, router: true, link_type, price, ..FaceInfo::default() }
}

fn start(script: &mut Script<'_>) -> Forwarder {
    let forwarder = Forwarder::new(Settings {
        strategy: script.pick(strategy::TABLE).name.parse().expect("it is in the table"),
        admission: script.pick(admission::TABLE).name.parse().expect("it is in the table"),
        replacement: script.pick(replacement::TABLE).name.parse().expect("it is in the table"),
        capacity: Capacity::Packets(CAPACITY),
        ..Settings::default()
    });
    forwarder.control().update(|tables| {
        (256..256 + u32::from(FACES)).for_each(|face| tables.set_face(FaceId(face), face_info(FaceId(face))));
        let hops = [(259, 1), (260, 1), (262, 2)].map(|(face, cost)| NextHop { face: FaceId(face), cost });
        tables.set_route(NameBuf::new().as_name(), &hops);
        tables.rules.limits.pit_entries = PIT_ENTRIES;
        tables.rules.unsolicited = *script.pick(&[Unsolicited::DropAll, Unsolicited::AdmitAll]);
    });
    forwarder
}

/// Every frame sent is valid and within scope, Data goes only where it was asked for, the tables stay within their
/// bounds, and the PIT empties.
pub fn run(input: &[u8]) {
    let (mut script, mut outbox, mut now) = (Script(input), Outbox::default(), Time::ZERO);
    let mut forwarder = start(&mut script);
    let (control, mut asked, mut last_interest) = (forwarder.control(), Vec::new(), Vec::new());
    while !script.0.is_empty() {
        let (step, face) = (script.byte() % 16, script.face());
        match step {
            0 | 1 => now = now.plus_ms(u64::from(script.byte()).pow(step as u32 + 1)),
            2 => control.update(|tables| {
                if tables.face(face).is_some() {
                    tables.remove_face(face)
                } else {
                    tables.set_face(face, face_info(face))
                }
            }),
            3 => drop(control.update(|tables| tables.set_route(script.name().as_name(), &[NextHop { face, cost: 0 }]))),
            _ => {
                let frame = script.frame(&last_interest);
                if let Ok(Frame { packet: Packet::Interest(interest), .. }) = Frame::parse(&frame) {
                    asked.push((face, interest.split_digest().0.to_buf()));
                }
                forwarder.handle_packet(now, face, &frame, &mut outbox);
            }
        }
        forwarder.handle_timers(now, &mut outbox);
        for (face, frame) in outbox.iter() {
            assert!(frame.len() <= MAX_FRAME);
            match Frame::parse(frame).expect("every frame sent is valid").packet {
                Packet::Interest(interest) => {
                    assert!(interest.name().scope() != Scope::Host || face_info(face).local);
                    last_interest = interest.wire().to_vec();
                }
                Packet::Data(data) => {
                    assert!(asked.iter().any(|(by, name)| *by == face && data.name().starts_with(name.as_name())))
                }
                Packet::Nack(..) => assert_eq!(face_info(face).link_type, LinkType::PointToPoint),
                Packet::Probe(_) | Packet::Idle => assert!(!face_info(face).local),
            }
        }
        outbox.clear();
        let counters = control.counters();
        assert!(counters.cache_entries <= CAPACITY && counters.pit_entries as usize <= PIT_ENTRIES + PIT_ENTRIES / 4);
    }
    forwarder.handle_timers(now.plus_ms(24 * 3_600_000), &mut outbox);
    assert_eq!((control.counters().pit_entries, control.counters().pit_bytes), (0, 0));
}
