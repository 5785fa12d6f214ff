//! Testbeds in network namespaces.

use std::process::Command;

use serde_json::Value;

use crate::rig::{Rig, TREE, has_namespaces, number, output, rows};
use crate::support::{self, Process, wait_until};

/// Two ways from `s` to `t`, and no cache.
const DIAMOND: &str = "topology.kind = 'links'
    link = [{ between = ['s', 'a'] }, { between = ['s', 'b'] }, { between = ['a', 't'] }, { between = ['b', 't'] }]
    repository.at = 't'
    clients = { at = 's', timeout = '30 ms', retries = 100 }
    workload = { requests = 60, alpha = 0 }
    cache.capacity = 0
    forwarding.strategy = 'spr'";

fn link<'a>(row: &'a Value, from: &str, to: &str) -> &'a Value {
    row["links"].as_array().unwrap().iter().find(|link| link["from"] == from && link["to"] == to).unwrap()
}

#[test]
fn a_tree_gives_the_simulators_distance_over_udp_and_ethernet() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(TREE);
    for link in ["udp", "ethernet"] {
        let measured =
            rows(rig.run(&format!("testbed run s.toml --name NAME --link {link} --concurrency 1 --json --report out")));
        rig.assert_agrees_with_simulator(&measured, "");
        rig.assert_nothing_is_left();
    }
    assert!(std::fs::read_to_string(rig.path("out/index.html")).unwrap().contains("namespaces, over Ethernet"));
}

#[test]
fn prices_and_a_clients_link_count_as_in_the_simulator() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(
        "topology = { kind = 'line', routers = 2 }
         repository = [{ price = 1 }, { price = 10 }, { at = '2', local = true }]
         clients = { delay = '1 ms', window = 2 }
         workload = { objects = 50, chunks = 3, requests = 100 }
         cache.capacity = 15",
    );
    let measured = rows(rig.run("testbed run s.toml --name NAME --concurrency 1 --json"));
    let simulated = rows(rig.run("sim s.toml --json"));
    for metric in ["distance", "hit_ratio", "cost_fraction"] {
        assert!((number(&measured[0], metric) / number(&simulated[0], metric) - 1.0).abs() < 0.01, "{metric}");
    }
}

#[test]
fn clients_take_only_fresh_data() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(
        "topology = { kind = 'line', routers = 1 }
         workload = { objects = 1, requests = 20, freshness = ['0 ms', '1 h'] }",
    );
    let measured = rows(rig.run("testbed run s.toml --name NAME --concurrency 1 --json"));
    assert_eq!([0, 1].map(|row| number(&measured[row], "server_load")), [1.0, 0.05]);
}

#[test]
fn a_link_carries_no_more_than_its_rate() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(
        "topology = { kind = 'line', routers = 2, rate = '2 Mb/s' }
         workload = { requests = 1, chunks = 250, rate = 1000 }
         clients.window = 20",
    );
    let finished = rig.run("testbed run s.toml --name NAME --json");
    let says_no_delay = finished.stderr.contains("no netem, so links have no delay or loss");
    let has_netem =
        support::Namespace::new().unwrap().command("tc").args("qdisc add dev lo root netem".split(' ')).output();
    assert_eq!(says_no_delay, !has_netem.unwrap().status.success());
    assert!(number(&rows(finished)[0], "delivery_time") > 250.0 * 1024.0 * 8.0 / 2e6);
}

#[test]
fn the_first_request_is_counted_whole_at_the_real_pace() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(
        "topology = { kind = 'line', routers = 12 }
         workload = { requests = 1, chunks = 10, rate = 1000 }
         clients = { window = 10, timeout = '60 s' }",
    );
    let row = &rows(rig.run("testbed run s.toml --name NAME --pace real --json"))[0];
    assert_eq!(["interests_per_request", "data_per_request"].map(|metric| number(row, metric)), [120.0; 2]);
}

#[test]
fn traffic_goes_round_a_cut_link_and_a_stopped_router() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(DIAMOND);
    for event in ["0%: cut a t", "0%: stop a"] {
        let row = &rows(support::run(rig.command("testbed run s.toml --name NAME --json --event").arg(event)))[0];
        assert_eq!(number(link(row, "a", "s"), "data_per_request"), 0.0, "{event}");
        assert!(number(link(row, "b", "s"), "data_per_request") >= 1.0, "{event}");
        assert_eq!(number(row, "failed_requests"), 0.0, "{event}");
    }
}

#[test]
fn built_in_routing_takes_the_place_of_static_routes_and_follows_a_cut() {
    if !has_namespaces() {
        return;
    }
    // The scenario's own routes know only the short way.
    let rig = Rig::new(
        "topology.kind = 'links'
         link = [{ between = ['s', 't'] }, { between = ['s', 'a'] }, { between = ['a', 'b'] }, { between = ['b', 't'] }]
         repository.at = 't'
         clients = { at = 's', timeout = '100 ms', retries = 500 }
         workload = { requests = 60, alpha = 0 }
         cache.capacity = 0",
    );
    let mut run = rig.command("testbed run s.toml --name NAME --json --routing dv");
    let row = &rows(support::run(run.args(["--event", "0%: cut s t"])))[0];
    assert!(number(link(row, "a", "s"), "data_per_request") >= 0.9, "{row}");
    assert_eq!(number(row, "failed_requests"), 0.0);
    std::fs::write(rig.path("line.toml"), "topology = { kind = 'line', routers = 16 }").unwrap();
    assert!(rig.run("testbed up line.toml --name NAME --routing dv").failure(2).contains("ndn-dv reaches 15 hops"));
}

#[test]
fn requests_outlast_the_restart_of_their_only_router_and_its_counts_are_kept() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(DIAMOND);
    let mut run = rig.command("testbed run s.toml --name NAME --json --concurrency 1");
    let row = &rows(support::run(run.args(["--event", "50%: stop s", "--event", "50%: start s"])))[0];
    assert_eq!(number(row, "failed_requests"), 0.0);
    assert!(number(&row["routers"][0], "data_per_request") >= 1.0, "{row}");
}

#[test]
fn a_testbed_that_is_up_can_be_used_changed_driven_and_removed() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(TREE);
    let table = rig.run("testbed up s.toml --name NAME").success();
    assert!(rig.run("testbed up s.toml --name NAME").failure(1).contains("is already there"));
    let transport = |id: &str| table.split_whitespace().find(|word| word.ends_with(&format!("/{id}.sock"))).unwrap();
    let publisher =
        Process::spawn(&mut rig.command(&format!("put /files/s s.toml --transport {}", transport("repository-1"))));
    let get = |options: &str| rig.run(&format!("get /files/s --wait --transport {}{options}", transport("r7")));

    rig.run("testbed change cut 1 3 --name NAME").success();
    get(" --timeout 500ms").failure(1);
    rig.run("testbed change mend 3 1 --name NAME").success();
    assert_eq!(get("").success(), TREE);
    drop(publisher);

    let settings = " --set cache.admission=lce --set cache.capacity=20";
    rig.assert_agrees_with_simulator(
        &rows(rig.run(&format!("testbed drive s.toml --name NAME --concurrency 1 --json{settings}"))),
        settings,
    );
    let other = rig.run("testbed drive s.toml --name NAME --set topology.redundancy=1").failure(1);
    assert!(other.contains("not those of the scenario"), "{other}");

    rig.run("testbed down NAME").success();
    rig.assert_nothing_is_left();
}

#[test]
fn a_restart_that_the_run_did_not_order_is_noted() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(TREE);
    rig.run("testbed up s.toml --name NAME").success();
    let workload = "--pace real --set workload.rate=50 --set workload.warmup=0 --set workload.requests=500";
    let mut drive = Process::spawn(&mut rig.command(&format!("testbed drive s.toml --name NAME {workload}")));
    drive.wait_for("running");
    for change in ["stop 1", "start 1"] {
        rig.run(&format!("testbed change {change} --name NAME")).success();
    }
    let finished = drive.finish();
    let restarts: Vec<_> = finished.stderr.lines().filter(|line| line.contains("restarted")).collect();
    assert!(matches!(restarts[..], [only] if only.contains("\"1\"")), "{}", finished.stderr);
    finished.success();
    rig.run("testbed down NAME").success();
}

#[test]
fn ctrl_c_leaves_nothing_whenever_it_comes() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(TREE);
    for is_starting in [true, false] {
        let mut run = Process::spawn(&mut rig.command("testbed run s.toml --name NAME --set workload.requests=1e7"));
        match is_starting {
            true => wait_until("a namespace is there", || output("ip netns list").contains(&rig.name)),
            false => run.wait_for("running"),
        }
        run.signal("INT");
        assert!(run.finish().failure(1).contains("interrupted"));
        rig.assert_nothing_is_left();
    }
}

#[test]
fn down_removes_what_a_killed_run_has_left() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(TREE);
    let mut run = Process::spawn(&mut rig.command("testbed run s.toml --name NAME --set workload.requests=1e7"));
    run.wait_for("running");
    run.kill();
    assert!(output("ip netns list").contains(&rig.name));
    rig.run("testbed down NAME").success();
    rig.assert_nothing_is_left();
}

#[test]
fn a_failed_start_leaves_nothing_and_spares_what_was_there() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(TREE);
    // With `ip` but no `tc`, it fails once the namespaces are there and a router runs.
    let ip = support::run(Command::new("sh").args(["-c", "command -v ip"])).success();
    std::os::unix::fs::symlink(ip.trim(), rig.path("ip")).unwrap();
    let mut up = rig.command("testbed up s.toml --name NAME --set topology.rate=1Mb/s");
    assert!(support::run(up.env("PATH", rig.path(""))).failure(1).contains("needs the program `tc`"));
    rig.assert_nothing_is_left();

    output(&format!("ip netns add {}.r5", rig.name));
    let refusal = rig.run("testbed up s.toml --name NAME");
    output(&format!("ip netns delete {}.r5", rig.name));
    assert!(refusal.failure(1).contains("is someone else's"));
    rig.assert_nothing_is_left();
}

#[test]
fn what_real_routers_cannot_do_is_refused_before_anything_starts() {
    let rig = Rig::new(TREE);
    for (arguments, cause) in [
        ("--name NAME --set forwarding.strategy=inrr", "only the simulator has"),
        ("--name NAME --set workload.chunk_size=9000", "8500 at most"),
        ("--name NAME --event 1s:stop", "expected `cut A B`"),
        ("--name ../NAME", "cannot name a testbed"),
    ] {
        assert!(rig.run(&format!("testbed run s.toml {arguments}")).failure(2).contains(cause), "{arguments}");
    }
}

#[test]
fn eight_hash_routing_caches_are_one_of_eight_times_the_size_and_outlast_a_member() {
    if !has_namespaces() {
        return;
    }
    let rig = Rig::new(
        "topology = { kind = 'tree', levels = 2, children = 8 }
         workload = { objects = 1000, warmup = 300, requests = 700 }
         clients.at = '1'
         cache = { capacity = 20, admission = 'lce' }
         router = [{ at = '1', capacity = 0 }]
         forwarding.strategy = 'hash-route'",
    );
    let one = &rows(rig.run("sim s.toml --json --set forwarding.strategy=best-route --set router.capacity=160"))[0];
    let mut run = rig.command("testbed run s.toml --name NAME --json --concurrency 1");
    let eight = &rows(support::run(run.args(["--event", "98%: stop 5"])))[0];
    assert_eq!(number(eight, "failed_requests"), 0.0);
    let ratio = number(eight, "server_load") / number(one, "server_load");
    assert!((0.94..1.06).contains(&ratio), "{ratio}");
}
