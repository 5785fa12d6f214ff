//! `namefwd bench` does what it says. How fast anything is, is never asserted.

#[path = "../support/mod.rs"]
pub mod support;

use serde_json::Value;
use support::{Router, namefwd, run};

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

#[test]
fn a_running_forwarder_is_measured_and_left_as_it_was() {
    let router = Router::start("");
    let routes = || router.json(&["route", "list"]);
    let before = routes();
    let rows = results(&run(router.namefwd(&["bench", "running"]).args(BRIEFLY.split(' '))).success());
    assert!(rows[0]["answered"].as_u64() >= Some(16) && rows[0]["packets_per_cpu_second"].is_null(), "{rows:?}");
    support::wait_until("the routes are gone", || routes() == before);
}

#[test]
fn a_plan_that_cannot_work_gets_one_line() {
    assert!(run(&mut namefwd(&["bench", "--payload", "8790"])).failure(2).contains("a packet holds 8800"));
    assert!(run(&mut namefwd(&["bench", "running"])).failure(1).contains("no router at"));
}
