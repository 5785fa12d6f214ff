//! `failover`, between a cheap next hop and a backup.

use crate::pipeline::tests::*;
use crate::wire::NackReason;

fn with_two_hops(case: impl Fn(&mut Rig)) {
    with_each_rig(|rig| {
        rig.strategy("/", "failover");
        rig.route("/", &[(UP, 0), (UP2, 10)]);
        rig.route("/other", &[(UP, 0), (UP2, 10)]);
        rig.expect(A, &interest("/first", 1000), "I /first > 302");
        rig.wait_ms(10);
        rig.expect(UP, &data("/first"), "D /first > 300");
        rig.wait_ms(10);
        case(rig);
        rig.wait_ms(10_000);
        assert_eq!(rig.counters().pit_entries, 0);
    });
}

#[test]
fn a_silence_moves_the_prefix_to_the_backup_until_a_probe_is_answered() {
    with_two_hops(|rig| {
        rig.expect(A, &interest("/1", 1), "I /1 > 302");
        assert_eq!(rig.wait_ms(190).text(), "");
        let retry = rig.wait_ms(30);
        assert_eq!(retry.interest_to(UP2).nonce(), Some(1));
        rig.expect(UP2, &data("/1"), "D /1 > 300");
        assert_eq!(rig.control.rtt_and_timeouts(UP).1, 1);

        assert_eq!(rig.control.tables().preferred_face(rig.now, name("/2").as_name()), Some(UP2));
        rig.expect(A, &interest("/2", 2), "I /2 > 303");
        rig.expect(UP2, &data("/2"), "D /2 > 300");
        rig.expect(A, &interest("/other/1", 3), "I /other/1 > 302");
        rig.expect(UP, &data("/other/1"), "D /other/1 > 300");

        rig.wait_ms(1000);
        let probed = rig.expect(A, &interest("/3", 4), "I /3 > 302, I /3 > 303");
        assert_ne!(probed.interest_to(UP).nonce(), Some(4));
        rig.expect(UP2, &data("/3"), "D /3 > 300");
        rig.expect(A, &interest("/4", 5), "I /4 > 303");
        rig.expect(UP2, &data("/4"), "D /4 > 300");
        // The cheap path may well be the slower one.
        rig.wait_ms(300);
        rig.expect(UP, &data("/3"), "");
        rig.expect(A, &interest("/5", 6), "I /5 > 302");
    });
}

#[test]
fn a_nack_tries_the_next_at_once_and_the_last_nack_goes_down() {
    with_two_hops(|rig| {
        rig.send(A, &interest("/1", 1));
        rig.expect(UP, &nack(&interest("/1", 1), NackReason::NoRoute), "I /1 > 303");
        rig.expect(A, &interest("/2", 2), "I /2 > 303");
        rig.expect(UP2, &nack(&interest("/1", 1), NackReason::Congestion), "Congestion /1 > 300");
        // With no next hop that works, they are tried by cost.
        rig.expect(A, &interest("/3", 3), "I /3 > 302");
    });
}

#[test]
fn one_lost_packet_among_many_is_retried_but_moves_nothing() {
    with_two_hops(|rig| {
        rig.send(A, &interest("/lost", 1));
        rig.send(A, &interest("/2", 2));
        rig.wait_ms(10);
        rig.send(UP, &data("/2"));
        assert_eq!(rig.wait_ms(210).text(), "I /lost > 303");
        rig.expect(A, &interest("/3", 3), "I /3 > 302");
    });
}

#[test]
fn a_slow_producer_is_waited_for_whatever_the_backup_says() {
    with_two_hops(|rig| {
        rig.send(A, &interest("/slow", 1));
        assert_eq!(rig.wait_ms(300).text(), "I /slow > 303");
        rig.expect(UP2, &nack(&interest("/slow", 1), NackReason::Duplicate), "");
        assert_eq!(rig.wait_ms(2700).text(), "");
        rig.expect(UP, &data("/slow"), "D /slow > 300");
        rig.expect(A, &interest("/2", 2), "I /2 > 302");
    });
}

#[test]
fn retransmissions_neither_take_the_backup_early_nor_put_it_off() {
    with_two_hops(|rig| {
        rig.send(A, &interest("/1", 1));
        rig.wait_ms(150);
        rig.expect(B, &interest("/1", 2), "I /1 > 302");
        assert_eq!(rig.wait_ms(70).text(), "I /1 > 303");
    });
}

#[test]
fn a_packet_lost_on_the_backup_is_asked_for_there_again() {
    with_two_hops(|rig| {
        rig.send(A, &interest("/1", 1));
        rig.send(UP, &nack(&interest("/1", 1), NackReason::NoRoute));
        rig.expect(A, &interest("/lost", 2), "I /lost > 303");
        rig.wait_ms(10);
        rig.send(UP2, &data("/1"));
        assert_eq!(rig.wait_ms(1050).text(), "I /lost > 302");
        rig.expect(A, &interest("/lost", 3), "I /lost > 303");
    });
}

#[test]
fn the_consumers_own_router_retries_with_a_new_nonce() {
    with_two_hops(|rig| {
        rig.send(APP, &interest("/1", 1));
        assert_ne!(rig.wait_ms(220).interest_to(UP2).nonce(), Some(1));
    });
}

#[test]
fn a_retry_never_goes_to_a_router_that_waits_for_this_one() {
    with_two_hops(|rig| {
        rig.send(A, &interest("/1", 1));
        rig.send(UP2, &interest("/1", 2));
        assert_eq!(rig.wait_ms(3000).text(), "");
    });
}
