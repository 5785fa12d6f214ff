//! The caching policies on three real routers in a line. The consumer is at router 0, the producer at router 2.

use std::time::Duration;

use crate::support::{App, Router, data, interest};
use crate::{cache_count, line};

/// Fetches `count` names under `prefix`, none of which a cache holds, a few at a time.
fn fetch_new(consumer: &mut App, producer: &mut App, prefix: &str, count: u64) {
    const WINDOW: u64 = 50;
    for first in (0..count).step_by(WINDOW as usize) {
        let names: Vec<_> = (first..count.min(first + WINDOW)).map(|index| format!("{prefix}/{index}")).collect();
        consumer.send(&names.iter().flat_map(|name| interest(name)).collect::<Vec<_>>());
        for _ in &names {
            let name = producer.receive().interest().name().to_string();
            producer.send(&data(&name, b"content"));
        }
        names.iter().for_each(|_| _ = consumer.receive().data());
    }
}

/// Five standard deviations: a right rate fails about once in a million runs.
#[track_caller]
fn assert_rate(what: &str, admitted: u64, offered: u64, probability: f64) {
    let expected = offered as f64 * probability;
    println!("{what}: admitted {admitted} of {offered}, expected {expected:.0}");
    assert!((admitted as f64 - expected).abs() <= 5.0 * (expected * (1.0 - probability)).sqrt(), "{what}");
}

#[test]
fn lcd_brings_a_copy_one_router_closer_with_each_request() {
    let routers = line("[cache]\nadmission = \"lcd\"");
    let (mut consumer, mut producer) = (routers[0].app(), routers[2].app());
    producer.register("/a");
    let state = || ["entries", "hits"].map(|field| routers.each_ref().map(|router| cache_count(router, field)));
    fetch_new(&mut consumer, &mut producer, "/a", 1);
    assert_eq!(state(), [[0, 0, 1], [0, 0, 0]]);
    for expected in [[[0, 1, 1], [0, 0, 1]], [[1, 1, 1], [0, 1, 1]], [[1, 1, 1], [1, 1, 1]]] {
        consumer.express(&interest("/a/0")).data();
        assert_eq!(state(), expected);
    }
    assert_eq!(producer.try_receive(Duration::ZERO), None);
}

#[test]
fn probcache_admits_at_the_rate_of_its_formula_at_each_position() {
    const REQUESTS: u64 = 5000;
    let routers = line("[cache]\nadmission = \"probcache(window=2)\"");
    let (mut consumer, mut producer) = (routers[0].app(), routers[2].app());
    producer.register("/a");
    fetch_new(&mut consumer, &mut producer, "/a", REQUESTS);
    for (router, x) in routers.iter().zip([3.0, 2.0, 1.0]) {
        let (c, window) = (3.0, 2.0);
        assert_rate(&format!("x = {x}"), cache_count(router, "entries"), REQUESTS, (c - x + 1.0) / window * x / c);
    }
}

#[test]
fn behind_border_faces_priced_1_and_10_coa_admits_in_that_ratio() {
    const REQUESTS: u64 = 3000;
    const CACHE: &str = "[cache]\nadmission = \"coa * fix(p=0.5)\"\n";
    let providers = [("cheap", 1.0), ("dear", 10.0)].map(|(name, price)| (name, price, Router::start("")));
    let border = providers.iter().fold(CACHE.to_owned(), |config, (name, price, provider)| {
        let face = format!("[[face]]\nname = \"{name}\"\nuri = \"{}\"\nprice = {price}\n", provider.udp());
        format!("{config}{face}[[route]]\nprefix = \"/{name}\"\nface = \"{name}\"\n")
    });
    let routers = [CACHE, CACHE, &border].map(Router::start);
    for pair in routers.windows(2) {
        pair[0].route("/", &pair[1].udp());
    }
    let mut consumer = routers[0].app();
    for (name, price, provider) in &providers {
        let (prefix, mut producer) = (format!("/{name}"), provider.app());
        producer.register(&prefix);
        fetch_new(&mut consumer, &mut producer, &prefix, REQUESTS);
        for (position, router) in routers.iter().enumerate() {
            let admitted = router.json(&["cache", "erase", &prefix])["erased"].as_u64().unwrap();
            assert_rate(&format!("{name} at router {position}"), admitted, REQUESTS, 0.5 * price / 5.5);
        }
    }
}
