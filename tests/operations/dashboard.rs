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
