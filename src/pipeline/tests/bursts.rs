//! Neither bursts nor the number of workers may change a result.

use super::*;
use crate::table::Random;

fn random_frame(random: &mut Random) -> (FaceId, Vec<u8>) {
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

/// A tracer closes the express lane, so the two rigs take different code to what must be the same result.
#[test]
fn the_express_lane_does_what_the_full_pipelines_do() {
    struct Deaf;
    impl Tracer for Deaf {
        fn record(&self, _: &Event<'_>) {}
    }
    for (strategy, admission, capacity) in [("best-route", "lce", 20), ("spr", "worth", 20), ("spr", "probcache", 0)] {
        let [mut express, mut full] = [false, true].map(|is_traced| {
            let (strategy, admission) = (strategy.parse().unwrap(), admission.parse().unwrap());
            let rig = Rig::new(Settings {
                strategy,
                admission,
                capacity: Capacity::Packets(capacity),
                ..Settings::default()
            });
            rig.control.update(|tables| tables.tracer = is_traced.then(|| std::sync::Arc::new(Deaf) as _));
            rig.rules(|rules| (rules.centrality, rules.limits.pit_entries) = (5, 60));
            rig.route("/1", &[(UP, 1), (UP2, 1)]);
            rig.route("/2", &[(A, 1), (UP2, 2)]);
            rig.route("/3", &[(APP2, 1)]);
            rig.face(APP2, |info| info.local_fields = true);
            rig.face(UP2, |info| info.price = Some(2.0));
            rig
        });
        let mut random = Random::new(5, "test", 0);
        for _ in 0..100 {
            let mut frames: Vec<_> = (0..random.below(80)).map(|_| random_frame(&mut random)).collect();
            for (_, frame) in frames.iter_mut().filter(|(_, frame)| frame[0] != 100).step_by(2) {
                *frame = framed(frame, |headers| (headers.tags.tsi, headers.tags.tsb) = (Some(4), Some(2)));
            }
            let frames: Vec<_> = frames.iter().map(|(face, frame)| (*face, &frame[..])).collect();
            assert!(express.burst(&frames) == full.burst(&frames));
            let pause = random.below(100) as u64;
            assert_eq!(express.wait_ms(pause), full.wait_ms(pause));
        }
        assert_eq!(express.counters(), full.counters());
        assert_eq!(express.control.face_counters(UP), full.control.face_counters(UP));
    }
}
