//! `namefwd bench` does what it says. How fast anything is, is never asserted.

#[path = "../support/mod.rs"]
pub mod support;

use serde_json::Value;
use support::{NAMEFWD, Router, namefwd, run};

const BRIEFLY: &str = "--json --seconds 0.1 --rounds 1 --cache 500 --window 16";

fn results(output: &str) -> Vec<Value> {
    serde_json::from_str::<Value>(output).unwrap()["results"].as_array().unwrap().clone()
}

fn bench(arguments: &str) -> Vec<Value> {
    results(&run(namefwd(&["bench"]).args(BRIEFLY.split(' ')).args(arguments.split(' '))).success())
}

#[test]
fn the_relay_and_the_router_carry_checked_data_on_each_transport() {
    for arguments in
        ["--payload 8000", "--offload --faces 3 --routes 50 --workers 2", "--transport unix --name-length 300"]
    {
        let rows = bench(arguments);
        assert_eq!([&rows[0]["subject"], &rows[1]["subject"]], ["relay", "namefwd"]);
        for row in rows {
            assert!(row["answered"].as_u64() >= Some(16) && row["of_relay"].as_f64() > Some(0.0), "{arguments}: {row}");
        }
    }
}

#[test]
fn repeated_names_are_hits_only_where_there_is_a_cache() {
    let rows = results(
        &run(&mut namefwd(&["bench", "--json", "--hit-ratio=1", "--cache=9000", "--rounds=1", "--seconds=0.1"]))
            .success(),
    );
    assert!(rows[0]["hit_ratio"] == 0.0 && rows[1]["hit_ratio"].as_f64() > Some(0.9), "{rows:?}");
}

fn number(row: &Value, field: &str) -> f64 {
    row[field].as_f64().unwrap_or_else(|| panic!("no {field} in {row}"))
}

/// The results of the plain case and of each of these.
fn cases(arguments: &[&str], cases: &[&str]) -> Vec<Value> {
    let cases = cases.iter().flat_map(|case| ["--case", case]);
    results(&run(namefwd(&["bench"]).args(BRIEFLY.split(' ')).args(arguments).args(cases)).success())
}

#[test]
fn each_kind_of_traffic_and_link_is_a_case_with_a_cost() {
    let options = [
        "--hop-limit 1 --pit-token 1 --can-be-prefix 0.5 --replacement random",
        "--discovery 1 --feeds 8",
        "--consumers 40 --run-length 4 --max-payload 1200",
        "--payload 8000 --mtu 1472 --pit-token 0.5",
        "--payload 3000 --mtu 1472 --reliability",
    ];
    let rows = cases(&["namefwd", "--offload"], &options);
    assert_eq!((rows.len(), number(&rows[0], "cost")), (1 + options.len(), 1.0));
    for (row, case) in rows[1..].iter().zip(options) {
        assert!(row["case"] == case && number(row, "cost") > 0.0 && number(row, "answered") >= 8.0, "{row}");
        assert_eq!(number(row, "hit_ratio"), 0.0, "{row}");
    }
}

#[test]
fn a_strategy_sends_its_copies_to_the_next_hops() {
    let rows = cases(&["namefwd", "--next-hops", "3", "--routes", "20"], &["--strategy multicast"]);
    let copies = |row| number(row, "served") / number(row, "answered");
    assert!(copies(&rows[0]) < 1.5 && copies(&rows[1]) > 2.0, "{rows:?}");
}

#[test]
fn the_everyday_mix_runs_on_another_binary_and_on_the_relay() {
    let rows = cases(&["--mix", "everyday", "--routes", "100", "--binary", NAMEFWD], &[]);
    assert_eq!([&rows[0]["subject"], &rows[1]["subject"], &rows[2]["subject"]], ["relay", "namefwd", NAMEFWD]);
    assert!(number(&rows[0], "hit_ratio") == 0.0 && number(&rows[2], "of_namefwd") > 0.0, "{rows:?}");
    assert!(number(&rows[1], "hit_ratio") > 0.0, "{rows:?}");
}

#[test]
fn the_scaling_curve_has_a_point_for_each_doubling_of_workers() {
    let rows = bench("namefwd --scaling --workers 3 --generators 2");
    assert_eq!(rows.iter().map(|row| &row["case"]).collect::<Vec<_>>(), ["1 worker", "2 workers", "3 workers"]);
    assert!(rows.iter().all(|row| number(row, "answered") >= 16.0), "{rows:?}");
}

#[test]
fn a_running_forwarder_is_measured_and_left_as_it_was() {
    let router = Router::start("");
    let routes = || [router.json(&["route", "list"]), router.json(&["strategy", "list"])];
    let before = routes();
    let mut command = router.namefwd(&["bench", "running", "--strategy", "random"]);
    let rows = results(&run(command.args(BRIEFLY.split(' '))).success());
    assert!(rows[0]["answered"].as_u64() >= Some(16) && rows[0]["packets_per_cpu_second"].is_null(), "{rows:?}");
    support::wait_until("the routes are gone", || routes() == before);
}

#[test]
fn the_help_lists_the_options_of_a_case() {
    assert!(run(&mut namefwd(&["bench", "--help"])).success().contains("--can-be-prefix <SHARE>"));
}

#[test]
fn a_plan_that_cannot_work_gets_one_line() {
    assert!(run(&mut namefwd(&["bench", "--payload", "8790"])).failure(2).contains("a packet holds 8800"));
    assert!(run(&mut namefwd(&["bench", "--case", "--pit-token 2"])).failure(2).contains("from 0 to 1"));
    assert!(run(&mut namefwd(&["bench", "--transport=unix", "--mtu=1400"])).failure(2).contains("has no --mtu"));
    assert!(run(&mut namefwd(&["bench", "running"])).failure(1).contains("no router at"));
}
