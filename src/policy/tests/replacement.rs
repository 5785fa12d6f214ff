//! Each replacement policy against its definition.

use super::*;
use crate::pipeline::Unsolicited;

#[test]
fn fifo_takes_no_notice_of_hits() {
    let rig = &mut rig(2, "lce", "fifo");
    ["/a", "/b", "/a", "/c"].into_iter().for_each(|uri| drop(request(rig, uri)));
    assert_eq!(["/a", "/b", "/c"].map(|uri| rig.is_cached(uri)), [false, true, true]);
}

#[test]
fn random_is_even_and_bias_prefers_the_packet_with_more_hits() {
    for (name, expected) in [("random", [1000, 1000, 1000]), ("bias", [333, 1000, 1667])] {
        let mut policy = name.parse::<ReplacementSpec>().unwrap().instance();
        for slot in 0..3 {
            policy
                .inserted(slot, Resident { fresh_until: Time::ZERO, unsolicited: false, hash: 0, size: 1, note: 0.0 });
            (0..slot).for_each(|_| policy.used(slot));
        }
        let (mut named, mut random) = ([0_u32; 3], Random::new(1, "test", 0));
        (0..3000).for_each(|_| named[policy.victim(Time::ZERO, &mut random) as usize] += 1);
        assert!(named.iter().zip(expected).all(|(found, expected)| found.abs_diff(expected) < 90), "{name}: {named:?}");
    }
}

#[test]
fn priority_fifo_evicts_unsolicited_then_stale_then_oldest() {
    let rig = &mut rig(4, "lce", "priority_fifo");
    rig.rules(|rules| rules.unsolicited = Unsolicited::AdmitAll);
    for (uri, freshness_ms) in [("/oldest", 9000), ("/newer", 5000), ("/stale", 50)] {
        rig.pass_through(uri, &fresh_data(uri, freshness_ms));
    }
    rig.send(UP, &fresh_data("/unsolicited", 9000));
    rig.wait_ms(50);
    for victim in ["/unsolicited", "/stale", "/oldest", "/newer"] {
        let uri = format!("/after{victim}");
        assert!(rig.is_cached(victim), "{victim}");
        rig.pass_through(&uri, &fresh_data(&uri, 9000));
        assert!(!rig.is_cached(victim), "{victim}");
    }
}
