//! Events, liveness, and the strategies that get round a fault.

use serde_json::Value;

use crate::command::{Lab, assert_near, column, number};

fn with_events(arguments: &str, events: &[&str]) -> Vec<Value> {
    let lab = Lab::new("");
    let mut command = lab.command(&format!("{arguments} --json"));
    let output = command.args(events.iter().flat_map(|event| ["--event", event])).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn slices(row: &Value, metric: &str) -> Vec<f64> {
    column(row["slices"].as_array().unwrap(), metric)
}

#[test]
fn failover_gets_round_any_fault_on_the_ring_and_comes_back() {
    let arguments = "ring --quick --set cache.capacity=0 --set clients.retries=0 --set forwarding.strategy=failover";
    for (fault, repair) in [("cut A B", "mend A B"), ("cut C B", "mend b c"), ("stop B", "start B")] {
        let row = &with_events(arguments, &[&format!("20%: {fault}"), &format!("12s: {repair}")])[0];
        assert_eq!([number(row, "failed_requests"), number(row, "faces_down")], [0.0, 2.0], "{fault}");
        // The repository is one link beyond C.
        let distance = slices(row, "distance");
        assert_eq!([distance[0], distance[4], distance[9]], [3.0, 4.0, 3.0], "{fault}: {distance:?}");
    }
}

#[test]
fn best_route_gets_round_a_cut_first_link_only_with_liveness() {
    let arguments = "ring --quick --set clients.retries=0 --set forwarding.strategy=best-route";
    let rows = with_events(&format!("{arguments} --set forwarding.liveness=[true,false]"), &["0s: cut A B"]);
    let failed = column(&rows, "failed_requests");
    assert!(failed[0] < 0.1 && failed[1] > 0.5, "{failed:?}");
}

#[test]
fn no_face_goes_down_in_an_hour_of_five_percent_loss() {
    let workload = "--set workload.rate=0.5 --set workload.warmup=0 --set workload.requests=1900";
    let arguments = format!("ring {workload} --set topology.loss=0.05 --set forwarding.liveness=true");
    let rows = with_events(&format!("{arguments} --set forwarding.strategy=failover"), &[]);
    assert!(number(&rows[0], "drops_per_request") > 0.1);
    assert_eq!([number(&rows[0], "faces_down"), number(&rows[0], "failed_requests")], [0.0, 0.0]);
}

#[test]
fn checks_are_in_no_metric() {
    let rows =
        with_events("ring --quick --set forwarding.strategy=failover --set forwarding.liveness=[true,false]", &[]);
    for metric in ["distance", "interests_per_request", "nacks_per_request", "router_hit_ratio"] {
        assert_eq!(number(&rows[0], metric), number(&rows[1], metric), "{metric}");
    }
}

#[test]
fn an_event_that_names_nothing_is_refused() {
    let output = Lab::new("").command("ring --quick").args(["--event", "1s: cut A C"]).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("with a link between them"));
}

#[test]
fn an_event_after_the_last_request_draws_one_warning() {
    let events = ["--event", "5s: cut B C", "--event", "60s: mend B C"];
    let output = Lab::new("").command("ring --quick").args(events).output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && stderr.contains("mend B C\" comes too late"), "{stderr}");
    assert_eq!(stderr.matches("too late").count(), 1, "{stderr}");
}

#[test]
fn eight_hash_routing_caches_are_one_of_eight_times_the_size() {
    let lab = Lab::new(
        "topology = { kind = 'grid', rows = 2, columns = 4 }
         workload = { objects = 5000, alpha = 0.9, warmup = 2000, requests = 4000 }
         cache = { capacity = 50, admission = 'lce', replacement = 'lru' }
         forwarding.strategy = 'hash-route'",
    )
    .with(
        "one.toml",
        "topology = { kind = 'line', routers = 1 }
         workload = { objects = 5000, alpha = 0.9, warmup = 2000, requests = 4000 }
         cache = { capacity = 400, admission = 'lce', replacement = 'lru' }",
    );
    let (eight, one) = (&lab.rows("s.toml")[0], &lab.rows("one.toml")[0]);
    assert_near(number(eight, "server_load"), number(one, "server_load"), 0.03);
    assert_eq!([number(eight, "cache_diversity"), number(eight, "retransmissions_per_request")], [1.0, 0.0]);
}

#[test]
fn stopping_a_member_loses_no_request() {
    let lab = Lab::new(include_str!("../../config/scenarios/hash-route.toml"));
    let mut command = lab.command("s.toml --json --set workload.alpha=1 --set workload.warmup=1000");
    command.args(["--set", "workload.requests=3000", "--set", "clients.timeout=3s", "--case", "Eight small caches"]);
    let output = command.args(["--event", "30%: stop 5", "--event", "70%: start 5"]).output().unwrap();
    let row = &serde_json::from_slice::<Vec<Value>>(&output.stdout).unwrap()[0];
    assert_eq!(["faces_down", "retransmissions_per_request"].map(|metric| number(row, metric)), [1.0, 0.0]);
}
