//! Random networks with loss, duplication, reordering, forgery and restarts, under every strategy and policy.

use super::network::{Faults, Network, published, towards};
use super::*;
use crate::pipeline::settings::Limits;
use crate::policy::{admission, replacement};
use crate::strategy;
use crate::table::{Random, StrategyLimits};

const OBJECTS: usize = 6;
const CHUNKS: usize = 4;
const LIFETIME_MS: u64 = 1000;
const PIT_ENTRIES: usize = 16;
const TABLE_ENTRIES: usize = 4;

/// On even seeds all routers have the same strategy and policies, each in its turn. On odd ones each draws its own.
fn random_network(seed: usize) -> Network {
    let mut random = Random::new(seed as u64, "shape", 0);
    let count = 4 + random.below(6);
    let mut links: Vec<_> = (1..count).map(|router| (random.below(router), router)).collect();
    for _ in 0..count {
        let link = (random.below(count), random.below(count));
        links.extend((link.0 < link.1 && !links.contains(&link)).then_some(link));
    }
    let mut network = Network::new(seed as u64, &links, |_| {
        let mut pick = |rows: usize| if seed.is_multiple_of(2) { seed / 2 % rows } else { random.below(rows) };
        Settings {
            strategy: strategy::TABLE[pick(strategy::TABLE.len())].name.parse().unwrap(),
            admission: admission::TABLE[pick(admission::TABLE.len())].name.parse().unwrap(),
            replacement: replacement::TABLE[pick(replacement::TABLE.len())].name.parse().unwrap(),
            capacity: Capacity::Packets(random.below(6) as u64),
            workers: 1 + random.below(2),
            seed: 0,
        }
    });
    let (tfib_entries, probes) = (TABLE_ENTRIES, TABLE_ENTRIES);
    let strategies = StrategyLimits { tfib_entries, probes, ..StrategyLimits::default() };
    for router in 0..count {
        network.nodes[router].rules.limits = Limits { pit_entries: PIT_ENTRIES, strategies, ..Limits::default() };
        network.restart(router);
    }
    network
}

/// A consumer's router, and the name that it asks for.
fn random_request(network: &mut Network) -> (usize, String) {
    let [router, object, chunk] = [network.nodes.len(), OBJECTS, CHUNKS].map(|bound| network.random.below(bound));
    (router, format!("/{object}/seg={chunk}"))
}

fn ask(network: &mut Network, (router, uri): &(usize, String)) {
    let prefix = uri.strip_suffix("/seg=0").filter(|_| network.random.chance(0.3) && network.faults.loss > 0.0);
    let must_be_fresh = network.random.chance(0.2);
    network.ask_with(*router, prefix.unwrap_or(uri), |interest| {
        interest.can_be_prefix(prefix.is_some()).must_be_fresh(must_be_fresh).lifetime_ms(LIFETIME_MS)
    });
}

fn check_tables(network: &Network, seed: usize) {
    for node in &network.nodes {
        let counters = node.control.counters();
        // `CanBePrefix` Interests have a quarter as much again.
        assert!(counters.pit_entries as usize <= PIT_ENTRIES * 5 / 4, "seed {seed}: {counters:?}");
        assert!(counters.cache_entries <= node.settings.capacity.packets(), "seed {seed}: {counters:?}");
        assert!(counters.tfib_entries.max(counters.probe_entries) as usize <= TABLE_ENTRIES, "seed {seed}");
    }
}

/// Takes what consumers got. All Data must be the producer's, under a name that was asked for there.
fn take_answers(network: &mut Network, asked: &[(usize, String)], seed: usize) -> Vec<(usize, String)> {
    let answer = |(router, frame): (usize, Vec<u8>)| {
        let Packet::Data(data) = Frame::parse(&frame).unwrap().packet else { return None };
        assert_eq!(data.wire(), published(data.name()), "seed {seed}");
        let (uri, first) = (data.name().to_string(), format!("{}/seg=0", data.name().split_segment().0));
        assert!(asked.contains(&(router, uri.clone())) || asked.contains(&(router, first)), "seed {seed}: {uri}");
        Some((router, uri))
    };
    std::mem::take(&mut network.delivered).into_iter().filter_map(answer).collect()
}

fn endure_faults(network: &mut Network, seed: usize) {
    network.faults = Faults { loss: 0.1, duplication: 0.1, delay: 0.1, forgery: 0.05 };
    let mut asked = Vec::new();
    for _ in 0..150 {
        let request = random_request(network);
        ask(network, &request);
        asked.push(request);
        if network.random.chance(0.03) {
            let router = network.random.below(network.nodes.len());
            network.restart(router);
        }
        let pause_ms = network.random.below(20) as u64;
        network.run_ms(pause_ms);
        check_tables(network, seed);
    }
    network.faults = Faults::default();
    settle(network, seed);
    assert!(!take_answers(network, &asked, seed).is_empty(), "seed {seed}");
}

fn settle(network: &mut Network, seed: usize) {
    network.run_ms(10 * LIFETIME_MS);
    assert!(network.is_quiet(), "seed {seed}");
    for counters in (0..network.nodes.len()).map(|router| network.counters(router)) {
        assert_eq!((counters.pit_entries, counters.pit_bytes), (0, 0), "seed {seed}");
    }
}

/// Asks for `count` names at once, and again for those that are not answered, at most `tries` times.
fn expect_answers(network: &mut Network, count: usize, tries: usize, seed: usize) {
    let asked: Vec<_> = (0..count).map(|_| random_request(network)).collect();
    let mut open = asked.clone();
    for _ in 0..tries {
        open.iter().for_each(|request| ask(network, request));
        network.run_ms(2 * LIFETIME_MS);
        let answered = take_answers(network, &asked, seed);
        open.retain(|request| !answered.contains(request));
    }
    assert!(open.is_empty(), "seed {seed}: no answer for {open:?}");
}

/// Enough for every row of every table to have its turn, unless `NAMEFWD_SEEDS` asks for more.
fn seeds() -> std::ops::Range<usize> {
    let asked = std::env::var("NAMEFWD_SEEDS").ok().and_then(|count| count.parse().ok());
    0..asked.unwrap_or(0).max(4 * strategy::TABLE.len().max(admission::TABLE.len()))
}

#[test]
fn every_request_is_answered_once_the_faults_stop() {
    for seed in seeds() {
        let network = &mut random_network(seed);
        endure_faults(network, seed);
        (0..15).for_each(|_| expect_answers(network, 1, 1, seed));
        // Where one consumer's Interest is refused as a duplicate, NFD's rules refuse those that joined it too.
        (0..3).for_each(|_| expect_answers(network, 8, 4, seed));
        settle(network, seed);
    }
}

#[test]
fn no_packet_circles_for_ever_even_where_the_routes_do() {
    for seed in seeds().take(2 * strategy::TABLE.len()) {
        let network = &mut random_network(seed);
        for router in 1..network.nodes.len() {
            let node = &mut network.nodes[router];
            node.hops = node.neighbours.iter().map(|next| NextHop { face: towards(*next), cost: 1 }).collect();
            network.restart(router);
        }
        endure_faults(network, seed);
    }
}

#[test]
fn a_seed_decides_everything() {
    for seed in [1, 3, 16, 18] {
        let [first, second] = [(); 2].map(|()| {
            let network = &mut random_network(seed);
            endure_faults(network, seed);
            (0..network.nodes.len()).map(|router| network.counters(router)).collect::<Vec<_>>()
        });
        assert_eq!(first, second);
    }
}
