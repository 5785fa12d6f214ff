//! Nearest-replica routing, rule by rule.

use super::network::{Faults, Network, probe_frame, towards};
use super::*;
use crate::wire::{Probe, Question};

const CLIENT: usize = 4;
const NEAR: usize = 6;
const FAR: usize = 8;

/// Only the client's router has the strategy, and only the branches have caches.
///
/// ```text
/// producer at 0 - 1 - 2 - 3 - 4 (client) - 5 - 6 (near)
///                             |
///                             7 - 9 - 8 (far)
/// ```
fn network(strategy: &str) -> Network {
    let links = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (4, 7), (7, 9), (9, 8)];
    Network::new(1, &links, |router| Settings {
        strategy: if router == CLIENT { strategy } else { "best-route" }.parse().unwrap(),
        admission: "never".parse().unwrap(),
        workers: 4,
        ..Settings::default()
    })
}

fn chunks(numbers: std::ops::Range<usize>) -> Vec<String> {
    numbers.map(|number| format!("/film/seg={number}")).collect()
}

/// Asks for all at once, and expects all within the time.
#[track_caller]
fn fetch(network: &mut Network, uris: &[String], ms: u64) {
    uris.iter().for_each(|uri| network.ask(CLIENT, uri));
    let mut names = network.names_within_ms(ms);
    names.sort();
    assert_eq!(names, uris);
}

/// Asks for one name, and gives the time until its Data comes.
fn delivery_ms(network: &mut Network, uri: &str) -> u64 {
    network.ask(CLIENT, uri);
    (1..1000).find(|_| network.names_within_ms(1) == [uri]).expect("no Data came")
}

fn place(network: &Network, router: usize, uris: &[String]) {
    uris.iter().for_each(|uri| network.place(router, uri));
}

#[test]
fn one_search_serves_all_chunks_and_only_the_nearest_copy_is_touched() {
    let network = &mut network("nrr");
    [NEAR, FAR].into_iter().for_each(|router| place(network, router, &chunks(0..8)));
    fetch(network, &chunks(0..4), 8);
    fetch(network, &chunks(4..8), 4);
    let [client, near, far] = [CLIENT, NEAR, FAR].map(|router| network.counters(router));
    assert_eq!((network.produced, client.probes_sent, near.hits), (0, 3, 8));
    assert_eq!((far.answers_sent, far.hits, far.misses, far.packets.in_interests), (1, 0, 0, 0));
    assert_eq!((network.counters(1).probes_received, network.counters(0).probes_received), (1, 0));
}

#[test]
fn a_miss_costs_one_round_trip_over_the_radius_and_later_chunks_nothing() {
    let network = &mut network("nrr(radius=2)");
    place(network, FAR, &chunks(0..2));
    assert_eq!(delivery_ms(network, "/film/seg=0"), 4 + 8);
    assert_eq!(delivery_ms(network, "/film/seg=1"), 8);
    assert_eq!((network.produced, network.counters(CLIENT).probes_sent), (2, 3));
}

#[test]
fn noes_are_gathered_in_a_mesh_whatever_the_order_of_probes() {
    // The client's router is 4 links from the producer, and has the mesh of 5 to 9 on its other side.
    let mut links = vec![(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (4, 6), (9, 10)];
    links.extend([(5, 6), (5, 7), (6, 7), (6, 8), (7, 8), (7, 9), (8, 9)]);
    let settings = |_| Settings {
        strategy: "nrr(wait=2000)".parse().unwrap(),
        admission: "never".parse().unwrap(),
        ..Settings::default()
    };
    for seed in 0..30 {
        let network = &mut Network::new(seed, &links, settings);
        assert_eq!(delivery_ms(network, "/missing"), 6 + 8);
        // Late frames make probes come by long ways first, and again with more radius.
        let network = &mut Network::new(seed, &links, settings);
        network.faults = Faults { delay: 0.2, duplication: 0.2, ..Faults::default() };
        network.place(9, "/held");
        network.ask_with(CLIENT, "/held", |interest| interest.lifetime_ms(60_000));
        network.run_ms(3000);
        assert!(network.counters(9).hits > 0, "seed {seed}: a no came before the copy was asked");
    }
}

#[test]
fn a_neighbour_that_never_replies_is_waited_for_once() {
    for silent in [5, NEAR] {
        let network = &mut network("nrr(radius=2)");
        network.nodes[silent].is_dead = true;
        assert_eq!(delivery_ms(network, "/first"), 100 + 8, "{silent}");
        for uri in ["/second", "/third"] {
            assert_eq!(delivery_ms(network, uri), 4 + 8, "{silent}");
        }
        // Once it has replied again, it is waited for again.
        network.nodes[silent].is_dead = false;
        delivery_ms(network, "/fourth");
        network.place(NEAR, "/fifth");
        assert_eq!((delivery_ms(network, "/fifth"), network.counters(NEAR).hits), (8, 1), "{silent}");
    }
}

#[test]
fn a_lost_reply_is_waited_for_by_the_measured_round_trips() {
    let network = &mut network("nrr(radius=2)");
    delivery_ms(network, "/first");
    network.nodes[5].is_dead = true;
    assert_eq!(delivery_ms(network, "/second"), 3 * 4 + 8);
}

#[test]
fn an_answer_that_was_not_waited_for_serves_the_later_chunks() {
    let network = &mut network("nrr(radius=2)");
    // Router 3 passes Interests, but like NFD it takes no part in probes.
    network.nodes[3]
        .control
        .update(|tables| tables.set_face(towards(CLIENT), FaceInfo { tags: false, ..FaceInfo::default() }));
    for silent in [5, 7] {
        network.nodes[silent].is_dead = true;
    }
    delivery_ms(network, "/first");
    network.nodes[5].is_dead = false;
    place(network, NEAR, &chunks(0..2));
    assert_eq!(delivery_ms(network, "/film/seg=0"), 8, "no neighbour is waited for");
    assert_eq!((delivery_ms(network, "/film/seg=1"), network.produced), (4, 2));
}

#[test]
fn a_first_chunk_that_the_tfib_still_serves_is_not_searched_for_again() {
    for strategy in ["nrr", "nrr-flood"] {
        let network = &mut network(strategy);
        place(network, NEAR, &chunks(0..1));
        delivery_ms(network, "/film/seg=0");
        let before = network.counters(CLIENT);
        assert_eq!(delivery_ms(network, "/film/seg=0"), 4, "{strategy}");
        let after = network.counters(CLIENT);
        assert_eq!(
            (after.probes_sent, after.packets.out_interests),
            (before.probes_sent, before.packets.out_interests + 1)
        );
    }
}

#[test]
fn only_the_first_chunk_of_a_window_is_flooded() {
    let network = &mut network("nrr-flood");
    [NEAR, FAR].into_iter().for_each(|router| place(network, router, &chunks(0..8)));
    fetch(network, &chunks(0..8), 8);
    assert_eq!((network.counters(NEAR).hits, network.counters(FAR).hits), (8, 1));
    let missing: Vec<_> = (0..8).map(|chunk| format!("/other/seg={chunk}")).collect();
    fetch(network, &missing, 6 + 8);
    assert_eq!(network.counters(FAR).packets.in_interests, 2);
}

#[test]
fn the_producers_router_answers_as_the_source_and_radius_0_never_probes() {
    for (strategy, ms, probes) in [("nrr(radius=4)", 16, 3), ("nrr(radius=0)", 8, 0)] {
        let network = &mut network(strategy);
        fetch(network, &chunks(0..3), ms);
        assert_eq!((network.produced, network.counters(CLIENT).probes_sent), (3, probes));
    }
}

#[test]
fn probes_carry_the_selectors() {
    let network = &mut network("nrr");
    place(network, NEAR, &chunks(0..1));
    network.run_ms(6000);
    place(network, FAR, &chunks(0..1));
    network.ask_with(CLIENT, "/film", |interest| interest.can_be_prefix(true).must_be_fresh(true));
    assert_eq!(network.names_within_ms(12), chunks(0..1));
    assert_eq!((network.counters(NEAR).packets.in_interests, network.counters(FAR).hits), (0, 1));
}

#[test]
fn a_partial_copy_loses_nothing_and_the_next_copy_is_found() {
    for strategy in ["nrr", "nrr-flood"] {
        let network = &mut network(strategy);
        place(network, NEAR, &chunks(0..2));
        place(network, FAR, &chunks(4..8));
        fetch(network, &chunks(0..1), 20);
        fetch(network, &chunks(1..4), 20);
        fetch(network, &chunks(4..8), 20);
        assert_eq!(
            (network.counters(NEAR).hits, network.produced, network.counters(FAR).hits),
            (2, 2, 4),
            "{strategy}"
        );
    }
}

#[test]
fn a_silent_copy_costs_one_wait_even_for_a_short_lived_interest() {
    let network = &mut network("nrr");
    place(network, NEAR, &chunks(0..4));
    fetch(network, &chunks(0..1), 8);
    network.nodes[NEAR].is_dead = true;
    network.ask_with(CLIENT, "/film/seg=1", |interest| interest.lifetime_ms(30));
    assert_eq!(network.names_within_ms(29), chunks(1..2));
    fetch(network, &chunks(2..4), 8);
    assert_eq!(network.produced, 3);
}

#[test]
fn false_answers_cost_only_time() {
    let network = &mut network("nrr");
    network.faults.forgery = 1.0;
    network.ask(CLIENT, "/film/seg=0");
    network.run_ms(0);
    network.faults.forgery = 0.0;
    assert_eq!(network.names_within_ms(20), chunks(0..1));
    assert_eq!(network.counters(CLIENT).packets.in_nacks, 1);
}

#[test]
fn a_tfib_entry_lapses() {
    let network = &mut network("nrr");
    place(network, NEAR, &chunks(0..2));
    fetch(network, &chunks(0..1), 10_010);
    fetch(network, &chunks(1..2), 8);
    assert_eq!(network.counters(CLIENT).probes_sent, 6);
}

#[test]
fn a_flood_brings_data_from_every_copy_and_still_reaches_a_distant_producer() {
    let network = &mut network("nrr-flood");
    [NEAR, FAR].into_iter().for_each(|router| place(network, router, &chunks(0..2)));
    fetch(network, &chunks(0..1), 4);
    fetch(network, &chunks(1..2), 4);
    assert_eq!((network.counters(NEAR).hits, network.counters(FAR).hits, network.produced), (2, 1, 0));
    network.ask(CLIENT, "/other");
    assert_eq!(network.names_within_ms(14), ["/other"]);
    assert!((0..10).all(|router| network.counters(router).pit_entries == 0));
}

#[test]
fn parallel_forks_once_and_data_returns_on_both_paths() {
    let settings = |_| Settings { strategy: "parallel".parse().unwrap(), ..Settings::default() };
    let network = &mut Network::new(1, &[(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (2, 3)], settings);
    network.ask(4, "/a");
    assert_eq!(network.names_within_ms(10), ["/a"]);
    assert_eq!([0, 1, 2, 3, 4].map(|router| network.counters(router).packets.out_interests), [1, 1, 1, 1, 2]);
    assert!([2, 3].iter().all(|router| network.counters(*router).cache_entries == 1));
    network.nodes[2].is_dead = true;
    network.ask(4, "/b");
    assert_eq!(network.names_within_ms(10), ["/b"]);
}

/// As release 0.1.0 asks, which knows no negative reply.
fn question(nonce: u64, radius: u8, uri: &str) -> Vec<u8> {
    question_with(nonce, radius, uri, false)
}

fn question_with(nonce: u64, radius: u8, uri: &str, wants_not_found: bool) -> Vec<u8> {
    let name = name(uri);
    let name = name.as_name();
    probe_frame(Probe::Question(Question {
        nonce,
        radius,
        name,
        can_be_prefix: false,
        must_be_fresh: false,
        wants_not_found,
    }))
}

fn not_found(nonce: u64, radius: u8) -> Vec<u8> {
    probe_frame(Probe::NotFound { nonce, radius })
}

#[test]
fn a_router_says_no_once_all_its_branches_have_and_only_to_those_who_ask() {
    with_each_rig(|rig| {
        [UP, UP2].into_iter().for_each(|face| rig.face(face, |info| info.router = true));
        rig.expect(UP, &question(1, 1, "/a"), "");
        assert_eq!(rig.send(UP, &question_with(2, 1, "/a", true)).0, [(UP, not_found(2, 1))]);
        rig.expect(A, &question_with(3, 3, "/a", true), "probe > 302, probe > 303");
        rig.expect(A, &question_with(3, 3, "/a", true), "");
        assert_eq!(rig.send(UP, &question_with(3, 1, "/a", true)).0, [(UP, not_found(3, 1))]);
        for (face, radius) in [(UP, 2), (UP, 2), (UP2, 1), (B, 2)] {
            rig.expect(face, &not_found(3, radius), "");
        }
        assert_eq!(rig.send(UP2, &not_found(3, 2)).0, [(A, not_found(3, 3))]);
    });
}

fn answer(nonce: u64, distance: u8) -> Vec<u8> {
    probe_frame(Probe::Answer { nonce, distance })
}

#[test]
fn a_probe_passes_once_and_only_nearer_answers_retrace_it() {
    with_each_rig(|rig| {
        [UP, UP2].into_iter().for_each(|face| rig.face(face, |info| info.router = true));
        rig.expect(A, &question(1, 4, "/a"), "probe > 302, probe > 303");
        rig.expect(A, &question(1, 4, "/a"), "");
        assert_eq!(rig.send(UP, &answer(1, 2)).0, [(A, answer(1, 3))]);
        [(UP2, answer(1, 2)), (A, answer(1, 0)), (UP2, answer(2, 0))].iter().for_each(|(face, frame)| {
            rig.expect(*face, frame, "");
        });
        assert_eq!(rig.send(UP2, &answer(1, 0)).0, [(A, answer(1, 1))]);
        let again = rig.expect(B, &question(1, 200, "/a"), "probe > 300, probe > 301, probe > 302, probe > 303");
        assert!(again.0.contains(&(B, answer(1, 1))) && again.0.contains(&(UP, question(1, 15, "/a"))));
        assert_eq!((rig.counters().pit_entries, rig.counters().tfib_entries), (0, 1));
        assert_eq!(rig.limit_events(LimitEvent::RadiusCut), 1);
    });
}

#[test]
fn probes_go_only_to_routers_within_the_domain_and_never_reveal_local_names() {
    with_each_rig(|rig| {
        rig.face(APP, |info| info.router = true);
        rig.face(UP2, |info| (info.router, info.price) = (true, Some(1.0)));
        rig.expect(A, &question(1, 3, "/a"), "");
        rig.send(B, &framed(&interest("/b", 1), |headers| headers.tags.tsi = Some(1)));
        rig.expect(A, &question(2, 3, "/a"), "probe > 301");
        rig.route("/localhost", &[(APP, 0)]);
        for (face, uri) in [(UP2, "/a"), (APP, "/a"), (A, "/localhost/a")] {
            rig.expect(face, &question(3, 3, uri), "");
        }
        assert_eq!([DropReason::ProbeNotAllowed, DropReason::Scope].map(|reason| rig.dropped(reason)), [2, 1]);
    });
}

#[test]
fn a_flooded_interest_goes_no_further_than_a_probe() {
    with_each_rig(|rig| {
        rig.face(UP, |info| info.router = true);
        for (uri, links, total) in [("/a", 17, 0), ("/b", 31, 1)] {
            let flooded = framed(&interest(uri, 1), |headers| headers.tags.steer = 64 + links);
            assert_eq!(rig.send(A, &flooded).tags_to(UP).steer, 64 + 16);
            assert_eq!(rig.limit_events(LimitEvent::RadiusCut), total);
        }
    });
}

#[test]
fn a_flood_of_probes_is_bounded_and_spares_other_faces() {
    with_each_rig(|rig| {
        rig.rules(|rules| (rules.limits.strategies.probes_per_second, rules.limits.strategies.probes) = (1000, 50));
        rig.route("/", &[(APP, 0)]);
        let answers: usize = (0..1000).map(|nonce| rig.send(A, &question(nonce, 3, "/a")).0.len()).sum();
        assert_eq!((answers, rig.dropped(DropReason::ProbeRate), rig.counters().probe_entries), (100, 900, 50));
        rig.expect(B, &question(5000, 3, "/a"), "probe > 301");
        rig.wait_ms(1);
        rig.expect(A, &question(5001, 3, "/a"), "probe > 300");
    });
}

#[test]
fn a_steered_interest_is_refused_without_an_entry_and_never_holds_up_a_plain_one() {
    with_each_rig(|rig| {
        let steered = |uri, nonce| framed(&interest(uri, nonce), |headers| headers.tags.steer = 32 + 3);
        rig.expect(A, &steered("/a", 1), "NoRoute /a > 300");
        rig.face(UP2, |info| info.router = true);
        rig.send(A, &question(1, 3, "/a"));
        rig.send(UP2, &answer(1, 0));
        assert_eq!(rig.expect(A, &steered("/a", 2), "I /a > 303").tags_to(UP2).steer, 32 + 2);
        rig.expect(B, &interest("/a", 3), "I /a > 302");
        rig.expect(UP2, &nack(&interest("/a", 2), NackReason::NoRoute), "");
        rig.expect(UP, &data("/a"), "D /a > 300, D /a > 301");
        rig.expect(APP, &steered("/b", 1), "I /b > 302");
    });
}
