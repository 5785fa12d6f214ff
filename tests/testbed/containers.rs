//! Testbeds in Docker.

use std::process::Command;

use crate::rig::{Rig, TREE, has_docker, has_namespaces, number, output, rows};
use crate::support::Finished;

/// On a busy host, building an image takes longer than tests otherwise wait.
fn run_patiently(command: &mut Command) -> Finished {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Finished { code: output.status.code(), stdout, stderr }
}

#[track_caller]
fn assert_docker_has_nothing_left(rig: &Rig) {
    for list in ["ps --all", "network ls", "images"] {
        assert!(!output(&format!("docker {list}")).contains(&rig.name), "{list}");
    }
    rig.assert_nothing_is_left();
}

#[test]
fn a_link_between_containers_keeps_its_rate_after_a_restart_and_a_cut() {
    if !has_docker() || !has_namespaces() {
        return;
    }
    let rig = Rig::new(
        "topology = { kind = 'line', routers = 1, rate = '2 Mb/s' }
         workload = { requests = 1, chunks = 250 }
         clients.window = 20",
    );
    let mut run = rig.command("testbed run s.toml --name NAME --backend docker --link ethernet --pace fast --json");
    for change in ["cut 1 repository 1", "stop repository 1", "start repository 1", "mend 1 repository 1"] {
        run.args(["--event", &format!("0%: {change}")]);
    }
    let row = &rows(run_patiently(&mut run))[0];
    assert_eq!(number(row, "failed_requests"), 0.0);
    assert!(number(row, "distance") >= 1.0 && number(row, "hit_ratio") < 0.1, "{row}");
    assert!(number(row, "delivery_time") > 250.0 * 1024.0 * 8.0 / 2e6);
    assert_docker_has_nothing_left(&rig);
}

#[test]
fn a_missing_image_fails_the_start_and_leaves_nothing() {
    if !has_docker() {
        return;
    }
    let rig = Rig::new(TREE);
    assert!(
        rig.run("testbed up s.toml --name NAME --backend docker --image NAME").failure(1).contains("No such image")
    );
    assert_docker_has_nothing_left(&rig);
}
