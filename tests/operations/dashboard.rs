//! The dashboard, in a real browser.

use std::time::Duration;

use serde_json::Value;

use crate::host::run_slow;
use crate::http::{address, listen};
use crate::support::{Namespace, Router, has_tools, interest};
use crate::traffic::Traffic;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// True once the page has drawn rates from several snapshots. Its value is what the test then judges.
const IS_LIVE: &str = "(() => {
    const figure = (id) => parseFloat(document.getElementById(id).textContent);
    const points = document.querySelector('#traffic-chart polyline')?.points.length;
    return points >= 2 && figure('interests') > 0 && figure('hits') > 0 && document.querySelector('#prefixes code')
        && { hits: figure('hits'), images: document.querySelectorAll('main img').length,
             prefixes: document.getElementById('prefixes').innerText };
})()";

#[test]
fn it_shows_live_traffic_loads_nothing_from_outside_and_keeps_names_as_text() {
    let Some(namespace) = Namespace::new().filter(|_| has_tools(&["chromium", "python3"])) else { return };
    let face = format!("face = {{ name = '{MARKUP}', uri = 'udp://127.0.0.1:9', price = 10 }}");
    let router = Router::start_in(&namespace, &format!("{face}\n{}", listen("")));
    let mut producer = router.app();
    producer.register("/video");
    producer.register("/%3Cimg%20src%3Dx%3E");
    router.app().express(&interest("/nowhere"));
    // Every other Interest is for one of a hundred objects, and so a hit.
    let name =
        |number| if number % 2 == 0 { format!("/video/{}", number % 200) } else { format!("/video/new-{number}") };
    let traffic = Traffic::start(router.app(), vec![producer], Duration::from_millis(1), name);
    traffic.wait_for_more(300);

    let url = format!("http://{}/", address(&router));
    let mut browser = router.client("python3");
    let seen =
        run_slow(browser.args([concat!(env!("CARGO_MANIFEST_DIR"), "/tests/operations/browser.py"), &url, IS_LIVE]));
    let seen: Value = serde_json::from_str(&seen).unwrap();
    traffic.finish();

    assert_eq!(seen["errors"], serde_json::json!([]));
    assert!((25.0..=75.0).contains(&seen["value"]["hits"].as_f64().expect("the page came alive")), "{seen}");
    assert!(seen["value"]["prefixes"].as_str().unwrap().contains("/video"));
    assert_eq!(seen["value"]["images"], 0);
    for text in ["live", MARKUP, "/%3Cimg%20src%3Dx%3E", "price 10", "no route", "best-route", "PIT entries"] {
        assert!(seen["text"].as_str().unwrap().contains(text), "no {text:?} in {seen}");
    }
    let requests = seen["requests"].as_array().unwrap();
    assert!(requests.len() > 4 && requests.iter().all(|request| request.as_str().unwrap().starts_with(&url)), "{seen}");
}

#[test]
fn it_draws_the_network_that_routing_has_found_and_the_metrics_count_it() {
    let Some(namespace) = Namespace::new().filter(|_| has_tools(&["chromium", "python3"])) else { return };
    let start = |name: &str, port: u16, peers: &[u16]| {
        let faces: String = peers.iter().map(|peer| format!("[[face]]\nuri = 'udp4://127.0.0.1:{peer}'\n")).collect();
        let listen = format!("[listen]\nunix = '{{unix}}'\nudp = '127.0.0.1:{port}'\nhttp = '127.0.0.1:{port}'");
        let routing = "[routing]\nnetwork = '/net'\ntrust = 'none'";
        Router::start_in(&namespace, &format!("name = '/net/{name}'\n{routing}\n{listen}\n{faces}"))
    };
    // Only the routers' own word shows the link between the two farthest.
    let routers = [
        start("a", 7001, &[7002]),
        start("b", 7002, &[7001, 7003, 7004]),
        start("c", 7003, &[7002, 7004]),
        start("%3Cimg%3E", 7004, &[7002, 7003]),
    ];
    let is_drawn = "document.querySelectorAll('#map path').length == 4 && fetch('metrics').then((it) => it.text())
        .then((text) => window.metrics = text) && window.metrics
        && { metrics, labels: [...document.querySelectorAll('#map g text')].map((it) => it.textContent) }";
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/operations/browser.py");
    let seen = run_slow(routers[0].client("python3").args([script, "http://127.0.0.1:7001/", is_drawn]));
    let seen: Value = serde_json::from_str(&seen).unwrap();
    assert_eq!(seen["errors"], serde_json::json!([]));
    assert_eq!(seen["value"]["labels"], serde_json::json!(["a", "b", "c", "%3Cimg%3E"]));
    for series in ["routing_routers 4", "routing_max_hops 2", "routing_neighbours{state=\"up\"} 1"] {
        assert!(seen["value"]["metrics"].as_str().unwrap().contains(series), "no {series} in {seen}");
    }
}
