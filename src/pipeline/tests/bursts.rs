//! Neither bursts nor the number of workers may change a result.

use super::*;
use crate::strategy::{Strategy, StrategyCx, StrategySpec};
use crate::table::Random;

pub fn random_frame(random: &mut Random) -> (FaceId, Vec<u8>) {
    let uri: String = (0..=random.below(3)).map(|_| format!("/{}", random.below(7))).collect();
    let flags = [0.15, 0.6, 0.1].map(|probability| random.chance(probability));
    let (nonce, lifetime) = (random.below(6) as u32, random.below(300) as u64);
    let asking = interest_with(&uri, nonce, |builder| {
        let builder = builder.can_be_prefix(flags[0]).must_be_fresh(flags[1]).lifetime_ms(lifetime);
        if flags[2] { builder.hop_limit(nonce as u8) } else { builder }
    });
    match random.below(10) {
        0..=5 => ([A, B, APP][random.below(3)], asking),
        6..=8 => ([UP, UP2][random.below(2)], fresh_data(&uri, 40)),
        _ => (UP, nack(&asking, NackReason::NoRoute)),
    }
}

#[test]
fn bursts_on_four_workers_give_the_frames_that_single_packets_give_on_one() {
    let [mut single, mut lone, mut sharded] = [1, 1, 4].map(|workers| {
        let rig = Rig::new(Settings { workers, ..Settings::default() });
        rig.route("/1", &[(UP, 1), (UP2, 2)]);
        rig.route("/2/2", &[(UP, 1), (UP2, 1)]);
        rig.strategy("/2", "multicast");
        rig
    });
    let mut random = Random::new(4, "test", 0);
    for _ in 0..300 {
        let frames: Vec<_> = (0..random.below(200)).map(|_| random_frame(&mut random)).collect();
        let frames: Vec<_> = frames.iter().map(|(face, frame)| (*face, &frame[..])).collect();
        let expected = Sent(frames.iter().flat_map(|(face, frame)| single.send(*face, frame).0).collect());
        for rig in [&mut lone, &mut sharded] {
            let found = rig.burst(&frames);
            assert!(found == expected, "{}\nagainst\n{}", found.text(), expected.text());
        }
        let pause = random.below(400) as u64;
        [&mut single, &mut lone, &mut sharded].into_iter().for_each(|rig| drop(rig.wait_ms(pause)));
    }
    let [expected, found] = [&single, &sharded].map(Rig::counters);
    assert_eq!((found.packets, found.hits, found.pit_entries), (expected.packets, expected.hits, expected.pit_entries));
    assert!(expected.hits > 100 && expected.aggregated > 100 && expected.dropped(DropReason::Loop) > 100);
}

#[test]
fn four_threads_answer_every_interest_once() {
    let rig = Rig::new(Settings { workers: 4, capacity: Capacity::Packets(16_384), ..Settings::default() });
    let work = |thread: u32| {
        let (mut forwarder, mut outbox) = (rig.control.forwarder(), Outbox::default());
        for round in 0..200 {
            let uris: Vec<_> = (0..40).map(|number| format!("/{thread}/{round}/{number}")).collect();
            let asking =
                |(number, uri): (usize, &String)| interest_with(uri, 1, |builder| builder.can_be_prefix(number == 7));
            let interests: Vec<_> = uris.iter().enumerate().map(asking).collect();
            for (from, to, packets) in [(APP, APP2, interests), (APP2, APP, uris.iter().map(|uri| data(uri)).collect())]
            {
                let frames: Vec<_> = packets.iter().map(|packet| (from, &packet[..])).collect();
                forwarder.handle_burst(Time::ZERO, &frames, &mut outbox);
                assert!(outbox.iter().eq(packets.iter().map(|packet| (to, &packet[..]))));
                outbox.clear();
            }
        }
    };
    rig.route("/", &[(APP2, 0)]);
    std::thread::scope(|scope| (0..4).for_each(|thread| drop(scope.spawn(move || work(thread)))));
    assert_eq!((rig.counters().pit_entries, rig.counters().cache_entries), (0, 16_384));
}

/// Sends each Interest where `best-route` would, but does not say so in advance.
struct WithoutFixedHop(std::sync::Arc<dyn Strategy>);

impl Strategy for WithoutFixedHop {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        self.0.after_receive_interest(cx);
    }
}

#[test]
fn a_fixed_next_hop_is_the_one_that_the_strategy_would_choose() {
    for spec in ["best-route", "spr"].map(|text| text.parse::<StrategySpec>().unwrap()) {
        let inner = spec.clone();
        let consulted = StrategySpec::custom("consulted", move || WithoutFixedHop(inner.instance()));
        let [mut fixed, mut consulted] = [spec, consulted].map(|strategy| {
            let rig = Rig::new(Settings { strategy, capacity: Capacity::Packets(20), ..Settings::default() });
            rig.route("/1", &[(UP, 1), (UP2, 1)]);
            rig.route("/2", &[(A, 1), (UP2, 2)]);
            rig.route("/3", &[(APP2, 1)]);
            rig.route("/4", &[(FaceId(999), 1), (UP2, 2)]);
            rig.face(APP2, |info| info.local_fields = true);
            rig
        });
        let mut random = Random::new(5, "test", 0);
        for _ in 0..100 {
            let frames: Vec<_> = (0..random.below(80)).map(|_| random_frame(&mut random)).collect();
            let frames: Vec<_> = frames.iter().map(|(face, frame)| (*face, &frame[..])).collect();
            assert!(fixed.burst(&frames) == consulted.burst(&frames));
            let pause = random.below(100) as u64;
            assert_eq!(fixed.wait_ms(pause), consulted.wait_ms(pause));
        }
        assert_eq!(fixed.counters(), consulted.counters());
    }
}

/// Keeps the names of all the events that it is given, and wants those under one prefix.
struct NameRecorder(NameBuf, parking_lot::Mutex<Vec<String>>);

impl Tracer for NameRecorder {
    fn may_want(&self, name: crate::wire::Name<'_>) -> bool {
        name.starts_with(self.0.as_name())
    }

    fn record(&self, event: &Event<'_>) {
        self.1.lock().push(event.name.to_string());
    }
}

#[test]
fn a_tracer_hears_every_step_under_its_prefix_and_none_of_other_packets() {
    with_each_rig(|rig| {
        let recorder = std::sync::Arc::new(NameRecorder(name("/a/1"), Default::default()));
        rig.control.update(|tables| tables.tracer = Some(recorder.clone()));
        for uri in ["/b/1", "/a/1", "/a/2"] {
            rig.pass_through(uri, &fresh_data(uri, 10_000));
        }
        // Received, missed and sent; received, admitted and sent.
        assert_eq!(std::mem::take(&mut *recorder.1.lock()), ["/a/1"; 6]);
        rig.expect(B, &interest_with("/a", 1, |builder| builder.can_be_prefix(true)), "D /a/1 > 301");
        assert_eq!(*recorder.1.lock(), ["/a/1"; 2]);
    });
}
