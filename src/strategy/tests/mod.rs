//! The contract that every strategy in the table keeps. What sets each apart is in the files beside this one.

mod balancing;
mod failover;
mod hash_route;
mod nfd;

use super::{StrategySpec, TABLE};
use crate::pipeline::tests::*;
use crate::pipeline::{FaceId, Settings};
use crate::wire::{Frame, NackReason, Packet};

/// Longer than any strategy holds an Interest back.
const MAX_HOLD_MS: u64 = 500;

fn rig(strategy: &str) -> Rig {
    rig_with_workers(strategy, 1)
}

fn rig_with_workers(strategy: &str, workers: usize) -> Rig {
    Rig::new(Settings { strategy: strategy.parse().unwrap(), workers, ..Settings::default() })
}

/// Runs a case for every strategy, with one worker and with four. `UP` and `UP2` are routers that ignore probes.
fn with_each_strategy(case: impl Fn(&mut Rig, &str)) {
    for descriptor in TABLE {
        with_each_rig(|rig| {
            rig.strategy("/", descriptor.name);
            [UP, UP2].into_iter().for_each(|face| rig.face(face, |info| info.router = true));
            case(rig, descriptor.name);
            rig.wait_ms(10_000);
            assert_eq!(rig.counters().pit_entries, 0, "{}", descriptor.name);
        });
    }
}

/// The Interests that go by the FIB, at once or after a while.
fn forwarded(rig: &mut Rig, from: FaceId, interest: &[u8]) -> Vec<(FaceId, Vec<u8>)> {
    let sent = rig.send(from, interest).0.into_iter().chain(rig.wait_ms(MAX_HOLD_MS).0);
    let plain = |(face, frame): (FaceId, Vec<u8>)| match Frame::parse(&frame).unwrap() {
        Frame { packet: Packet::Interest(sent), headers } if headers.tags.steer == 0 => {
            Some((face, sent.wire().to_vec()))
        }
        _ => None,
    };
    sent.filter_map(plain).collect()
}

fn faces(sent: &[(FaceId, Vec<u8>)]) -> Vec<FaceId> {
    sent.iter().map(|sent| sent.0).collect()
}

#[test]
fn an_interest_reaches_the_only_next_hop_and_its_data_every_downstream() {
    with_each_strategy(|rig, name| {
        assert_eq!(faces(&forwarded(rig, A, &interest("/a", 1))), [UP], "{name}");
        rig.send(APP, &interest("/a", 2));
        assert_eq!(rig.send(UP, &data("/a")).text(), "D /a > 300, D /a > 304", "{name}");
    });
}

#[test]
fn a_retransmission_goes_on() {
    with_each_strategy(|rig, name| {
        forwarded(rig, A, &interest("/a", 1));
        assert_eq!(faces(&forwarded(rig, A, &interest("/a", 2))), [UP], "{name}");
    });
}

#[test]
fn an_interest_goes_neither_back_nor_to_a_face_that_is_gone() {
    with_each_strategy(|rig, name| {
        rig.route("/", &[(A, 0), (UP2, 0), (UP, 5)]);
        rig.control.update(|tables| tables.remove_face(UP2));
        for nonce in 0..20 {
            assert_eq!(faces(&forwarded(rig, A, &interest(&format!("/{nonce}"), nonce))), [UP], "{name}");
        }
    });
}

#[test]
fn neither_an_interest_nor_a_probe_leaves_its_scope() {
    with_each_strategy(|rig, name| {
        let spent = interest_with("/a", 1, |interest| interest.hop_limit(1));
        for (from, interest) in [(APP, interest("/localhost/a", 1)), (A, interest("/localhop/a", 1)), (APP, spent)] {
            let sent = rig.send(from, &interest).0.into_iter().chain(rig.wait_ms(MAX_HOLD_MS).0);
            assert!(sent.into_iter().all(|(face, _)| face == from), "{name}");
        }
    });
}

#[test]
fn with_no_route_the_downstream_hears_so_unless_nfd_is_silent_too() {
    with_each_strategy(|rig, name| {
        rig.route("/", &[]);
        let asked = framed(&interest("/a", 1), |headers| headers.non_discovery = true);
        let mut sent = rig.send(A, &asked);
        sent.0.extend(rig.wait_ms(MAX_HOLD_MS).0);
        sent.0.retain(|(face, _)| *face == A);
        assert_eq!(sent.text(), if matches!(name, "multicast" | "access") { "" } else { "NoRoute /a > 300" }, "{name}");
    });
}

#[test]
fn the_last_upstreams_refusal_is_passed_down_unless_nfd_ignores_it() {
    with_each_strategy(|rig, name| {
        let sent = forwarded(rig, A, &interest("/a", 1));
        let heard = rig.send(UP, &nack(&sent[0].1, NackReason::NoRoute)).text();
        assert_eq!(heard, if matches!(name, "multicast" | "access") { "" } else { "NoRoute /a > 300" }, "{name}");
    });
}

#[test]
fn a_strategy_can_take_over_another_ones_pending_interests() {
    with_each_strategy(|rig, _| {
        rig.route("/", &[(UP, 0), (UP2, 0)]);
        for (nonce, next) in (0..).zip(TABLE) {
            rig.send(A, &interest("/a", nonce));
            rig.strategy("/", next.name);
            rig.wait_ms(150);
        }
        rig.expect(UP, &data("/a"), "D /a > 300");
    });
}

#[test]
fn every_row_takes_its_own_defaults_and_has_an_nfd_name() {
    for descriptor in TABLE {
        let arguments: Vec<_> =
            descriptor.parameters.iter().map(|given| format!("{}={}", given.name, given.default)).collect();
        let spec: StrategySpec = format!("{}({})", descriptor.name, arguments.join(", ")).parse().unwrap();
        assert_eq!(StrategySpec::from_nfd_name(spec.nfd_name().as_name()).unwrap().nfd_name(), spec.nfd_name());
        for parameter in descriptor.parameters {
            let error = format!("{}({}=-1)", descriptor.name, parameter.name).parse::<StrategySpec>().unwrap_err();
            assert!(error.to_string().contains(&format!("{} must be", parameter.name)), "{error}");
        }
    }
}

#[test]
fn a_face_that_is_down_is_skipped_unless_it_is_the_only_way() {
    with_each_strategy(|rig, name| {
        rig.route("/", &[(A, 0), (UP, 0), (UP2, 5)]);
        forwarded(rig, A, &interest("/before", 100));
        rig.send(UP, &data("/before"));
        rig.face(UP, |info| info.up = false);
        for nonce in 0..20 {
            let sent = rig.send(A, &interest(&format!("/{}", nonce / 2), nonce)).0.into_iter();
            let sent: Vec<_> = sent.chain(rig.wait_ms(MAX_HOLD_MS).0).collect();
            assert!(faces(&sent).contains(&UP2) && !faces(&sent).contains(&UP), "{name}");
        }
        rig.route("/", &[(A, 0), (UP, 0)]);
        assert_eq!(faces(&forwarded(rig, A, &interest("/only", 101))), [UP], "{name}");
    });
}
