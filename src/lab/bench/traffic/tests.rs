use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use super::*;
use crate::pipeline::{Capacity, FaceId, FaceInfo, Forwarder, NextHop, Outbox, Settings, Time};
use crate::wire::{Data, Frame, Packet};

/// The next Interest and its answer, as frames.
fn exchange(consumer: &mut Consumer, producer: &mut Producer) -> (Vec<u8>, Vec<u8>) {
    let (mut interest, mut data) = (Vec::new(), Vec::new());
    assert!(consumer.ask(Duration::ZERO, &mut interest));
    assert!(producer.answer(&interest, &mut data).is_some());
    (interest, data)
}

fn data_in(frame: &[u8]) -> Data<'_> {
    let Packet::Data(data) = Frame::parse(frame).unwrap().packet else { panic!("no Data") };
    data
}

#[test]
fn packets_are_valid_and_any_changed_byte_is_noticed() {
    let sized = |payload, name_length| Traffic { payload, max_payload: payload, name_length, ..Traffic::default() };
    let all_fields = Traffic { can_be_prefix: 0.5, discovery: 0.3, pit_token: 0.5, ..Traffic::everyday(0) };
    let scattered = Traffic { names: Names::Scattered, max_payload: 400, ..all_fields.clone() };
    for traffic in [sized(0, 25), sized(3, 40), sized(100, 277), sized(300, 400), all_fields, scattered] {
        let (mut consumer, mut producer) = (traffic.consumers(1).remove(0), traffic.producer());
        for _ in 0..12 {
            let (interest, frame) = exchange(&mut consumer, &mut producer);
            let Packet::Interest(interest) = Frame::parse(&interest).unwrap().packet else { panic!("no Interest") };
            let data = data_in(&frame);
            assert!(interest.matches(&data) && data.wire().len() <= traffic.largest_data());
            assert!((traffic.payload..=traffic.max_payload).contains(&data.content().len()));
            if traffic.names == Names::Sequential {
                assert_eq!(data.name().as_bytes().len(), traffic.name_length);
            }
            for at in frame.len() - data.wire().len()..frame.len() {
                let mut damaged = frame.clone();
                damaged[at] ^= 1;
                assert!(!matches!(consumer.receive(&damaged), Ok(Some(_))), "byte {at} of {}", data.name());
            }
            assert!(consumer.receive(&frame).unwrap().is_some());
            assert_eq!(consumer.receive(&frame), Ok(None));
        }
    }
}

#[test]
fn data_without_its_token_or_with_another_is_wrong() {
    let traffic = Traffic { pit_token: 1.0, ..Traffic::default() };
    let mut consumer = traffic.consumers(1).remove(0);
    let (_, frame) = exchange(&mut consumer, &mut traffic.producer());
    assert_eq!(consumer.receive(data_in(&frame).wire()), Err(WrongData::PitToken));
    let (_, mut frame) = exchange(&mut consumer, &mut traffic.producer());
    frame[4] ^= 1;
    assert_eq!(consumer.receive(&frame), Err(WrongData::PitToken));
}

#[test]
fn repeats_are_spread_over_the_latest_names() {
    let traffic = Traffic { hit_ratio: 1.0, hit_names: 100, ..Traffic::default() };
    let (mut consumer, mut producer) = (traffic.consumers(1).remove(0), traffic.producer());
    let mut names = |repeats, count| -> Vec<Vec<u8>> {
        consumer.set_repeats(repeats);
        let next = |_| {
            let (_, data) = exchange(&mut consumer, &mut producer);
            consumer.receive(&data).unwrap();
            data
        };
        (0..count).map(next).collect()
    };
    let latest: HashSet<_> = names(false, 300).split_off(200).into_iter().collect();
    assert_eq!(latest.len(), 100);
    assert_eq!(names(true, 2000).into_iter().collect::<HashSet<_>>(), latest);
}

#[test]
fn the_everyday_mix_has_its_shares_and_about_30_percent_hits() {
    const CACHE: u64 = 4096;
    const WARM_UP: u64 = 3 * CACHE;
    const MEASURED: u64 = 8000;
    let (traffic, upstream) = (Traffic::everyday(CACHE), FaceId(256));
    let mut forwarder = Forwarder::new(Settings { capacity: Capacity::Packets(CACHE), ..Settings::default() });
    forwarder.control().update(|tables| {
        for face in 256..=256 + traffic.consumers {
            tables.set_face(FaceId(face as _), FaceInfo::default());
        }
        for route in 0..traffic.routes {
            tables.set_route(traffic.route_prefix(route).as_name(), &[NextHop { face: upstream, cost: 0 }]);
        }
    });
    let mut forward = |step: u64, face, frame: &[u8]| {
        let mut outbox = Outbox::default();
        forwarder.handle_burst(Time::from_nanos(step * 1000), &[(face, frame)], &mut outbox);
        assert_eq!(outbox.len(), 1);
        outbox.iter().map(|(_, frame)| frame.to_vec()).next().unwrap()
    };
    let (mut consumers, mut producer) = (traffic.consumers(1), traffic.producer());
    let (mut counts, mut lengths) = ([0; 5], BTreeSet::new());
    for step in 0..WARM_UP + MEASURED {
        let (index, mut asked, mut answer) = (step as usize % traffic.consumers, Vec::new(), Vec::new());
        assert!(consumers[index].ask(Duration::ZERO, &mut asked));
        let mut frame = forward(step, FaceId((257 + index) as _), &asked);
        let is_hit = producer.answer(&frame, &mut answer).is_none();
        if !is_hit {
            frame = forward(step, upstream, &answer);
        }
        assert!(consumers[index].receive(&frame).unwrap().is_some());
        let Frame { headers, packet: Packet::Interest(interest) } = Frame::parse(&asked).unwrap() else { panic!() };
        let has_token = !headers.pit_token.is_empty();
        let seen =
            [is_hit, interest.hop_limit().is_some(), interest.must_be_fresh(), has_token, interest.can_be_prefix()];
        for (count, is_seen) in counts.iter_mut().zip(seen) {
            *count += u32::from(is_seen && step >= WARM_UP);
        }
        if !interest.can_be_prefix() {
            lengths.insert(interest.name().len());
        }
    }
    for (count, share) in counts.into_iter().zip([0.3, 0.5, 0.5, 0.25, 0.02]) {
        assert!((f64::from(count) / MEASURED as f64 / share - 1.0).abs() < 0.2, "{counts:?} of {MEASURED}");
    }
    assert_eq!(lengths, (5..=9).collect());
}
