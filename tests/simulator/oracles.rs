//! The policies that know more than a router can.

use crate::command::{Lab, assert_near, column, simulate};

/// Distances of a second request at `second` for what was fetched at `first`, by `spr` and `inrr`.
fn second_distances(first: &str, second: &str) -> Vec<f64> {
    let scenario = r#"
        topology = { kind = "tree", levels = 3 }
        workload = { trace = "t.csv", warmup = 1 }
        forwarding.strategy = ["spr", "inrr"]
        cache.capacity = 0
        router = { at = "leaves", capacity = 1 }
    "#;
    let trace = format!("time,router,object\n0,{first},a\n1,{second},a\n");
    column(&Lab::new(scenario).with("t.csv", trace).rows("s.toml"), "distance")
}

#[test]
fn inrr_takes_a_copy_off_the_path_unless_the_repository_is_nearer() {
    assert_eq!(second_distances("4", "5"), [3.0, 2.0]);
    assert_eq!(second_distances("4", "7"), [3.0, 3.0]);
}

#[test]
fn optimum_and_ideal_blind_hold_the_most_popular_objects() {
    let rows = simulate(
        r#"
        topology = { kind = "line", routers = 1 }
        workload = { objects = 1000, warmup = 3000, requests = 15_000 }
        cache = { capacity = 20, admission = ["optimum", "ideal-blind"] }
        "#,
    );
    let harmonic = |ranks: u32| (1..=ranks).map(|rank| 1.0 / f64::from(rank)).sum::<f64>();
    column(&rows, "hit_ratio").into_iter().for_each(|hits| assert_near(hits, harmonic(20) / harmonic(1000), 0.02));
    assert_eq!(column(&rows, "evictions_per_request")[0], 0.0);
}

#[test]
fn ideal_policies_follow_a_shuffle() {
    let rows = simulate(
        r#"
        topology = { kind = "line", routers = 1 }
        workload = { objects = 1000, warmup = 9000, requests = 5000, shuffle_every = [7000, 1e9] }
        cache = { capacity = 20, admission = "ideal-blind" }
        "#,
    );
    let hits = column(&rows, "hit_ratio");
    assert_near(hits[0], hits[1], 0.03);
}
