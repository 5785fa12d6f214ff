//! Every metric has the value that its definition gives, on a trace short enough to follow.

use serde_json::json;

use crate::command::{Lab, assert_near, column, number};

const LINE: &str = r#"
    topology = { kind = "line", routers = 2 }
    workload.trace = "t.csv"
    cache = { capacity = 1, admission = "lcd" }
"#;

/// `a` comes from the repository, from router 1 and from router 2; then `b` evicts it from router 1.
const TRACE: &str = "time,object\n0,a\n1,a\n2,a\n3,b\n";

#[test]
fn four_requests_give_the_expected_metrics() {
    let row = Lab::new(LINE).with("t.csv", TRACE).rows("s.toml").remove(0);
    for (metric, expected) in [
        ("distance", (2.0 + 1.0 + 0.0 + 2.0) / 4.0),
        ("hit_ratio", 0.5),
        ("router_hit_ratio", (1.0 / 3.0 + 0.25) / 2.0),
        ("lookup_hit_ratio", 2.0 / 7.0),
        ("hop_reduction", 3.0 / 8.0),
        ("server_load", 0.5),
        ("evictions_per_request", 0.25),
        ("cost_fraction", 0.5),
        ("path_stretch", 0.25),
        ("load_fairness", 49.0 / 50.0),
        ("cache_diversity", 1.0),
        ("interests_per_request", 1.25),
        ("probes_per_request", 0.0),
        ("delivery_time", 0.0025),
        ("delivery_time_p50", 0.002),
        ("delivery_time_p99", 0.004),
    ] {
        assert_near(number(&row, metric), expected, 1e-6);
    }
    assert_eq!(column(row["routers"].as_array().unwrap(), "hit_ratio"), [0.3333333333, 0.25]);
    assert_eq!((&row["strategy"], &row["admission"]), (&json!("best-route"), &json!("lcd")));
}

#[test]
fn each_rank_has_its_own_metrics() {
    let lab = Lab::new(LINE).with("t.csv", "time,object\n0,b\n1,a\n2,a\n3,a\n");
    let csv = lab.text("s.toml --per rank --csv --metrics requests,distance,server_load");
    let ends: Vec<_> = csv.lines().filter_map(|line| line.split_once(",lru,")).map(|(_, end)| end).collect();
    assert_eq!(ends, ["1,3,1,0.3333333333", "2,1,2,1"]);
}

#[test]
fn ranks_follow_the_shuffles_and_cover_the_catalog() {
    let scenario = "topology = { kind = 'line', routers = 1 }\nrun.ranks = true\n\
                    workload = { objects = 60, warmup = 500, requests = 4000, shuffle_every = 1000 }";
    let row = Lab::new(scenario).rows("s.toml").remove(0);
    let ranks = row["ranks"].as_array().unwrap();
    assert_eq!(
        ranks[9..].iter().map(|class| &class["ranks"]).collect::<Vec<_>>(),
        ["10", "11 to 20", "21 to 50", "51 to 60"]
    );
    let requests = column(ranks, "requests");
    assert_eq!(requests.iter().sum::<f64>(), 4000.0);
    assert_near(requests[0], 4000.0 / (1..=60).map(|rank| 1.0 / f64::from(rank)).sum::<f64>(), 0.1);
}

#[test]
fn a_delay_based_window_fills_a_link_without_the_losses_that_aimd_needs() {
    let scenario = "topology = { kind = 'line', routers = 1, rate = '8 Mb/s', queue = 50 }\ncache.capacity = 0\n\
                    workload = { chunks = 2000, chunk_size = 1000, requests = 1 }\nclients.window = ['aimd', 'raaqm']";
    let rows = Lab::new(scenario).rows("s.toml");
    assert!(number(&rows[0], "drops_per_request") > 0.0);
    assert_eq!(number(&rows[1], "drops_per_request"), 0.0);
    assert_near(number(&rows[1], "delivery_time"), 2.05, 0.1);
}

#[test]
fn the_warm_up_is_not_counted() {
    let row = Lab::new(LINE).with("t.csv", TRACE).rows("s.toml --set workload.warmup=2").remove(0);
    let metrics = ["distance", "server_load", "evictions_per_request", "interests_per_request"];
    assert_eq!(metrics.map(|metric| number(&row, metric)), [1.0, 0.5, 0.5, 1.0]);
}

#[test]
fn copies_of_one_chunk_lower_diversity() {
    let rows = Lab::new(LINE).with("t.csv", TRACE).rows("s.toml --set cache.admission=lce");
    assert_eq!(number(&rows[0], "cache_diversity"), 0.5);
}

#[test]
fn overlapping_requests_share_one_fetch() {
    let scenario = "topology = { kind = 'tree', levels = 2 }\nworkload.trace = 't.csv'";
    let rows =
        Lab::new(scenario).with("t.csv", "time,router,object\n0,2,a\n0,3,a\n0.001,3,a\n0.001,2,a\n").rows("s.toml");
    assert_eq!(["server_load", "distance"].map(|metric| number(&rows[0], metric)), [0.25, 2.0]);
}
