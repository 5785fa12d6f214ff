//! The simulator agrees with what can be calculated.

use crate::command::{assert_near, column, number, simulate};

/// Che's approximation of the hit ratio. `present` is the probability that an object is in the
/// cache, given how many requests for it fall within the cache's characteristic time.
fn che(objects: u32, alpha: f64, plateau: f64, capacity: f64, present: fn(f64) -> f64) -> f64 {
    let weights: Vec<f64> = (1..=objects).map(|rank| (f64::from(rank) + plateau).powf(-alpha)).collect();
    let (mut low, mut high) = (0.0, 1e9);
    for _ in 0..60 {
        let time = (low + high) / 2.0;
        let held: f64 = weights.iter().map(|weight| present(weight * time)).sum();
        *if held < capacity { &mut low } else { &mut high } = time;
    }
    weights.iter().map(|weight| weight * present(weight * low)).sum::<f64>() / weights.iter().sum::<f64>()
}

#[test]
fn one_cache_follows_ches_approximation() {
    let rows = simulate(
        r#"
        topology = { kind = "line", routers = 1 }
        workload = { objects = 2000, warmup = 2000, requests = 100_000 }
        cache = { capacity = 200, replacement = ["lru", "fifo"] }
        case = [{ name = "Zipf", workload.alpha = [0.8] }, { name = "plateau", workload = { alpha = [1.2], plateau = [10] } }]
        "#,
    );
    assert_eq!(rows.len(), 4);
    for row in rows {
        let [alpha, plateau] =
            ["workload.alpha", "workload.plateau"].map(|key| row["parameters"][key].as_f64().unwrap_or(0.0));
        let present: fn(f64) -> f64 =
            if row["replacement"] == "lru" { |n| 1.0 - (-n).exp() } else { |n| n / (1.0 + n) };
        assert_near(number(&row, "hit_ratio"), che(2000, alpha, plateau, 200.0, present), 0.02);
    }
}

#[test]
fn without_caches_the_distance_is_that_to_the_repository() {
    let rows = simulate(
        r#"
        topology = { kind = ["tree", "grid", "torus", "fat-tree", "line"], levels = 6, rows = 10, columns = 10, pods = 4 }
        workload.requests = 2000
        cache.admission = "never"
        forwarding.strategy = "spr"
        "#,
    );
    for (distance, expected) in column(&rows, "distance").into_iter().zip([6.0, 10.0, 6.0, 3.0, 6.0]) {
        assert_near(distance, expected, 0.03);
    }
}

#[test]
fn a_loaded_link_delays_as_an_m_d_1_queue() {
    let rows = simulate(
        r#"
        topology = { kind = "line", routers = 1 }
        repository = { rate = "80 Mb/s", delay = "0 ms" }
        workload = { objects = 1e9, alpha = 0, chunk_size = "1 MB", rate = 5, requests = 25_000 }
        clients.timeout = "1 min"
        cache.capacity = 0
        "#,
    );
    // Sending takes 0.1 s, and at half load the wait is half of that.
    assert_near(number(&rows[0], "delivery_time"), 0.15, 0.02);
    assert_near(number(&rows[0], "utilisation"), 0.5, 0.02);
}

#[test]
fn geometric_sizes_have_their_mean() {
    let rows = simulate(
        r#"
        topology = { kind = "line", routers = 1 }
        workload = { objects = 1e9, alpha = 0, chunks = 5, sizes = "geometric", requests = 6000 }
        cache.capacity = 0
        "#,
    );
    assert_near(number(&rows[0], "data_per_request"), 5.0, 0.03);
    assert_near(number(&rows[0], "delivery_time_deviation"), 0.002 * 20_f64.sqrt(), 0.06);
}

#[test]
fn a_shuffle_costs_a_slow_cache_its_hits_until_it_has_learnt_again() {
    let rows = simulate(
        r#"
        topology = { kind = "line", routers = 1 }
        workload = { objects = 2000, warmup = 9500, requests = 10_000, shuffle_every = 10_000 }
        cache = { capacity = 20, admission = "fix(p=0.01)" }
        run.slices = 20
        "#,
    );
    let hits = column(rows[0]["slices"].as_array().unwrap(), "hit_ratio");
    assert!(hits[0] > 0.3 && hits[1] < 0.2 && hits[19] > 0.3, "{hits:?}");
}
