//! Faces, routes and strategies come and go under traffic, and the router neither grows nor leaks descriptors.
//!
//! `NAMEFWD_SOAK_SECONDS=1800 cargo test --test management soak -- --nocapture` runs the long form, at a gentle pace.

use std::time::{Duration, Instant};

use namefwd::wire::control::{ControlParameters, FaceStatus, RibEntry};

use crate::named;
use crate::support::{App, Router, data, interest, interest_with, name, wait_until};

const SHORT_ROUNDS: u64 = 180;
/// Leaked packets would exceed this in the short form, and 100 bytes a round in the long.
const ALLOWED_GROWTH: u64 = 1 << 20;

/// Makes a face of each kind, with routes, uses them, and lets each go in a different way.
fn round(router: &Router, admin: &mut App, number: u64) {
    let prefix = format!("/soak/{number}");
    let (mut producer, mut consumer, mut neighbour) = (router.app(), App::tcp(router.port), App::udp(router.port));
    producer.register(&prefix);
    producer.must("fib/add-nexthop", &named(&format!("{prefix}/direct")));
    let uri = Some(neighbour.udp_uri());
    let face_id = admin.must("faces/create", &ControlParameters { uri, ..Default::default() }).face_id;
    admin.must("rib/register", &ControlParameters { face_id, cost: Some(9), ..named("/soak") });
    admin.must("rib/register", &ControlParameters { expiration_ms: Some(20), ..named(&format!("/brief/{number}")) });
    let strategy = Some(name("/localhost/nfd/strategy/best-route"));
    admin.must("strategy-choice/set", &ControlParameters { strategy, ..named(&prefix) });

    for index in 0..4 {
        let chunk = format!("{prefix}/{index}");
        consumer.send(&interest(&chunk));
        producer.receive().interest();
        producer.send(&data(&chunk, &[7; 8000]));
        assert_eq!(consumer.receive().data().content(), neighbour.express(&interest(&chunk)).data().content());
    }
    consumer.send(&interest_with(&format!("{prefix}/unanswered"), |it| it.can_be_prefix(true).lifetime_ms(20)));
    producer.receive().interest();

    admin.must("strategy-choice/unset", &named(&prefix));
    admin.must("faces/destroy", &ControlParameters { face_id, ..Default::default() });
}

/// The router's memory and descriptors, once it has nothing left of the rounds.
fn settle(router: &Router, admin: &mut App) -> (u64, usize) {
    wait_until("the faces and routes are gone", || {
        admin.dataset::<FaceStatus>("faces/list").len() == 4 && admin.dataset::<RibEntry>("rib/list").is_empty()
    });
    (router.process.memory(), router.process.descriptors())
}

#[test]
fn memory_and_descriptors_stay_flat_and_a_killed_router_starts_again() {
    let seconds = std::env::var("NAMEFWD_SOAK_SECONDS").ok().map(|seconds| seconds.parse().unwrap());
    let mut router = Router::start("[cache]\ncapacity = 100\n[forwarding]\nworkers = 2");
    let mut admin = router.app();
    let descriptors = settle(&router, &mut admin).1;
    let (mut rounds, mut samples) = (0, Vec::new());
    for part in 0..6 {
        let end = seconds.map(|seconds: u64| Instant::now() + Duration::from_secs(seconds) / 6);
        while end.map_or(rounds < SHORT_ROUNDS * (part + 1) / 6, |end| Instant::now() < end) {
            round(&router, &mut admin, rounds);
            rounds += 1;
            std::thread::sleep(Duration::from_millis(if end.is_some() { 50 } else { 0 }));
        }
        samples.push(settle(&router, &mut admin).0);
        wait_until("every descriptor is closed", || router.process.descriptors() == descriptors);
        println!("{rounds} rounds: {} KiB, {descriptors} descriptors", samples[samples.len() - 1] >> 10);
    }
    // The first half fills what is bounded, such as the cache and the face events.
    assert!(samples[5] < samples[2] + ALLOWED_GROWTH, "{samples:?}");

    router.restart();
    round(&router, &mut router.app(), 0);
}
