//! How trouble shows: a neighbour that is down, a face that cannot open, and a reload that fails.

use std::process::Command;

use serde_json::Value;

use crate::host::run_slow;
use crate::http::{address, get, listen};
use crate::metrics::value;
use crate::reload::reload;
use crate::support::{Namespace, Process, Router, has_tools, run, wait_until};

/// A router with a live neighbour `west`, and `east`, which it had heard before that stopped. `/a` leads east.
fn with_a_dead_neighbour(start: impl Fn(&str) -> Router) -> (Router, Router) {
    let (west, mut east) = (start(""), start(""));
    let faces = [("west", &west), ("east", &east)];
    let faces = faces.map(|(name, peer)| format!("[[face]]\nname = '{name}'\nuri = '{}'\n", peer.udp())).concat();
    let router = start(&format!("name = '/lab/r1'\nroute = {{ prefix = '/a', face = 'east' }}\n{faces}{}", listen("")));
    let face = |name| router.json(&["face", "show", name]);
    wait_until("both have answered", || ["east", "west"].iter().all(|name| face(name)["rtt_ms"].is_f64()));
    east.process.kill();
    wait_until("only east is down", || face("east")["up"] == false && face("west")["up"] == true);
    (router, west)
}

#[test]
fn the_commands_and_the_metrics_name_a_dead_face() {
    let (router, _west) = with_a_dead_neighbour(Router::start);
    let status = run(&mut router.namefwd(&["status"])).success();
    assert!(status.starts_with("TROUBLE: face ") && status.contains("/lab/r1"), "{status}");
    assert!(status.lines().any(|line| line.contains("(east) to udp4://") && line.contains("last heard")), "{status}");
    assert!(run(&mut router.namefwd(&["route", "get", "/a/b"])).success().contains("down ("));
    let end = run(&mut router.namefwd(&["traceroute", "/a/b"])).stderr;
    assert!(end.contains("the path ends at /lab/r1, whose face east is down"), "{end}");

    let metrics = get(&router, "/metrics");
    let of = |name: &str, face: &str| value(&metrics, &format!("face_{name}{{face=\"{face}\"}}"));
    assert_eq!([of("up", "east"), of("send_errors_total", "west"), of("timeouts_total", "west")], [0.0; 3]);
    assert!(of("last_heard_seconds", "east") > 0.2 && of("rtt_seconds", "west") > 0.0);
    assert_eq!(value(&metrics, "router_info{name=\"/lab/r1\"}"), 1.0);
    wait_until("the probe counts as a time-out", || router.json(&["face", "show", "east"])["timeouts"] != 0);

    // Every metric that a rule reads exists.
    let rules = include_str!("../../packaging/alerts.yml");
    for name in rules.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| word.starts_with("namefwd_")) {
        assert!(metrics.contains(&format!("# TYPE {name} ")), "{name}");
    }
}

#[test]
fn the_dashboard_begins_with_a_dead_face_and_draws_it() {
    const SEEN: &str = "(() => {
        const names = (colour) => [...document.querySelectorAll(`.neighbour.${colour} .name`)].map((it) => it.textContent);
        return names('red').length == 1 && { red: names('red'), first: document.querySelector('main').innerText };
    })()";
    let Some(namespace) = Namespace::new().filter(|_| has_tools(&["chromium", "python3"])) else { return };
    let (router, _west) = with_a_dead_neighbour(|config| Router::start_in(&namespace, config));
    let (script, url) = (concat!(env!("CARGO_MANIFEST_DIR"), "/tests/operations/browser.py"), address(&router));
    let seen = run_slow(router.client("python3").args([script, &format!("http://{url}/"), SEEN]));
    let seen: Value = serde_json::from_str(&seen).unwrap();
    assert_eq!((&seen["errors"], &seen["value"]["red"]), (&serde_json::json!([]), &serde_json::json!(["east"])));
    let text = seen["value"]["first"].as_str().unwrap();
    assert!(text.starts_with("Trouble") && text.contains("(east) to") && text.contains("1 of 2 up"), "{text}");
}

#[test]
fn a_link_that_works_one_way_is_called_so() {
    let (Some(here), Some(there)) = (Namespace::new(), Namespace::new()) else { return };
    here.link(&there, 1);
    let config = |peer| format!("face.uri = 'udp4://10.0.1.{peer}'\n[listen]\nunix = '{{unix}}'\nudp = '0.0.0.0:6363'");
    let routers = [Router::start_in(&here, &config(2)), Router::start_in(&there, &config(1))];
    let has_rtt = |router: &Router| router.json(&["face", "show", "256"])["rtt_ms"].is_f64();
    wait_until("both have answered", || routers.iter().all(has_rtt));
    here.sh("ip neighbour replace 10.0.1.2 lladdr 02:00:00:00:00:01 dev link1");
    there.sh(&format!("ip neighbour replace 10.0.1.1 lladdr {} dev link1", mac_of_link(&here)));
    let trouble = |router: &Router| router.json(&["status"])["trouble"].to_string();
    wait_until("the end that hears says so", || trouble(&routers[0]).contains("only towards this router"));
    wait_until("the other does not", || trouble(&routers[1]).contains("(silent), last heard"));
}

fn mac_of_link(namespace: &Namespace) -> String {
    namespace.sh("ip -brief link show link1").split_whitespace().nth(2).unwrap().into()
}

#[test]
fn a_failed_reload_shows_until_one_succeeds() {
    let router = Router::start(&listen(""));
    reload(&router, &format!("nmae = 'x'\n{}", listen("")), "the old config stays in force");
    let status = run(&mut router.namefwd(&["status"])).success();
    assert!(status.starts_with("TROUBLE: the last reload failed") && status.contains("nmae"), "{status}");
    assert_eq!(value(&get(&router, "/metrics"), "reload_failed"), 1.0);

    reload(&router, &format!("name = 'x'\n{}", listen("")), "reloaded");
    let (status, metrics) = (router.json(&["status"]), get(&router, "/metrics"));
    assert_eq!((&status["name"], &status["trouble"]), (&"/x".into(), &serde_json::json!([])));
    assert_eq!([value(&metrics, "reload_failed"), value(&metrics, "reloads_total{outcome=\"failed\"}")], [0.0, 1.0]);
}

#[test]
fn a_face_that_cannot_be_opened_counts_as_down() {
    // The router has no Ethernet listener, so the face cannot be made.
    let face = "face = { name = 'wire', uri = 'ether://[02:00:00:00:00:01]', interface = 'absent0' }";
    let router = Router::start(&format!("{face}\n{}", listen("")));
    assert!(router.json(&["status"])["trouble"][0].as_str().unwrap().contains("wire"));
    assert_eq!(value(&get(&router, "/metrics"), "face_up{face=\"wire\"}"), 0.0);
}

#[test]
fn the_http_flag_serves_the_dashboard_beside_an_nfd_conf_and_outlasts_a_reload() {
    let mut router = Router::start_from_nfd_conf(None, "face_system\n{\nunix\n{\npath {unix}\n}\n}\n");
    router.process.kill();
    router.process = Process::spawn(&mut router.namefwd(&["run", "--config", "nfd.conf", "--http", "127.0.0.1:0"]));
    router.process.wait_for(" ready");
    router.process.signal("HUP");
    router.process.wait_for("reloaded");
    assert_eq!(value(&get(&router, "/metrics"), "reloads_total{outcome=\"succeeded\"}"), 1.0);
    assert!(run(&mut router.namefwd(&["run", "--http", "nonsense"])).stderr.contains("expected a numeric address"));
}

#[test]
fn each_alert_fires_for_its_fault_and_only_then() {
    if has_tools(&["promtool"]) {
        let cases = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/operations/alerts.yml");
        run(Command::new("promtool").args(["test", "rules", cases])).success();
    }
}
