//! Nacks, and the tokens that replies carry back.

use super::*;

#[test]
fn the_mildest_reason_goes_down_once_every_upstream_has_refused() {
    with_each_rig(|rig| {
        rig.route("/", &[(UP, 1), (UP2, 2)]);
        rig.expect(A, &interest("/a", 1), "I /a > 302");
        rig.wait_ms(10);
        rig.expect(B, &interest("/a", 2), "I /a > 303");
        rig.expect(UP, &nack(&interest("/a", 1), NackReason::Congestion), "");
        let sent =
            rig.expect(UP2, &nack(&interest("/a", 2), NackReason::NoRoute), "Congestion /a > 300, Congestion /a > 301");
        assert_eq!([A, B].map(|face| sent.interest_to(face).nonce()), [Some(1), Some(2)]);
        assert_eq!(rig.counters().pit_entries, 0);
    });
}

#[test]
fn a_nack_must_match_the_latest_interest_on_its_face() {
    with_each_rig(|rig| {
        let prefix = |nonce| interest_with("/a", nonce, |builder| builder.can_be_prefix(true));
        rig.expect(A, &prefix(1), "I /a > 302");
        for (face, refused) in [(UP, prefix(2)), (UP2, prefix(1)), (UP, interest("/a", 1))] {
            rig.expect(face, &nack(&refused, NackReason::NoRoute), "");
        }
        assert_eq!(rig.dropped(DropReason::UnmatchedNack), 3);
        rig.expect(UP, &nack(&prefix(1), NackReason::NoRoute), "NoRoute /a > 300");
    });
}

#[test]
fn a_neighbour_that_waits_for_us_while_we_wait_for_it_is_refused() {
    with_each_rig(|rig| {
        rig.route("/", &[(UP, 1), (UP2, 2)]);
        rig.expect(A, &interest("/a", 1), "I /a > 302");
        rig.wait_ms(10);
        rig.expect(UP, &interest("/a", 2), "I /a > 303");
        rig.expect(UP2, &nack(&interest("/a", 2), NackReason::NoRoute), "NoRoute /a > 302");
        rig.expect(UP, &data("/a"), "D /a > 300");
    });
}

#[test]
fn tokens_of_every_length_come_back_on_data_hits_and_nacks() {
    with_each_rig(|rig| {
        for length in 1..=32u8 {
            let (token, uri) = ((1..=length).collect::<Vec<u8>>(), format!("/a/{length}"));
            let asking = |uri: &str, nonce| framed(&interest(uri, nonce), |headers| headers.pit_token = &token);
            assert_eq!(rig.send(A, &asking(&uri, 1)).to(UP).headers.pit_token, [0u8; 0]);
            assert_eq!(rig.send(B, &asking(&uri, 1)).to(B).headers.pit_token, token);
            assert_eq!(rig.send(UP, &data(&uri)).to(A).headers.pit_token, token);
            assert_eq!(rig.send(APP, &asking(&uri, 2)).to(APP).headers.pit_token, token);
            rig.send(A, &asking("/refused", length.into()));
            let refusal = nack(&interest("/refused", length.into()), NackReason::NoRoute);
            assert_eq!(rig.expect(UP, &refusal, "NoRoute /refused > 300").to(A).headers.pit_token, token);
        }
    });
}

#[test]
fn headers_never_push_a_frame_past_8800_bytes() {
    with_each_rig(|rig| {
        for size in 8600..8744 {
            let (uri, token) = (format!("/{size}"), [7; 32]);
            let packet = DataBuilder::new(name(&uri).as_name(), &vec![0; size]).to_vec();
            rig.send(A, &framed(&interest(&uri, 1), |headers| headers.pit_token = &token));
            let sent = rig.expect(UP, &packet, &format!("D {uri} > 300"));
            assert!(sent.0[0].1.len() <= 8800);
            assert_eq!(sent.to(A).headers.pit_token == token, packet.len() <= 8800 - 42);
        }
    });
}

#[test]
fn an_entry_keeps_only_so_many_differing_interests() {
    with_each_rig(|rig| {
        let faces = (400..406).map(FaceId);
        faces.clone().for_each(|face| rig.face(face, |_| ()));
        let uri = format!("/{}", "x".repeat(8000));
        let asking = |face: FaceId| interest_with(&uri, face.0, |builder| builder.lifetime_ms(face.0.into()));
        faces.clone().for_each(|face| drop(rig.send(face, &asking(face))));
        let sent = rig.send(UP, &nack(&asking(FaceId(400)), NackReason::NoRoute));
        let refused: Vec<_> = faces.map(|face| sent.interest_to(face)).collect();
        assert!(refused.iter().map(|interest| interest.nonce().unwrap()).eq(400..406));
        assert!(refused.iter().map(|interest| interest.lifetime_ms()).eq([400, 401, 402, 403, 400, 400]));
        assert_eq!(rig.limit_events(LimitEvent::InterestNotKept), 2);
    });
}
