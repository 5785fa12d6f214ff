//! Forwarding, aggregation, loops, hop limits, hints and scopes.

use super::*;

#[test]
fn an_interest_takes_the_cheapest_hop_of_the_longest_prefix_and_data_comes_back() {
    with_each_rig(|rig| {
        rig.route("/a/b", &[(UP, 20), (UP2, 10)]);
        rig.expect(A, &interest("/a/c", 1), "I /a/c > 302");
        let sent = rig.expect(A, &interest("/a/b/c", 0x0000_0001), "I /a/b/c > 303");
        assert_eq!(sent.interest_to(UP2).wire(), interest("/a/b/c", 1));
        rig.expect(UP2, &data("/a/b/c"), "D /a/b/c > 300");
        rig.expect(UP2, &data("/a/b/c"), "");
        let counters = rig.counters();
        assert_eq!((counters.satisfied, counters.pit_entries, counters.dropped(DropReason::Unsolicited)), (1, 1, 1));
        let face = rig.control.face_counters(UP2).unwrap();
        assert_eq!((face.out_interests, face.in_data, counters.packets.in_interests), (1, 2, 2));
    });
}

#[test]
fn later_interests_are_aggregated_until_the_suppression_interval_passes() {
    with_each_rig(|rig| {
        rig.route("/", &[(UP, 1), (UP2, 2)]);
        rig.expect(A, &interest("/a", 1), "I /a > 302");
        rig.wait_ms(9);
        rig.expect(B, &interest("/a", 2), "");
        rig.wait_ms(1);
        assert_eq!(rig.expect(A, &interest("/a", 3), "I /a > 303").interest_to(UP2).nonce(), Some(3));
        rig.wait_ms(19);
        rig.expect(A, &interest("/a", 4), "");
        rig.wait_ms(1);
        rig.expect(A, &interest("/a", 5), "I /a > 302");
        rig.expect(UP, &data("/a"), "D /a > 300, D /a > 301");
        assert_eq!(rig.counters().aggregated, 2);
    });
}

#[test]
fn a_known_nonce_is_a_loop_except_from_its_own_face() {
    with_each_rig(|rig| {
        rig.expect(A, &interest("/a", 1), "I /a > 302");
        rig.expect(B, &interest("/a", 1), "Duplicate /a > 301");
        rig.expect(A, &interest("/a", 1), "");
        rig.face(B, |info| info.link_type = LinkType::MultiAccess);
        rig.expect(B, &interest("/a", 1), "");
        rig.expect(UP, &data("/a"), "D /a > 300");
        assert_eq!(rig.dropped(DropReason::Loop), 2);
    });
}

#[test]
fn an_expired_entry_leaves_its_nonce_dead_for_six_seconds() {
    with_each_rig(|rig| {
        rig.expect(A, &interest_with("/a", 1, |builder| builder.lifetime_ms(100)), "I /a > 302");
        assert_eq!(rig.wait_ms(100).text(), "");
        assert_eq!((rig.counters().pit_entries, rig.counters().unsatisfied), (0, 1));
        rig.expect(UP, &data("/a"), "");
        rig.wait_ms(5999);
        rig.expect(B, &interest("/a", 1), "Duplicate /a > 301");
        rig.wait_ms(1);
        rig.expect(B, &interest("/a", 1), "I /a > 302");
    });
}

#[test]
fn each_downstream_waits_for_its_own_lifetime() {
    with_each_rig(|rig| {
        rig.expect(A, &interest_with("/a", 1, |builder| builder.lifetime_ms(100)), "I /a > 302");
        rig.expect(B, &interest_with("/a", 2, |builder| builder.lifetime_ms(60_000)), "");
        rig.wait_ms(59_999);
        rig.expect(UP, &data("/a"), "D /a > 301");
        rig.expect(A, &interest_with("/b", 3, |builder| builder.lifetime_ms(0)), "I /b > 302");
        rig.expect(UP, &data("/b"), "");
    });
}

#[test]
fn an_interest_without_a_nonce_gets_one() {
    with_each_rig(|rig| {
        let sent = rig.expect(A, &InterestBuilder::new(name("/a").as_name()).to_vec(), "I /a > 302");
        assert!(sent.interest_to(UP).nonce().is_some());
    });
}

#[test]
fn the_hop_limit_falls_and_at_zero_only_applications_are_reached() {
    with_each_rig(|rig| {
        let limited = |uri, hops| interest_with(uri, 1, |builder| builder.hop_limit(hops));
        rig.route("/app", &[(APP, 0)]);
        assert_eq!(rig.expect(A, &limited("/a", 2), "I /a > 302").interest_to(UP).hop_limit(), Some(1));
        rig.expect(A, &limited("/b", 1), "");
        rig.expect(A, &limited("/app/1", 1), "I /app/1 > 304");
        rig.expect(A, &limited("/app/0", 0), "");
        assert_eq!(rig.dropped(DropReason::HopLimit), 2);
        rig.rules(|rules| rules.default_hop_limit = Some(9));
        assert_eq!(rig.expect(A, &interest("/c", 1), "I /c > 302").interest_to(UP).hop_limit(), Some(9));
    });
}

#[test]
fn a_hint_routes_until_it_reaches_its_region() {
    with_each_rig(|rig| {
        let (unrouted, isp) = (name("/nowhere"), name("/isp"));
        let hinted = |uri| {
            InterestBuilder::new(name(uri).as_name()).nonce(1).hints(&[unrouted.as_name(), isp.as_name()]).to_vec()
        };
        rig.route("/", &[]);
        rig.route("/a", &[(UP, 0)]);
        rig.expect(A, &hinted("/a/0"), "NoRoute /a/0 > 300");
        rig.route("/isp", &[(UP2, 0)]);
        assert_eq!(rig.expect(A, &hinted("/a/1"), "I /a/1 > 303").interest_to(UP2).hints().count(), 2);
        rig.rules(|rules| rules.regions = vec![name("/isp/east")]);
        assert_eq!(rig.expect(A, &hinted("/a/2"), "I /a/2 > 302").interest_to(UP).hints().count(), 0);
    });
}

#[test]
fn localhost_stays_on_the_host_and_localhop_crosses_one_link() {
    with_each_rig(|rig| {
        rig.expect(A, &interest("/localhost/a", 1), "");
        rig.expect(APP, &interest("/localhost/a", 2), "NoRoute /localhost/a > 304");
        rig.expect(APP, &interest("/localhop/a", 3), "I /localhop/a > 302");
        rig.expect(A, &interest("/localhop/b", 4), "NoRoute /localhop/b > 300");
        rig.route("/", &[(UP, 0), (APP2, 1)]);
        rig.expect(A, &interest("/localhop/c", 5), "I /localhop/c > 305");
        rig.expect(APP, &interest("/localhost/b", 6), "I /localhost/b > 305");
        rig.expect(UP, &data("/localhost/b"), "");
        rig.expect(APP2, &data("/localhost/b"), "D /localhost/b > 304");
        assert_eq!(rig.dropped(DropReason::Scope), 2);
    });
}

#[test]
fn only_an_ad_hoc_face_sends_back_where_a_packet_came_from() {
    with_each_rig(|rig| {
        rig.expect(UP, &interest("/a", 1), "NoRoute /a > 302");
        rig.face(UP, |info| info.link_type = LinkType::AdHoc);
        rig.expect(UP, &interest("/b", 2), "I /b > 302");
        rig.expect(UP, &data("/b"), "D /b > 302");
    });
}

#[test]
fn local_fields_name_the_origin_and_choose_the_next_hop() {
    with_each_rig(|rig| {
        let via = |uri, face: FaceId| framed(&interest(uri, 1), |headers| headers.next_hop_face = Some(face.0.into()));
        rig.expect(APP, &via("/a", UP2), "");
        assert_eq!(rig.dropped(DropReason::NextHopNotAllowed), 1);
        rig.face(APP, |info| info.local_fields = true);
        rig.expect(APP, &via("/a", UP2), "I /a > 303");
        assert_eq!(rig.send(UP2, &data("/a")).to(APP).headers.incoming_face, Some(303));
        assert_eq!(rig.send(APP, &interest("/a", 2)).to(APP).headers.incoming_face, Some(254));
        rig.expect(APP, &via("/localhost/b", UP2), "");
        rig.expect(APP, &via("/c", FaceId(999)), "");
        rig.route("/app", &[(APP, 0)]);
        assert_eq!(rig.send(B, &interest("/app", 3)).to(APP).headers.incoming_face, Some(301));
    });
}

#[test]
fn multicast_uses_every_hop_also_one_that_appears_later() {
    with_each_rig(|rig| {
        rig.strategy("/sync", "multicast");
        rig.route("/", &[]);
        rig.expect(A, &interest_with("/sync/1", 1, |builder| builder.can_be_prefix(true)), "");
        rig.route("/sync", &[(UP, 0), (A, 0)]);
        rig.expect(B, &interest("/sync/2", 2), "I /sync/2 > 300, I /sync/1 > 302, I /sync/2 > 302");
        rig.expect(A, &nack(&interest("/sync/2", 2), NackReason::NoRoute), "");
        rig.expect(UP, &nack(&interest("/sync/2", 2), NackReason::NoRoute), "");
        assert_eq!(rig.counters().pit_entries, 1);
    });
}

#[test]
fn a_retransmission_reaches_a_new_producer_at_once_when_the_old_one_has_left() {
    with_each_rig(|rig| {
        rig.route("/", &[(APP, 0)]);
        rig.expect(A, &interest("/a", 1), "I /a > 304");
        rig.control.update(|tables| tables.remove_face(APP));
        rig.route("/", &[(APP2, 0)]);
        rig.expect(A, &interest("/a", 2), "I /a > 305");
        rig.control.update(|tables| tables.remove_face(A));
        rig.expect(APP2, &data("/a"), "");
        assert_eq!(rig.counters().pit_entries, 0);
    });
}

#[test]
fn bad_frames_are_counted_and_the_face_lives_on() {
    with_each_rig(|rig| {
        for frame in [&[][..], &[5, 9, 7], &[6, 0], &[100, 3, 84, 1, 0]] {
            rig.expect(A, frame, "");
        }
        rig.expect(A, &[100, 0], "");
        rig.expect(FaceId(999), &interest("/a", 1), "");
        rig.expect(A, &interest(&format!("/{}", "x".repeat(8800)), 1), "");
        rig.expect(A, &interest("/a", 1), "I /a > 302");
        let dropped =
            [DropReason::Malformed, DropReason::UnknownFace, DropReason::TooLarge].map(|why| rig.dropped(why));
        assert_eq!(dropped, [4, 1, 1]);
    });
}
