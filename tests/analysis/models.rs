//! The models against exact results, published reference values and the simulator.

use serde_json::Value;

use crate::folder::Folder;
use crate::support;

#[track_caller]
fn assert_near(row: &Value, metric: &str, expected: f64, tolerance: f64) {
    let found = row[metric].as_f64().unwrap();
    let label = format!("{} {} {} {}", row["case"], row["strategy"], row["admission"], row["replacement"]);
    assert!((found - expected).abs() <= tolerance * expected, "{label}: {metric} is {found}, not {expected}");
}

#[track_caller]
fn assert_agrees_with_simulator(scenario: &str, tolerances: &[(&str, f64)]) {
    let folder = Folder::new(scenario);
    let (predicted, simulated) = (folder.rows("model s.toml"), folder.rows("sim s.toml"));
    assert_eq!(predicted.len(), simulated.len());
    for (predicted, simulated) in predicted.iter().zip(&simulated) {
        for &(metric, tolerance) in tolerances {
            assert_near(predicted, metric, simulated[metric].as_f64().unwrap(), tolerance);
        }
    }
}

#[test]
fn equally_popular_objects_hit_in_proportion_to_the_cache() {
    let folder = Folder::new(
        "topology = { kind = 'line', routers = 1 }
         workload = { objects = 1e9, alpha = 0 }
         cache.capacity = [0, 250e6, 1e9]",
    );
    for (row, misses) in folder.rows("model s.toml").iter().zip([1.0, 0.75, 0.0]) {
        assert!((row["distance"].as_f64().unwrap() - misses).abs() < 1e-6, "{row}");
    }
}

#[test]
fn ches_approximation_matches_one_simulated_cache() {
    assert_agrees_with_simulator(
        "topology = { kind = 'line', routers = 1 }
         repository = [{ price = 1 }, { price = 10 }]
         workload = { objects = 2000, alpha = 0.9, warmup = 4000, requests = 12_000 }
         cache = { capacity = 100, admission = ['lce', 'fix(p=0.2)'], replacement = ['lru', 'fifo'] }",
        &[("distance", 0.02), ("hit_ratio", 0.02), ("cost_fraction", 0.02), ("evictions_per_request", 0.06)],
    );
}

/// The values are those of an independent simulation, which the simulator's own tests also meet.
#[test]
fn both_models_are_within_a_tenth_on_the_papers_trees_and_grid() {
    // Unoptimised and on a busy host, this outlasts the usual patience.
    let output = support::namefwd(&["model", "models", "--json"]).output().unwrap();
    let rows: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(rows.len(), 6);
    for (row, distance) in rows.iter().zip([3.99, 3.76, 3.91, 3.48, 6.56, 5.46]) {
        assert_near(row, "distance", distance, 0.1);
    }
}

#[test]
fn both_models_follow_the_simulator_on_a_backbone_with_several_repositories() {
    assert_agrees_with_simulator(
        "topology = { kind = 'file', path = 'geant' }
         repository.at = 'random 3'
         router = [{ at = 'random 5', capacity = 0 }]
         workload = { objects = 2000, warmup = 1500, requests = 5000 }
         forwarding.strategy = ['best-route', 'spr', 'inrr']
         cache.capacity = 20",
        &[("distance", 0.1), ("server_load", 0.1)],
    );
}

#[test]
fn what_no_model_covers_is_named_and_left_out() {
    let folder = Folder::new("topology = { kind = 'line', routers = 2, loss = 0.1 }\ncache.admission = ['lcd', 'lce']");
    let finished = folder.run("model s.toml --csv");
    assert!(
        finished.stderr.contains("left out best-route, lcd, lru: no model covers the admission lcd"),
        "{finished:?}"
    );
    assert!(finished.stderr.contains("ignore link rates and loss"), "{finished:?}");
    assert_eq!(finished.success().lines().skip(1).map(|line| line.contains(",lce,")).collect::<Vec<_>>(), [true]);
    assert!(folder.run("model s.toml --set cache.admission=lcd").failure(2).contains("outside the models"));
}

#[test]
fn a_cache_with_room_for_the_whole_catalog_needs_a_warm_up_too() {
    let folder = Folder::new("topology = { kind = 'line', routers = 1 }\nworkload.objects = 5000");
    let is_cautious =
        |warmup| folder.run(&format!("model s.toml --set workload.warmup={warmup}")).stderr.contains("too short");
    assert_eq!([0, 5000, 500_000].map(is_cautious), [true, true, false]);
}

#[test]
fn a_fixed_point_that_has_not_settled_gives_no_figure() {
    let finished = Folder::new("").run("model models --case tree --max-rounds 2");
    assert_eq!(finished.stdout, "");
    assert!(finished.failure(1).contains("aNET did not converge in 2 rounds"));
}
