//! Short runs of the shipped scenarios land on the values of an independent simulation.

use crate::command::{Lab, assert_near, column, number};

fn shortened(scenario: &str, warmup: u32, requests: u32, settings: &[&str]) -> Vec<serde_json::Value> {
    let settings: String = settings.iter().map(|setting| format!(" --set {setting}")).collect();
    Lab::new("")
        .rows(&format!("{scenario} --set workload.warmup={warmup} --set workload.requests={requests}{settings}"))
}

#[track_caller]
fn assert_all_near(found: Vec<f64>, expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    found.into_iter().zip(expected).for_each(|(found, expected)| assert_near(found, *expected, 0.02));
}

#[test]
fn trees_and_the_grid_with_lce() {
    let distances = |scenario| column(&shortened(scenario, 8000, 10_000, &["cache.admission=lce"]), "distance");
    assert_all_near(distances("tree"), &[3.99, 3.76, 3.91, 3.48]);
    assert_all_near(distances("grid"), &[6.56, 5.46]);
}

#[test]
fn edge_caching() {
    let rows = shortened("edge --case Edge --case EdgeCoop --case EdgeNormCoop", 10_000, 8000, &[]);
    assert_all_near(column(&rows, "distance"), &[4.26, 4.26, 3.89, 3.67, 3.51, 3.29]);
}

#[test]
fn probcache_on_its_tree() {
    let rows = shortened("probcache", 170_000, 20_000, &["cache.admission=probcache"]);
    assert_all_near(column(&rows, "server_load"), &[0.686]);
    assert_all_near(column(&rows, "distance"), &[4.18]);
    assert_near(number(&rows[0], "evictions_per_request"), 0.62, 0.05);
}

#[test]
fn cost_falls_in_the_papers_order() {
    let policies = "cache.admission=[lce,fix(p=0.01),coa*fix(p=0.01),ideal-coa,optimum]";
    let rows =
        shortened("cost", 25_000, 15_000, &["run.seeds=1", "workload.objects=2000", "cache.capacity=20", policies]);
    let costs = column(&rows, "cost_fraction");
    assert!(costs.is_sorted_by(|earlier, later| earlier > later), "{costs:?}");
}

#[test]
fn every_shipped_experiment_runs() {
    let rows = shortened("papers --quick", 0, 1, &["run.seeds=1", "run.slices=0"]);
    assert!(column(&rows, "failed_requests").iter().all(|failed| *failed == 0.0));
}
