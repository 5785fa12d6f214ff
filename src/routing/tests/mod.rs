mod liars;
mod network;
mod signed;

use std::collections::BTreeMap;
use std::time::Duration;

use super::Event;
use super::fuzz::name;
use crate::table::Random;
use network::{Network, prefix, router_name};

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn line(routers: usize) -> Vec<[usize; 2]> {
    (1..routers).map(|index| [index - 1, index]).collect()
}

/// A ring, with a random chord for every second router.
fn mesh(routers: usize, seed: u64) -> Vec<[usize; 2]> {
    let mut random = Random::new(seed, "mesh", 0);
    let mut links: Vec<_> = (0..routers).map(|index| [index, (index + 1) % routers]).collect();
    links.extend((0..routers).step_by(2).map(|index| [index, (index + 2 + random.below(routers - 3)) % routers]));
    links
}

fn start_cut_and_isolate(routers: usize) {
    let mut network = Network::new(routers, &mesh(routers, 1), 1);
    let start = network.converge(5);
    network.set_link(0, false);
    let cut = network.converge(3);
    network.isolate(7);
    let loss = network.converge(3);
    let links = network.links.len();
    println!("{routers} routers, {links} links: start {start:?}, a link cut {cut:?}, a router lost {loss:?}");
    assert_eq!(network.nodes[0].router.status().routers.len(), routers - 1);
}

#[test]
fn forty_routers_converge_and_heal() {
    start_cut_and_isolate(40);
}

#[test]
fn a_network_of_250_routers_converges_in_5_s_and_heals_in_3() {
    start_cut_and_isolate(250);
}

#[test]
fn no_loop_outlasts_losses_cuts_and_restarts() {
    for seed in 0..6 {
        let mut network = Network::new(10, &mesh(10, seed), seed);
        network.loss = 0.1;
        for _ in 0..12 {
            let (link, router) = (network.random.below(network.links.len()), network.random.below(10));
            network.set_link(link, !network.links[link].is_up);
            if network.random.chance(0.3) {
                network.start(router, None, 0);
            }
            let pause = network.random.below(1500) as u64;
            network.run(Duration::from_millis(pause));
        }
        network.run(seconds(1));
        network.converge(30);
        network.loss = 0.0;
        network.run(seconds(40));
        assert!(network.has_converged(), "seed {seed}");
    }
}

#[test]
fn a_prefix_has_its_two_best_next_hops_and_none_that_leads_back() {
    // 0 - 1 - 2 - 3 - 4 - 0, with 5 behind 0, and two links from 2 to 6.
    let mut network = Network::new(7, &[[0, 1], [1, 2], [2, 3], [3, 4], [4, 0], [0, 5], [2, 6], [2, 6]], 1);
    network.run(seconds(3));
    assert_eq!(network.next_hops(0, &prefix(2)), [(1, 2), (4, 3)]);
    assert_eq!(network.next_hops(5, &router_name(2)), [(0, 3)]);
    assert_eq!(network.next_hops(6, &prefix(0)), [(2, 3), (2, 3)]);
    assert_eq!(network.next_hops(2, &prefix(0)), [(1, 2), (3, 3)]);

    let shared = name("/shared");
    network.act(1, |router, now| router.set_prefixes(now, [(shared.clone(), 10)].into()));
    network.act(3, |router, now| router.set_prefixes(now, [(shared.clone(), 0)].into()));
    network.run(seconds(2));
    assert_eq!(network.next_hops(0, &shared), [(4, 2), (1, 3)]);
    assert_eq!(network.next_hops(0, &prefix(1)), []);
    assert_eq!(network.nodes[5].router.status().links.len(), 7);
}

#[test]
fn a_settled_network_sends_little_more_than_heartbeats() {
    let mut network = Network::new(6, &mesh(6, 1), 1);
    network.run(seconds(70));
    network.frames_sent = 0;
    network.run(seconds(60));
    let per_direction = network.frames_sent / (2 * network.links.len());
    assert!((14..=16).contains(&per_direction), "{per_direction}");
    assert_eq!(network.timeouts(0, 0), 0, "heartbeats would raise an alarm");
}

#[test]
fn routes_reach_15_hops_and_a_router_warns_before_that() {
    let mut network = Network::new(18, &line(18), 1);
    network.converge(5);
    network.run(seconds(4));
    assert_eq!((network.next_hops(0, &prefix(15)), network.next_hops(0, &prefix(16))), (vec![(1, 15)], vec![]));
    let warning = "/net/r15 is 15 hops away, and ndn-dv reaches no router beyond 15";
    assert!(network.nodes[0].events.contains(&Event::NearLimit(warning.into())));
    assert_eq!(network.nodes[8].router.status().warnings, [""; 0]);
}

#[test]
fn a_late_router_catches_up_from_a_snapshot_of_many_segments() {
    let mut network = Network::new(3, &line(3), 1);
    network.set_link(1, false);
    let mut prefixes = BTreeMap::new();
    for round in 0..160 {
        prefixes.extend((0..8).map(|number| (name(&format!("/many/{round}/{number}")), round)));
        prefixes.remove(&name(&format!("/many/{}/0", round / 2)));
        network.act(0, |router, now| router.set_prefixes(now, prefixes.clone()));
        network.run(Duration::from_millis(60));
    }
    network.set_link(1, true);
    network.run(seconds(3));
    assert!(prefixes.iter().all(|(prefix, cost)| network.next_hops(2, prefix) == [(1, cost + 2)]));
    // Each router's name, and the prefix of router 1.
    assert_eq!(network.nodes[2].router.status().learned_prefixes, prefixes.len() + 3);
    assert!(network.nodes[2].router.status().events["updates_fetched"] < 10);
}

#[test]
fn a_router_that_restarts_with_its_clock_set_back_is_heard_again() {
    let mut network = Network::new(3, &line(3), 1);
    network.run(seconds(5));
    network.start(0, None, 3_600_000);
    network.act(0, |router, now| router.set_prefixes(now, [(name("/new"), 0)].into()));
    network.run(seconds(40));
    assert_eq!((network.next_hops(2, &name("/new")), network.next_hops(2, &prefix(0))), (vec![(1, 2)], vec![]));
}

#[test]
fn silence_ends_a_neighbour_whose_face_stays_up() {
    let mut network = Network::new(3, &line(3), 1);
    network.converge(5);
    network.links[0].is_up = false;
    assert!(network.converge(32) > seconds(24));
    network.links[0].is_up = true;
    network.converge(7);
}
