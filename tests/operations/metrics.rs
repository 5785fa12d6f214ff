//! Prometheus metrics, and the Grafana dashboard that is built on them.

use std::fs::{self, File};
use std::process::Command;

use serde_json::Value;

use crate::http::{self, address, get, listen};
use crate::support::{App, Process, Router, free_port, has_tools, interest, interest_with, run, wait_until};
use crate::traffic::{connect, exchange, neighbour};

/// It has had three misses on a face of price 10, two hits, one eviction and one Interest with no route.
fn used_router(face_name: &str) -> Router {
    let (socket, face) = neighbour(face_name);
    let config = format!("cache.capacity = 2\nroute = {{ prefix = '/p', face = {face_name:?} }}\n{face}price = 10\n");
    let router = Router::start(&(config + &listen("")));
    let (mut consumer, mut producer) = (router.app(), connect(socket, router.port));
    for name in ["/p/1", "/p/2", "/p/3"] {
        exchange(&mut consumer, &mut producer, name);
    }
    for name in ["/p/2", "/p/3", "/nowhere"] {
        consumer.express(&interest(name));
    }
    router
}

fn series(metrics: &str) -> Vec<&str> {
    metrics.lines().filter(|line| !line.starts_with('#')).map(|line| line.rsplit_once(' ').unwrap().0).collect()
}

#[track_caller]
pub fn value(metrics: &str, series: &str) -> f64 {
    let line = metrics.lines().find_map(|line| line.strip_prefix(&format!("namefwd_{series} ")));
    line.unwrap_or_else(|| panic!("no {series} in\n{metrics}")).parse().unwrap()
}

#[test]
fn metrics_json_and_the_command_line_agree_with_the_traffic() {
    let router = used_router("transit");
    let (metrics, web, command) = (get(&router, "/metrics"), http::status(&router), router.json(&["status"]));
    for (series, field, expected) in [
        ("cache_hits_total", "/cache/hits", 2),
        ("cache_misses_total", "/cache/misses", 4),
        ("cache_admitted_total", "/cache/admitted", 3),
        ("cache_evictions_total", "/cache/evictions", 1),
        ("cache_packets", "/cache/entries", 2),
        ("drops_total{reason=\"no_route\"}", "/drops/no_route", 1),
        ("table_size{table=\"routes\"}", "/tables/routes/size", 1),
        ("face_packets_total{face=\"transit\",direction=\"in\",type=\"data\"}", "/face_list/3/in_data", 3),
    ] {
        assert_eq!(value(&metrics, series), f64::from(expected), "{series}");
        assert_eq!([web.pointer(field), command.pointer(field)], [Some(&expected.into()); 2], "{field}");
    }
    assert_eq!(value(&metrics, "face_cost_total{face=\"transit\"}"), 30.0);
}

#[test]
fn a_limit_that_is_reached_shows_in_the_metrics_the_status_and_the_log() {
    let router = Router::start(&format!("limits.interest_lifetime = '10 s'\n{}", listen("")));
    router.app().express(&interest_with("/nowhere", |interest| interest.lifetime_ms(3_600_000)));
    assert_eq!(value(&get(&router, "/metrics"), "limit_events_total{event=\"lifetimes_cut\"}"), 1.0);
    assert_eq!(http::status(&router)["limit_events"]["lifetimes_cut"], 1);
    wait_until("it is logged", || router.process.stderr().contains("the limit on interest_lifetime was reached"));
}

#[test]
fn peers_add_no_series_and_closed_faces_keep_their_bytes() {
    let router = used_router("transit");
    let before = get(&router, "/metrics");
    let mut peers: Vec<_> = (0..300).map(|n| if n % 2 == 0 { router.app() } else { App::udp(router.port) }).collect();
    peers.iter_mut().enumerate().for_each(|(n, peer)| drop(peer.express(&interest(&format!("/stranger/{n}")))));
    let during = get(&router, "/metrics");
    assert_eq!(series(&during), series(&before));
    assert_eq!(http::status(&router)["face_list"].as_array().unwrap().len(), 256);

    drop(peers);
    wait_until("the applications have gone", || http::status(&router)["tables"]["connections"]["size"] == 0);
    let received = |metrics: &str| value(metrics, "bytes_total{direction=\"in\"}");
    assert!(received(&get(&router, "/metrics")) >= received(&during) && received(&during) > received(&before));
}

#[test]
fn promtool_accepts_them_whatever_a_face_is_called() {
    if !has_tools(&["promtool"]) {
        return;
    }
    let router = used_router("a \"b\"} 1\nc\\");
    let (metrics, file) = (get(&router, "/metrics"), router.folder().join("metrics"));
    assert_eq!(value(&metrics, r#"face_up{face="a \"b\"} 1\nc\\"}"#), 1.0);
    fs::write(&file, metrics).unwrap();
    let mut promtool = Command::new("promtool");
    Process::spawn_reading(promtool.args(["check", "metrics"]), File::open(file).unwrap()).finish().success();
}

#[test]
fn prometheus_scrapes_them_and_answers_every_grafana_query() {
    if !has_tools(&["prometheus", "promtool"]) {
        return;
    }
    let (router, server) = (used_router("transit"), format!("127.0.0.1:{}", free_port()));
    let target = format!("static_configs: [{{targets: ['{}']}}]", address(&router));
    let config = format!("scrape_configs: [{{job_name: ndn, scrape_interval: 200ms, {target}}}]");
    fs::write(router.folder().join("prometheus.yml"), config).unwrap();
    let _prometheus = Process::spawn(router.client("prometheus").args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        &format!("--web.listen-address={server}"),
    ]));
    let query = |expression: &str| {
        run(Command::new("promtool").args(["query", "instant", &format!("http://{server}"), expression]))
    };
    wait_until("it has been scraped twice", || query("rate(namefwd_cache_hits_total[1m])").stdout.contains("=>"));
    assert!(query("namefwd_cache_hits_total").success().contains("=> 2 @"));

    let grafana: Value = serde_json::from_str(include_str!("../../packaging/grafana.json")).unwrap();
    let targets = grafana["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    for expression in targets.map(|target| target["expr"].as_str().unwrap()) {
        // Two panels hide series that stand still, as all do here.
        let filled = expression.replace("$instance", ".*").replace("$__rate_interval", "1m").replace(" > 0", "");
        assert!(query(&filled).success().contains("=>"), "no series for {expression}");
    }
}

#[test]
fn the_manual_names_every_metric() {
    let metrics = get(&used_router("transit"), "/metrics");
    for name in metrics.lines().filter_map(|line| line.strip_prefix("# TYPE namefwd_")?.split(' ').next()) {
        assert!(include_str!("../../docs/operations.md").contains(&format!("`{name}`")), "{name}");
    }
}
