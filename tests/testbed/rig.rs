//! A scenario in a folder of its own, and a testbed name that no one else uses.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{self, Finished, Namespace};

/// Seven routers, and few enough requests for a test.
pub const TREE: &str = "topology = { kind = 'tree', levels = 3 }
    workload = { objects = 300, warmup = 100, requests = 400 }
    cache = { capacity = 10, admission = 'lcd' }
    forwarding.strategy = 'spr'";

/// Removes its testbed when it is dropped.
pub struct Rig {
    pub name: String,
    folder: TempDir,
}

pub fn has_namespaces() -> bool {
    Namespace::new().is_some()
}

pub fn has_docker() -> bool {
    if !support::has_tools(&["docker"]) {
        return false;
    }
    let is_running = support::run(Command::new("docker").arg("version")).code == Some(0);
    if !is_running {
        support::skip("a Docker daemon that this user may use");
    }
    is_running
}

/// `line` is a program and its arguments, separated by spaces.
#[track_caller]
pub fn output(line: &str) -> String {
    let mut words = line.split(' ');
    support::run(Command::new(words.next().unwrap()).args(words)).success()
}

#[track_caller]
pub fn number(row: &Value, metric: &str) -> f64 {
    row[metric].as_f64().unwrap_or_else(|| panic!("no {metric} in {row}"))
}

#[track_caller]
pub fn rows(finished: Finished) -> Vec<Value> {
    serde_json::from_str(&finished.success()).unwrap()
}

impl Rig {
    pub fn new(scenario: &str) -> Self {
        let rig = Self { name: format!("test-{:08x}", rand::random::<u32>()), folder: TempDir::new().unwrap() };
        std::fs::write(rig.path("s.toml"), scenario).unwrap();
        rig
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `namefwd` with arguments that are separated by spaces. `NAME` stands for the testbed's name.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = support::namefwd(&arguments.replace("NAME", &self.name).split(' ').collect::<Vec<_>>());
        command.current_dir(&self.folder);
        command
    }

    pub fn run(&self, arguments: &str) -> Finished {
        support::run(&mut self.command(arguments))
    }

    /// So short a run agrees only if its requests do not overlap, that is with `--concurrency 1`.
    #[track_caller]
    pub fn assert_agrees_with_simulator(&self, measured: &[Value], settings: &str) {
        let simulated = rows(self.run(&format!("sim s.toml --json{settings}")));
        assert_eq!(measured.len(), simulated.len());
        for (measured, simulated) in measured.iter().zip(&simulated) {
            assert_eq!(measured["admission"], simulated["admission"]);
            for (metric, tolerance) in [("distance", 0.03), ("server_load", 0.05), ("evictions_per_request", 0.1)] {
                let (found, expected) = (number(measured, metric), number(simulated, metric));
                assert!((found - expected).abs() <= tolerance * expected, "{metric}: {found}, not {expected}");
            }
            assert_eq!(number(measured, "failed_requests"), 0.0);
        }
    }

    /// Looks for its folder, its namespaces and its processes.
    #[track_caller]
    pub fn assert_nothing_is_left(&self) {
        assert!(!Path::new("/run/namefwd-testbed").join(&self.name).exists());
        assert!(!output("ip netns list").contains(&self.name));
        for process in std::fs::read_dir("/proc").unwrap().flatten() {
            let arguments = std::fs::read_to_string(process.path().join("cmdline")).unwrap_or_default();
            assert!(!arguments.contains(&format!("/{}/", self.name)), "{arguments} still runs");
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let _ = self.command("testbed down NAME").output();
    }
}
