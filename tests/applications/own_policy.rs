//! `examples/own_policy.rs`: a policy from outside the crate, by name in the simulator, a router and a testbed.

use std::process::Command;

use serde_json::Value;

use crate::support::{App, Namespace, Process, data, example, interest, run, wait_until};

const LINE: &str = "topology = { kind = 'line', routers = 3 }
    repository = [{ local = true }]
    workload = { objects = 5, alpha = 0, warmup = 100, requests = 50 }
    cache.admission = ['spaced(links=1)', 'spaced(links=2)', 'spaced(links=4)']";

/// The mean distance of each row of `program ARGUMENTS`, run on [`LINE`].
fn distances(program: &str, folder: &tempfile::TempDir, arguments: &[&str]) -> Vec<f64> {
    std::fs::write(folder.path().join("line.toml"), LINE).unwrap();
    let printed =
        run(Command::new(program).current_dir(folder).args(arguments).args(["line.toml", "--json"])).success();
    let rows: Vec<Value> = serde_json::from_str(&printed).unwrap();
    rows.iter().map(|row| row["distance"].as_f64().unwrap()).collect()
}

#[test]
fn it_is_listed_simulated_and_reported() {
    let Some(program) = example("own_policy") else { return };
    assert!(include_str!("../../examples/own_policy.rs").lines().count() < 80);
    assert!(run(Command::new(&program).arg("policies")).success().contains("links=2"));
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(distances(&program, &folder, &["sim", "--report", "out"]), [0.0, 1.0, 2.0]);
    assert!(std::fs::read_to_string(folder.path().join("out/index.html")).unwrap().contains("spaced"));
}

#[test]
fn a_testbeds_routers_have_it() {
    let (Some(program), Some(_)) = (example("own_policy"), Namespace::new()) else { return };
    let name = format!("test-{:08x}", rand::random::<u32>());
    let arguments = ["testbed", "run", "--name", &name, "--concurrency", "1", "--set", "cache.admission=spaced"];
    assert_eq!(distances(&program, &tempfile::tempdir().unwrap(), &arguments), [1.0]);
}

#[test]
fn a_router_takes_it_from_its_config() {
    let Some(program) = example("own_policy") else { return };
    let folder = tempfile::tempdir().unwrap();
    let (socket, config) = (folder.path().join("nfd.sock"), folder.path().join("router.toml"));
    let text = format!("listen = {{ unix = {socket:?}, udp = [], tcp = [] }}\ncache.admission = 'spaced(links=1)'");
    std::fs::write(&config, text).unwrap();
    let mut router = Process::spawn(Command::new(&program).args(["run", "--config"]).arg(&config));
    router.wait_for("ready");
    wait_until("the router listens", || socket.exists());
    let (mut producer, mut consumer) = (App::unix(&socket), App::unix(&socket));
    producer.register("/own");
    for content in [b"first ", b"second"] {
        consumer.send(&interest("/own/a"));
        producer.receive();
        producer.send(&data("/own/a", content));
        consumer.receive();
    }
    consumer.send(&interest("/own/a"));
    assert_eq!(consumer.receive().data().content(), b"second", "it is kept when it passes for the second time");
}
