use std::sync::atomic::AtomicU64;
use std::time::Duration;

use proptest::prelude::*;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::face::counters::{Counter, Counters};
use crate::face::peer::Peer;
use crate::pipeline::{FaceId, Time};
use crate::wire::{DataBuilder, Frame, Headers, MAX_FRAME, NameBuf, Tags};

const PEER: (FaceId, Peer) = (FaceId(300), Peer::Connected);
const BUDGET: usize = 1 << 20;

fn at(millis: u64) -> Time {
    Time::ZERO + Duration::from_millis(millis)
}

/// Data with a header on either side of the link's own.
fn frame(number: usize, content: usize) -> Vec<u8> {
    let name: NameBuf = format!("/a/{number}").parse().unwrap();
    let data = DataBuilder::new(name.as_name(), &vec![number as u8; content]).to_vec();
    let mut tags = Tags::NONE;
    tags.tsb = Some(3);
    let mut frame = Vec::new();
    Headers { pit_token: &[1, 2, 3], tags, ..Headers::NONE }.encode(&data, &mut frame);
    frame
}

/// One end of a link.
struct End {
    mtu: Option<usize>,
    next_sequence: AtomicU64,
    reserved: std::ops::Range<u64>,
    reliability: Option<Reliability>,
    reassembler: Reassembler,
    counters: Counters,
}

impl End {
    fn new(mtu: Option<usize>, is_reliable: bool) -> Self {
        // The numbers wrap in the middle of the first packet.
        let (next_sequence, reliability) = (AtomicU64::new(u64::MAX - 1), is_reliable.then(|| Reliability::new(7)));
        Self {
            mtu,
            next_sequence,
            reserved: 0..0,
            reliability,
            reassembler: Reassembler::default(),
            counters: Counters::new(),
        }
    }

    fn send(&mut self, now: Time, frames: &[Vec<u8>], mark: bool) -> Vec<Vec<u8>> {
        let mut out = FrameBuffer::default();
        let Self { mtu, next_sequence, reserved, reliability, counters, .. } = self;
        let reliability = reliability.as_mut();
        let sequences = Sequences { shared: next_sequence, reserved };
        let mut encoder = LinkEncoder { now, mtu: *mtu, mark, sequences, reliability, counters, out: &mut out };
        frames.iter().for_each(|frame| encoder.encode(frame));
        encoder.finish();
        assert!(out.ranges.iter().all(|range| range.len() <= mtu.unwrap_or(MAX_FRAME)));
        out.ranges.iter().map(|range| out.bytes[range.clone()].to_vec()).collect()
    }

    fn receive(&mut self, now: Time, from: (FaceId, Peer), frame: &[u8]) -> Option<Vec<u8>> {
        let fields = LpFields::parse(frame).ok()?;
        if self.reliability.as_mut().is_some_and(|link| !link.receive(now, &fields)) || fields.payload.is_empty() {
            return None;
        }
        if (fields.index, fields.count) == (0, 1) {
            let mut whole = Vec::new();
            LpFields { sequence: None, acks: &[], tx_sequence: None, ..fields }.encode(&mut whole);
            return Some(whole);
        }
        assert!(LpFields::has_sequence(frame) || fields.sequence.is_none());
        self.reassembler.add(now, from, &fields, BUDGET, &self.counters).map(|whole| whole.bytes().to_vec())
    }

    fn count(&self, counter: Counter) -> u64 {
        self.counters.read()[counter as usize].1
    }
}

proptest! {
    #[test]
    fn fragments_in_any_order_give_back_the_frame(mtu in 64..2000usize, content in 0..8700usize, reliable: bool, seed: u64) {
        let (mut a, mut b, sent) = (End::new(Some(mtu), reliable), End::new(Some(mtu), reliable), frame(1, content));
        let mut slices = a.send(at(0), std::slice::from_ref(&sent), false);
        if seed % 2 == 0 {
            slices.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
        }
        let got: Vec<_> = slices.iter().filter_map(|slice| b.receive(at(1), PEER, slice)).collect();
        prop_assert_eq!(got, [sent]);
    }

    #[test]
    fn the_fragments_of_a_packet_are_equally_long(mtu in 700..3000usize, content in 3000..8700usize, reliable: bool) {
        let fragments = End::new(Some(mtu), reliable).send(at(0), &[frame(1, content)], false);
        prop_assert!(fragments.len() > 1 && fragments.iter().all(|fragment| fragment.len() == fragments[0].len()));
    }

    #[test]
    fn long_headers_leave_no_fragment_empty(mtu in 64..120usize, token in 1..33usize, size in 1..200usize, reliable: bool) {
        let mut sent = Vec::new();
        Headers { pit_token: &vec![1; token], ..Headers::NONE }.encode(&vec![6; size], &mut sent);
        let (mut a, mut b) = (End::new(Some(mtu), reliable), End::new(Some(mtu), reliable));
        let fragments = a.send(at(0), std::slice::from_ref(&sent), false);
        let got: Vec<_> = fragments.iter().filter_map(|fragment| b.receive(at(1), PEER, fragment)).collect();
        prop_assert_eq!(got, if a.count(Counter::Oversized) == 0 { vec![sent] } else { vec![] });
    }

    #[test]
    fn no_damage_to_fragments_causes_a_panic(damage in prop::collection::vec((0..8usize, 0..40usize, any::<u8>()), 0..12)) {
        let (mut a, mut b) = (End::new(Some(200), true), End::new(Some(200), true));
        let mut slices = a.send(at(0), &[frame(1, 1300)], false);
        damage.into_iter().for_each(|(slice, position, byte)| slices[slice][position] = byte);
        for slice in slices.iter().chain(&slices) {
            if let Some(whole) = b.receive(at(1), PEER, slice) {
                prop_assert!(LpFields::parse(&whole).is_ok());
            }
        }
        b.send(at(10), &[], false);
    }
}

#[test]
fn a_fragment_has_the_headers_that_nfd_expects() {
    let packet = [&[6, 69][..], &[9; 69]].concat();
    let slices = End::new(Some(64), false).send(at(0), std::slice::from_ref(&packet), false);
    let first =
        [&[100, 54, 81, 8, 255, 255, 255, 255, 255, 255, 255, 254, 82, 1, 0, 83, 1, 2, 80, 36][..], &packet[..36]];
    let second =
        [&[100, 54, 81, 8, 255, 255, 255, 255, 255, 255, 255, 255, 82, 1, 1, 83, 2, 0, 2, 80, 35][..], &packet[36..]];
    assert_eq!(slices, [first.concat(), second.concat()]);
}

#[test]
fn a_partial_packet_expires_and_repeats_are_counted() {
    let (mut a, mut b) = (End::new(Some(500), false), End::new(None, false));
    let slices = a.send(at(0), &[frame(1, 600)], false);
    assert_eq!((b.receive(at(0), PEER, &slices[0]), b.receive(at(1), PEER, &slices[0])), (None, None));
    b.reassembler.expire(b.reassembler.deadline().unwrap(), &b.counters);
    assert_eq!((b.count(Counter::BadFragments), b.count(Counter::ReassemblyTimeouts)), (1, 1));
    assert_eq!(b.reassembler.deadline(), None);
    assert_eq!(b.receive(at(501), PEER, &slices[1]), None);
}

#[test]
fn a_flood_of_first_fragments_displaces_only_its_own() {
    let (mut quiet, mut flooder, mut b) =
        (End::new(Some(500), false), End::new(Some(500), false), End::new(None, false));
    let slices = quiet.send(at(0), &[frame(1, 600)], false);
    b.receive(at(0), PEER, &slices[0]);
    for _ in 0..2000 {
        b.receive(at(1), (FaceId(301), Peer::Connected), &flooder.send(at(0), &[frame(2, 600)], false)[0]);
    }
    assert!(b.count(Counter::ReassemblyEvicted) > 1900);
    assert_eq!(b.receive(at(2), PEER, &slices[1]), Some(frame(1, 600)));
}

#[test]
fn a_mark_goes_on_the_first_frame_with_room_for_it() {
    let full = [&[6, 0xFD, 0x22, 0x5C][..], &[0; 8796]].concat();
    let sent = End::new(None, false).send(at(0), &[full.clone(), frame(1, 10), frame(2, 10)], true);
    let mark = |frame| Frame::parse(frame).unwrap().headers.congestion_mark;
    assert_eq!((&sent[0], mark(&sent[1]), mark(&sent[2])), (&full, 1, 0));
}

#[test]
fn marks_start_after_one_interval_and_come_ever_faster() {
    let (mut marker, interval) = (CongestionMarker::default(), Duration::from_millis(100));
    let marked: Vec<_> = (0..300).filter(|millis| marker.observe(at(*millis), true, interval)).collect();
    assert_eq!(marked, [100, 171, 229, 279]);
    assert!(!marker.observe(at(400), false, interval) && !marker.observe(at(401), true, interval));
}

#[test]
fn the_rate_cap_passes_its_rate_and_one_burst() {
    let mut bucket = TokenBucket::default();
    assert_eq!((0..10_000).filter(|millis| bucket.admits(at(*millis), 1000, 100_000)).count(), 1010);
}

#[test]
fn a_reliable_link_delivers_nearly_all_at_a_tenth_lost_and_nothing_twice() {
    let (mut a, mut b) = (End::new(Some(1400), true), End::new(Some(1400), true));
    let (mut random, mut got) = (Xoshiro256PlusPlus::seed_from_u64(1), Vec::new());
    for millis in 0..8000 {
        let fresh: Vec<_> = (millis < 2000).then(|| frame(millis as usize, 3000)).into_iter().collect();
        let survivors = a.send(at(millis), &fresh, false).into_iter().filter(|_| random.random_bool(0.9));
        got.extend(survivors.filter_map(|frame| b.receive(at(millis), PEER, &frame)));
        for ack in b.send(at(millis), &[], false).into_iter().filter(|_| random.random_bool(0.9)) {
            assert_eq!(a.receive(at(millis), PEER, &ack), None);
        }
    }
    let delivered = got.len();
    got.sort();
    got.dedup();
    assert!(delivered >= 1990 && got.len() == delivered, "{delivered} delivered, {} distinct", got.len());
    assert!(a.send(at(100_000), &[], false).is_empty());
}

#[test]
fn a_frame_is_resent_three_times_and_then_abandoned() {
    let mut a = End::new(Some(1400), true);
    let mut sent = a.send(at(0), &[frame(1, 10)], false);
    sent.extend((1..10_000).flat_map(|millis| a.send(at(millis), &[], false)));
    let numbers: Vec<_> =
        sent.iter().map(|frame| LpFields::parse(frame).unwrap()).map(|it| (it.sequence, it.tx_sequence)).collect();
    assert_eq!(numbers, [7, 8, 9, 10].map(|tx_sequence| (Some(u64::MAX - 1), Some(tx_sequence))));
    assert_eq!((a.count(Counter::Retransmissions), a.count(Counter::Abandoned)), (3, 1));
}
