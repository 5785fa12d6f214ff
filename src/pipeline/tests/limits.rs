//! What a flood can and cannot do.

use super::*;

#[test]
fn in_a_full_pit_the_face_that_holds_most_gives_way() {
    for can_be_prefix in [false, true] {
        with_each_rig(|rig| {
            rig.rules(|rules| rules.limits.pit_entries = 4096);
            let ask = |uri: &str| interest_with(uri, 1, |builder| builder.can_be_prefix(can_be_prefix));
            for number in 0..12_000 {
                rig.send(A, &ask(&format!("/flood/{number}")));
                if number % 20 == 0 {
                    let uri = format!("/quiet/{number}");
                    rig.expect(B, &ask(&uri), &format!("I {uri} > 302"));
                    rig.send(A, &ask(&format!("/flood/again/{number}")));
                    rig.expect(UP, &data(&uri), &format!("D {uri} > 301"));
                }
            }
            assert!(rig.counters().pit_entries <= 4096);
            assert!(rig.dropped(DropReason::PitFull) > 7000 && rig.dropped(DropReason::PitEvicted) > 0);
            rig.wait_ms(4000);
            assert_eq!((rig.counters().pit_entries, rig.counters().pit_bytes), (0, 0));
        });
    }
}

#[test]
fn large_interests_meet_the_limit_on_bytes() {
    with_each_rig(|rig| {
        rig.rules(|rules| rules.limits.pit_bytes = 1 << 20);
        (0..1000).for_each(|number| drop(rig.send(A, &interest(&format!("/{number}/{}", "x".repeat(4000)), 1))));
        assert!(rig.counters().pit_bytes < (1 << 20) + 16 * 4300);
        rig.expect(B, &interest("/quiet", 1), "I /quiet > 302");
    });
}

#[test]
fn a_huge_lifetime_is_forwarded_but_not_honoured() {
    with_each_rig(|rig| {
        let sent = rig.send(A, &interest_with("/a", 1, |builder| builder.lifetime_ms(u64::MAX)));
        assert_eq!(sent.interest_to(UP).lifetime_ms(), u64::MAX);
        rig.wait_ms(3_599_999);
        assert_eq!(rig.counters().pit_entries, 1);
        rig.wait_ms(1);
        assert_eq!(rig.counters().pit_entries, 0);
    });
}

#[test]
fn each_lifetime_over_the_limit_counts_once() {
    for strategy in ["best-route", "multicast"] {
        with_each_rig(|rig| {
            rig.route("/", &[(UP, 0), (UP2, 1)]);
            rig.strategy("/", strategy);
            for (uri, lifetime_ms, total) in [("/a", 3_600_000, 0), ("/b", 3_600_001, 1), ("/c", u64::MAX, 2)] {
                rig.send(A, &interest_with(uri, 1, |builder| builder.lifetime_ms(lifetime_ms)));
                assert_eq!(rig.limit_events(LimitEvent::LifetimeCut), total, "{strategy}");
            }
        });
    }
}

#[test]
fn a_dead_nonce_counts_only_if_it_is_forgotten_early() {
    let rig = &mut Rig::new(Settings::default());
    rig.rules(|rules| rules.limits.dead_nonces = 3);
    for (nonces, total) in [(0..5, 2), (5..8, 2)] {
        nonces.for_each(|nonce| drop(rig.send(A, &interest(&format!("/{nonce}"), nonce))));
        rig.wait_ms(20_000);
        assert_eq!(rig.limit_events(LimitEvent::DeadNonceEvicted), total);
    }
}

#[test]
fn evicted_measurements_are_counted_and_the_count_outlasts_the_strategy() {
    let rig = &mut Rig::new(Settings::default());
    rig.rules(|rules| rules.limits.strategies.measurements = 2);
    (0..5).for_each(|prefix| rig.route(&format!("/{prefix}"), &[(UP, 0)]));
    for (strategy, total) in [("asf", 3), ("access", 6), ("lb", 9)] {
        rig.strategy("/", strategy);
        for uri in (0..5).map(|prefix| format!("/{prefix}/{strategy}")) {
            rig.pass_through(&uri, &data(&uri));
        }
        assert_eq!(rig.limit_events(LimitEvent::MeasurementEvicted), total, "{strategy}");
    }
}

#[test]
fn one_name_holds_a_bounded_number_of_digests() {
    with_each_rig(|rig| {
        (0..200).for_each(|number| drop(rig.send(A, &interest(&format!("/a/sha256digest={number:064x}"), number))));
        assert_eq!(rig.counters().pit_entries, 64);
        rig.expect(B, &interest("/a", 999), "I /a > 302");
    });
}
