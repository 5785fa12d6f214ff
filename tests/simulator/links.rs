//! Clients cope with slow and lossy links.

use crate::command::{Lab, assert_near, column, number};

const BOTTLENECK: &str = r#"
    topology = { kind = "line", routers = 2, delay = "5 ms" }
    repository.rate = "8 Mb/s"
    workload = { objects = 1e9, alpha = 0, chunks = 500, chunk_size = "8 kB", rate = 0.001, requests = 4 }
    clients.timeout = "200 ms"
    cache.capacity = 0
"#;

#[test]
fn a_window_fills_the_link_that_one_interest_at_a_time_cannot() {
    let times = column(&Lab::new(BOTTLENECK).rows("s.toml --set clients.window=[1,8,aimd]"), "delivery_time");
    assert_near(times[0], 500.0 * (0.020 + 0.008), 0.01);
    assert_near(times[1], 4.0, 0.02);
    assert_near(times[2], 4.0, 0.03);
}

#[test]
fn a_short_queue_drops_and_the_window_gives_way() {
    let rows = Lab::new(BOTTLENECK).rows("s.toml --set repository.queue=10 --set clients.window=[aimd,100]");
    let drops = column(&rows, "drops_per_request");
    assert!(drops[0] > 0.0 && drops[0] < drops[1] / 2.0, "{drops:?}");
    assert_eq!(number(&rows[0], "failed_requests"), 0.0);
}

#[test]
fn lost_packets_are_asked_for_again() {
    let row = Lab::new(BOTTLENECK).rows("s.toml --set repository.loss=0.1").remove(0);
    assert_eq!(number(&row, "failed_requests"), 0.0);
    assert_near(number(&row, "retransmissions_per_request"), 500.0 * (1.0 / 0.81 - 1.0), 0.1);
}

#[test]
fn requests_over_a_dead_link_fail_and_the_run_ends() {
    let row = Lab::new(BOTTLENECK).rows("s.toml --set repository.loss=1 --set clients.retries=3").remove(0);
    assert_eq!(["failed_requests", "retransmissions_per_request"].map(|metric| number(&row, metric)), [1.0, 3.0]);
    assert!(row.get("distance").is_none());
}

#[test]
fn the_second_copy_follows_its_whole_path() {
    // From b the shortest way joins the first path at a, and the disjoint way goes round by c and d.
    let scenario = "topology.path = 'g.txt'\nclients.at = 's'\nrepository = [{ at = 't', local = true }]\n\
                    workload.requests = 1\nforwarding.strategy = 'parallel'";
    let row = Lab::new(scenario).with("g.txt", "t a\na s\ns b\nb a\nb c\nc d\nd t\n").rows("s.toml").remove(0);
    let used = row["links"].as_array().unwrap().iter().filter(|link| number(link, "interests_per_request") > 0.0);
    let mut used: Vec<_> = used.map(|link| ["from", "to"].map(|end| link[end].as_str().unwrap()).concat()).collect();
    used.sort();
    assert_eq!(used, ["at", "bc", "cd", "dt", "sa", "sb"]);
}
