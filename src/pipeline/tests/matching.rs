//! Which Data answers which Interest, in the PIT and in the cache.

use super::*;
use crate::wire::{Component, Data};

fn prefix(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |builder| builder.can_be_prefix(true))
}

fn fresh_prefix(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |builder| builder.can_be_prefix(true).must_be_fresh(true))
}

fn full_name(packet: &[u8]) -> String {
    let data = Data::parse(packet).unwrap();
    data.name().to_buf().with(Component::new(1, &data.implicit_digest()).unwrap()).to_string()
}

#[test]
fn data_answers_every_pending_prefix_of_its_name_and_no_exact_one() {
    with_each_rig(|rig| {
        for object in 0..40 {
            rig.send(A, &prefix(&format!("/{object}"), 1));
            rig.send(B, &prefix(&format!("/{object}/b"), 2));
            rig.send(APP, &interest(&format!("/{object}/b"), 3));
            let uri = format!("/{object}/b/c");
            rig.expect(UP, &data(&uri), &format!("D {uri} > 300, D {uri} > 301"));
        }
        assert_eq!(rig.counters().pit_entries, 40);
    });
}

#[test]
fn a_long_prefix_is_matched() {
    with_each_rig(|rig| {
        rig.send(A, &prefix(&"/a".repeat(70), 1));
        assert_eq!(rig.send(UP, &data(&"/a".repeat(72))).0.len(), 1);
    });
}

#[test]
fn after_data_satisfies_two_entries_both_nonces_are_loops() {
    with_each_rig(|rig| {
        rig.expect(A, &interest("/a/1", 1), "I /a/1 > 302");
        rig.expect(B, &prefix("/a", 2), "I /a > 302");
        rig.expect(UP, &data("/a/1"), "D /a/1 > 300, D /a/1 > 301");
        rig.expect(UP2, &interest("/a/1", 1), "Duplicate /a/1 > 303");
        rig.expect(UP2, &prefix("/a", 2), "Duplicate /a > 303");
    });
}

#[test]
fn a_face_in_two_entries_gets_one_copy_for_each_token() {
    with_each_rig(|rig| {
        rig.send(A, &interest("/a/1", 1));
        rig.send(A, &prefix("/a", 2));
        rig.send(B, &framed(&interest("/a/1", 3), |headers| headers.pit_token = b"one"));
        rig.send(B, &framed(&prefix("/a", 4), |headers| headers.pit_token = b"two"));
        rig.expect(UP, &data("/a/1"), "D /a/1 > 300, D /a/1 > 301, D /a/1 > 301");
    });
}

#[test]
fn the_cache_answers_a_prefix_with_its_first_name_in_canonical_order() {
    with_each_rig(|rig| {
        for number in (3..500).rev() {
            let uri = format!("/a/{number}");
            rig.pass_through(&uri, &fresh_data(&uri, if number < 7 { 0 } else { 1000 }));
        }
        for nonce in 0..2 {
            rig.expect(B, &prefix("/a", nonce), "D /a/3 > 301");
            rig.expect(B, &fresh_prefix("/a", nonce), "D /a/7 > 301");
            rig.expect(B, &prefix("/a/42", nonce), "D /a/42 > 301");
        }
        assert_eq!(rig.control.erase_cached(name("/a").as_name(), 10), (10, true));
        rig.expect(B, &prefix("/a", 99), "D /a/13 > 301");
        assert_eq!(rig.control.erase_cached(name("/").as_name(), 487), (487, false));
        rig.expect(B, &prefix("/a", 100), "I /a > 302");
    });
}

#[test]
fn stale_data_does_not_hide_a_fresh_child() {
    with_each_rig(|rig| {
        rig.pass_through("/a/1", &fresh_data("/a/1", 10));
        rig.wait_ms(10);
        rig.expect(B, &fresh_prefix("/a/1", 1), "I /a/1 > 302");
        rig.expect(UP, &fresh_data("/a/1/z", 1000), "D /a/1/z > 301");
        rig.expect(B, &fresh_prefix("/a/1", 2), "D /a/1/z > 301");
        rig.expect(B, &prefix("/a/1", 3), "D /a/1 > 301");
    });
}

#[test]
fn freshness_binds_the_cache_and_restarts_when_the_same_data_returns() {
    with_each_rig(|rig| {
        let fresh = |nonce| interest_with("/a", nonce, |builder| builder.must_be_fresh(true));
        for round in 0..2 {
            rig.pass_through("/a", &fresh_data("/a", 100));
            rig.wait_ms(99);
            rig.expect(B, &fresh(round), "D /a > 301");
            rig.wait_ms(1);
            rig.expect(B, &interest("/a", round), "D /a > 301");
        }
        assert_eq!(rig.counters().cache_entries, 1);
    });
}

#[test]
fn an_implicit_digest_picks_one_packet_among_those_of_one_name() {
    with_each_rig(|rig| {
        let [one, two] = [b"1", b"2"].map(|content| DataBuilder::new(name("/a").as_name(), content).to_vec());
        rig.send(A, &interest(&full_name(&one), 1));
        rig.send(B, &prefix(&full_name(&two), 2));
        rig.expect(UP, &two, "D /a > 301");
        rig.expect(UP, &one, "D /a > 300");
        for packet in [one, two] {
            assert_eq!(rig.send(APP, &interest(&full_name(&packet), 3)).0, [(APP, packet)]);
        }
        assert_eq!(rig.send(APP, &interest(&full_name(&data("/a")), 4)).0[0].0, UP);
    });
}

#[test]
fn management_stays_out_of_the_cache_and_its_counters() {
    with_each_rig(|rig| {
        rig.route("/localhost/nfd", &[(APP2, 0)]);
        rig.send(APP, &fresh_prefix("/localhost/nfd/faces/list", 1));
        assert_eq!(rig.send(APP2, &fresh_data("/localhost/nfd/faces/list/v=1", 1000)).0.len(), 1);
        let counters = rig.counters();
        assert_eq!((counters.cache_entries, counters.hits, counters.misses, counters.declined), (0, 0, 0, 0));
    });
}
