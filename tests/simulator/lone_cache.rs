//! One cache with a local repository takes a short cut under `best-route`, and the full path under `spr`.

use serde_json::Value;

use crate::command::Lab;

const SCENARIO: &str = "topology = { kind = 'line', routers = 1 }
    repository = [{ local = true }, { local = true }]
    workload = { objects = 200, warmup = 70, requests = 400, chunks = 2, sizes = 'geometric' }
    cache.capacity = '20 KiB'
    run = { slices = 2, ranks = true }";

#[track_caller]
fn assert_both_agree(settings: &str) {
    let lab = Lab::new(SCENARIO);
    let [short, full] = ["best-route", "spr"].map(|strategy| {
        let mut rows = lab.rows(&format!("s.toml --set forwarding.strategy={strategy} {settings}"));
        for row in rows.iter_mut().filter_map(Value::as_object_mut) {
            row.retain(|field, _| !["strategy", "per_seed", "requests_per_second"].contains(&field.as_str()));
        }
        rows
    });
    for (short, full) in short.iter().zip(&full) {
        assert_eq!(short, full);
    }
    assert!(short.iter().any(|row| row["evictions_per_request"].as_f64() > Some(0.0)));
}

#[test]
fn every_policy_has_the_same_results_either_way() {
    let listing = std::process::Command::new(env!("CARGO_BIN_EXE_namefwd")).args(["policies", "--json"]).output();
    let listing: Value = serde_json::from_slice(&listing.unwrap().stdout).unwrap();
    for kind in ["admission", "replacement"] {
        let names = listing[kind].as_array().unwrap().iter().map(|entry| entry["name"].as_str().unwrap());
        let names: Vec<_> = names.filter(|name| *name != "optimum").collect();
        assert_both_agree(&format!("--set workload.whole_objects=true --set cache.{kind}=[{}]", names.join(",")));
    }
}

#[test]
fn so_have_objects_of_one_chunk_among_longer_ones_and_data_that_turns_stale() {
    assert_both_agree("--set cache.admission=[lce,optimum,wave,density] --set cache.capacity=[0,20]");
    assert_both_agree("--set workload.freshness=20s --set workload.churn=300 --set cache.replacement=priority-fifo");
}
