//! NFD's random, asf, access and self-learning.

use std::sync::Arc;

use parking_lot::Mutex;

use super::*;
use crate::strategy::RibClient;
use crate::wire::Name;
use crate::wire::control::Announcement;

#[test]
fn random_ignores_cost_and_holds_nothing_back() {
    let rig = &mut rig("random");
    rig.route("/", &[(UP, 0), (UP2, 100)]);
    let to_second = (0..1000).filter(|nonce| rig.send(A, &interest("/a", *nonce)).0[0].0 == UP2).count();
    assert!((450..550).contains(&to_second), "{to_second}");
}

/// `UP` is the cheaper and takes 30 ms; `UP2` takes 10 ms, and is measured by a probe.
fn measured_asf(workers: usize) -> Rig {
    let mut rig = rig_with_workers("asf(max-timeouts=2)", workers);
    rig.route("/", &[(UP, 1), (UP2, 2)]);
    rig.expect(A, &interest("/first", 1), "I /first > 302");
    rig.wait_ms(30);
    rig.send(UP, &data("/first"));
    rig.wait_ms(5000);
    let sent = rig.expect(A, &interest("/probed", 1), "I /probed > 302, I /probed > 303");
    assert_ne!(sent.interest_to(UP).nonce(), sent.interest_to(UP2).nonce());
    rig.wait_ms(10);
    rig.expect(UP2, &data("/probed"), "D /probed > 300");
    rig.wait_ms(20);
    rig.expect(UP, &data("/probed"), "");
    assert_eq!(rig.dropped(crate::pipeline::DropReason::Unsolicited), 0);
    rig
}

#[test]
fn asf_takes_the_fastest_until_it_times_out_and_probes_it_again_later() {
    for workers in [1, 4] {
        let rig = &mut measured_asf(workers);
        for uri in ["/lost", "/lost-too"] {
            rig.expect(A, &interest(uri, 1), &format!("I {uri} > 303"));
            rig.wait_ms(200);
        }
        rig.expect(A, &interest("/a", 1), "I /a > 302");
        rig.send(UP, &data("/a"));
        rig.wait_ms(60_000);
        rig.expect(A, &interest("/b", 1), "I /b > 302, I /b > 303");
        rig.send(UP2, &data("/b"));
        rig.expect(A, &interest("/c", 1), "I /c > 303");
    }
}

#[test]
fn what_one_shard_measures_reaches_the_others_even_in_a_burst() {
    let asf = measured_asf(4);
    let mut access = rig_with_workers("access", 4);
    access.route("/", &[(UP, 0), (UP2, 0)]);
    access.send(A, &interest("/p/first", 1));
    access.send(UP2, &data("/p/first"));
    for (mut rig, count) in [(asf, 1000), (access, 200)] {
        for uri in (0..count).map(|number| format!("/p/{number}")) {
            rig.expect(A, &interest(&uri, 1), &format!("I {uri} > 303"));
        }
    }
}

#[test]
fn asf_leaves_a_face_after_one_nack_and_forgets_unused_measurements() {
    let rig = &mut measured_asf(1);
    rig.expect(A, &interest("/a", 1), "I /a > 303");
    rig.expect(UP2, &nack(&interest("/a", 1), NackReason::Congestion), "Congestion /a > 300");
    rig.expect(A, &interest("/b", 1), "I /b > 302");
    rig.expect(A, &interest("/b", 2), "I /b > 303");
    rig.expect(A, &interest("/b", 3), "");
    let rig = &mut measured_asf(1);
    rig.wait_ms(300_000);
    rig.expect(A, &interest("/a", 1), "I /a > 302");
}

#[test]
fn access_remembers_who_answered_for_eight_seconds_and_asks_the_rest_after_a_time_out() {
    let rig = &mut rig("access");
    rig.route("/", &[(UP, 0), (UP2, 0)]);
    rig.expect(A, &interest("/p/1", 1), "I /p/1 > 302, I /p/1 > 303");
    rig.send(UP2, &data("/p/1"));
    rig.expect(A, &interest("/q/1", 1), "I /q/1 > 302, I /q/1 > 303");
    rig.expect(A, &interest("/p/2", 1), "I /p/2 > 303");
    assert_eq!(rig.wait_ms(99).text(), "");
    rig.expect(B, &interest("/p/2", 2), "");
    assert_eq!(rig.wait_ms(101).text(), "I /p/2 > 302");
    rig.wait_ms(8000);
    rig.expect(A, &interest("/p/3", 1), "I /p/3 > 302, I /p/3 > 303");
}

#[derive(Default)]
struct RecordingRib(Mutex<Vec<String>>);

impl RibClient for RecordingRib {
    fn announcement(&self, _: Name<'_>) -> Option<Vec<u8>> {
        None
    }

    fn learn(&self, face: FaceId, announcement: &[u8]) {
        self.0.lock().push(format!("learn {} {face}", Announcement::parse(announcement).unwrap().prefix));
    }

    fn forget(&self, prefix: Name<'_>, face: FaceId) {
        self.0.lock().push(format!("forget {prefix} {face}"));
    }
}

#[test]
fn self_learning_floods_learns_what_covers_the_data_and_forgets_on_a_nack() {
    let (rig, rib) = (&mut rig("self-learning"), Arc::new(RecordingRib::default()));
    rig.route("/", &[]);
    rig.control.update(|tables| tables.rib_client = Some(rib.clone()));
    for (uri, is_covered) in [("/other/1", false), ("/p/1", true)] {
        let sent = rig.expect(A, &interest(uri, 1), &format!("I {uri} > 301, I {uri} > 302, I {uri} > 303"));
        assert!(!sent.to(UP).headers.non_discovery);
        rig.expect(B, &nack(&interest(uri, 1), NackReason::NoRoute), "");
        let announcement = Announcement::encode(name("/p").as_name(), 1, 1000);
        let sent = rig.send(UP, &framed(&data(uri), |headers| headers.prefix_announcement = &announcement));
        assert_eq!(sent.to(A).headers.prefix_announcement == announcement, is_covered);
    }
    rig.route("/p", &[(UP, 2048)]);
    assert!(rig.send(A, &interest("/p/2", 1)).to(UP).headers.non_discovery);
    rig.expect(UP, &nack(&interest("/p/2", 1), NackReason::NoRoute), "NoRoute /p/2 > 300");
    assert_eq!(*rib.0.lock(), ["learn /p 302", "forget /p 302"]);
}

#[test]
fn self_learning_announces_its_route_only_to_a_router_that_is_discovering() {
    let rig = &mut rig("self-learning");
    rig.route("/p", &[(APP, 0)]);
    rig.send(A, &interest("/p/1", 1));
    rig.send(B, &framed(&interest("/p/1", 2), |headers| headers.non_discovery = true));
    rig.send(APP2, &interest("/p/1", 3));
    let sent = rig.expect(APP, &data("/p/1"), "D /p/1 > 300, D /p/1 > 301, D /p/1 > 305");
    assert_eq!(Announcement::parse(sent.to(A).headers.prefix_announcement).unwrap().prefix.to_string(), "/p");
    assert!([B, APP2].iter().all(|face| sent.to(*face).headers.prefix_announcement.is_empty()));
}
