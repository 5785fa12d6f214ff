//! Changing popularity, groups of clients, freshness and cache budgets.

use crate::command::{Lab, assert_near, column, number, simulate};

const ONE_CACHE: &str = "topology = { kind = 'line', routers = 1 }\nrepository = [{ local = true }]\n";
const TREE: &str = "topology = { kind = 'tree', levels = 3 }\nworkload = { objects = 1000, requests = 1 }\n";

#[test]
fn churn_replaces_every_object_once_in_a_period_and_never_all_at_once() {
    let workload = "workload = { objects = 50, alpha = 0, warmup = 2000, requests = 8000, churn = [2000, '2000 s'] }";
    for row in simulate(&format!("{ONE_CACHE}{workload}\nrun.slices = 16")) {
        assert_near(number(&row, "server_load"), 50.0 / 2000.0, 0.05);
        let hit_ratios = column(row["slices"].as_array().unwrap(), "hit_ratio");
        assert!(hit_ratios.iter().all(|ratio| (0.96..0.99).contains(ratio)), "{hit_ratios:?}");
    }
}

#[test]
fn an_oracle_knows_which_objects_churn_has_retired() {
    let keys = "workload = { objects = 100, warmup = 4000, requests = 4000, churn = 2000 }
                cache = { capacity = 10, admission = 'ideal-blind', replacement = 'random' }";
    // The ten most popular objects have 0.565 of the requests.
    assert_near(number(&simulate(&format!("{ONE_CACHE}{keys}"))[0], "hit_ratio"), 0.52, 0.1);
}

#[test]
fn under_shot_noise_each_object_misses_once_and_short_lives_fit_a_small_cache() {
    let keys = "cache.capacity = [100_000, 50]
                workload = { warmup = 4000, requests = 6000, lifetime = [100, 2000], volume = 10, volume_shape = 5 }";
    let loads = column(&simulate(&format!("{ONE_CACHE}{keys}")), "server_load");
    for load in &loads[..3] {
        assert_near(*load, 0.11, 0.2);
    }
    assert!(loads[3] > 0.7, "{loads:?}");
}

#[test]
fn each_group_has_its_own_skew_rate_and_favourites() {
    let lab = Lab::new(
        "topology = { kind = 'tree', levels = 2 }
         workload = { objects = 1000, alpha = 0, requests = 4000 }
         cache.capacity = 10
         group = [{ at = '2', alpha = 3, weight = 3 }]",
    );
    let row = lab.rows("s.toml").remove(0);
    let leaves = &row["routers"].as_array().unwrap()[1..];
    assert!(number(&leaves[0], "hit_ratio") > 0.98 && number(&leaves[1], "hit_ratio") < 0.03);
    assert_near(number(&leaves[0], "interests_per_request"), 0.75, 0.04);

    let one_favourite = "--set group.1.alpha=10 --set group.2.at=3 --set group.2.alpha=10 --set workload.requests=50";
    let rows = lab.rows(&format!("s.toml {one_favourite} --set group.2.ranks=[shared,own]"));
    assert_eq!(column(&rows, "server_load"), [0.02, 0.04]);
    assert!(lab.refusal("s.toml --set group.at=1").contains("none of these routers has clients"));
}

#[test]
fn stale_data_is_fetched_again() {
    let trace: String = (0..30).map(|second| format!("{second},a\n")).collect();
    let lab = Lab::new(&format!("{ONE_CACHE}workload = {{ trace = 't.csv', freshness = ['0 s', '2.5 s', '1 h'] }}"));
    let lab = lab.with("t.csv", format!("time,object\n{trace}"));
    for whole in [false, true] {
        let loads = column(&lab.rows(&format!("s.toml --set workload.whole_objects={whole}")), "server_load");
        assert_eq!(loads.iter().map(|load| (load * 30.0).round()).collect::<Vec<_>>(), [30.0, 10.0, 1.0]);
    }
}

#[test]
fn a_budget_is_shared_out_in_full() {
    let lab = Lab::new(&format!("{TREE}cache.budget = '12%'"));
    let capacities = |settings: &str| {
        column(lab.rows(&format!("s.toml {settings}"))[0]["routers"].as_array().unwrap(), "cache_capacity")
    };
    assert_eq!(capacities(""), [18.0, 17.0, 17.0, 17.0, 17.0, 17.0, 17.0]);
    assert_eq!(capacities("--set cache.spread=degree"), [20.0, 30.0, 30.0, 10.0, 10.0, 10.0, 10.0]);
    assert_eq!(capacities("--set cache.spread=betweenness"), [40.0, 40.0, 40.0, 0.0, 0.0, 0.0, 0.0]);
    let overrides = "--set router.1.at=1 --set router.1.capacity=5 --set router.2.at=leaves --set router.2.scale=2";
    assert_eq!(capacities(&format!("{overrides} --set workload.chunks=2")), [5.0, 24.0, 24.0, 48.0, 48.0, 48.0, 48.0]);
}

#[test]
fn a_budget_for_whole_objects_is_a_share_of_their_bytes() {
    let keys = "workload = { trace = 't.csv', whole_objects = true }\ncache.budget = [0.2, 1]";
    let lab = Lab::new(&format!("{ONE_CACHE}{keys}")).with("t.csv", "object,size\na,100\nb,900\na,100\nb,900\n");
    assert_eq!(column(&lab.rows("s.toml"), "byte_hit_ratio"), [0.05, 0.5]);
}

#[test]
fn keys_that_cannot_go_together_are_refused() {
    let lab = Lab::new(TREE);
    for (settings, expected) in [
        ("workload.churn=10 workload.lifetime=10", "in one way only"),
        ("workload.volume=10", "workload.lifetime is not set"),
        ("workload.lifetime=1e12", "at most 5000000 times"),
        ("workload.lifetime=10 cache.admission=ideal_blind", "needs ranks"),
        ("workload.lifetime=10 group.at=leaves", "needs ranks"),
        ("workload.churn=1 workload.objects=1e12 workload.requests=1e6", "10^15 objects"),
        ("workload.freshness=1s forwarding.strategy=inrr", "takes every copy as fresh"),
        ("workload.freshness=10us", "whole milliseconds"),
        ("cache.spread=degree", "cache.budget is not set"),
        ("cache.budget=1MB", "a share of the catalog"),
    ] {
        let error = lab.refusal(&format!("s.toml --set {}", settings.replace(' ', " --set ")));
        assert!(error.contains(expected), "{settings}: {error}");
    }
}
