//! What earlier releases read and wrote still opens whole, and a seed still gives their results.
//!
//! The folder of a release has its `config/`, files that use every key, and what its own binary printed for them:
//!
//! | File | Output of |
//! |---|---|
//! | `checks.txt` | `namefwd check`, for each file of `config/` |
//! | `every-key.runs.json` | `namefwd sim every-key.toml --shard 1/1` |
//! | `every-key.rows.json` | `namefwd sim every-key.toml --merge every-key.runs.json --json` |
//! | `policies.csv` | `namefwd sim policies.toml --csv`, with the `--metrics` of its header |
//!
//! `keys/` has key files of each type as `namefwd key` wrote them, their root's certificate, and a file of rules.
//! `disk-N` is a disk cache of format N, as `disk.rs` describes it.

#[path = "../support/mod.rs"]
pub mod support;

mod disk;

use std::path::{Path, PathBuf};

use serde_json::Value;

const RELEASES: [&str; 1] = ["0.1.0"];

fn folder(release: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(release)
}

fn read(release: &str, file: &str) -> String {
    std::fs::read_to_string(folder(release).join(file)).unwrap()
}

fn output(release: &str, arguments: &[&str]) -> String {
    support::run(support::namefwd(arguments).current_dir(folder(release))).success()
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// Asserts that `current` has every value of `released` in the same place. It may have more fields.
fn assert_includes(current: &Value, released: &Value, path: &str) {
    match released {
        Value::Object(fields) => {
            for (key, value) in fields {
                assert_includes(&current[key], value, &format!("{path}.{key}"));
            }
        }
        Value::Array(items) => {
            assert_eq!(current.as_array().map(Vec::len), Some(items.len()), "{path}");
            for (index, item) in items.iter().enumerate() {
                assert_includes(&current[index], item, &format!("{path}[{index}]"));
            }
        }
        _ => assert_eq!(current, released, "{path}"),
    }
}

#[test]
fn released_configs_and_scenarios_open_with_all_their_parts() {
    for release in RELEASES {
        let checks = read(release, "checks.txt");
        assert!(checks.lines().count() > 20);
        for summary in checks.lines() {
            let (file, _) = summary.split_once(": ").unwrap();
            assert_eq!(output(release, &["check", file]).trim_end(), summary);
        }
    }
}

#[test]
fn stored_runs_merge_to_the_released_rows() {
    for release in RELEASES {
        let merged = output(release, &["sim", "every-key.toml", "--merge", "every-key.runs.json", "--json"]);
        assert_includes(&json(&merged), &json(&read(release, "every-key.rows.json")), release);
    }
}

#[test]
fn every_key_of_a_released_scenario_keeps_its_effect() {
    for release in RELEASES {
        let mut released = json(&read(release, "every-key.rows.json"));
        for row in released.as_array_mut().unwrap() {
            row.as_object_mut().unwrap().retain(|field, _| !field.starts_with("requests_per_second"));
        }
        assert_includes(&json(&output(release, &["sim", "every-key.toml", "--json"])), &released, release);
    }
}

/// A commit that corrects a policy replaces that policy's row, and says why.
#[test]
fn a_seed_gives_the_released_results_for_each_policy() {
    for release in RELEASES {
        let released = read(release, "policies.csv");
        let (_, metrics) = released.lines().next().unwrap().split_once("replacement,").unwrap();
        let current = output(release, &["sim", "policies.toml", "--csv", "--metrics", metrics]);
        assert_eq!(current.lines().count(), released.lines().count());
        let changed: Vec<_> = current.lines().zip(released.lines()).filter(|(now, then)| now != then).collect();
        assert!(changed.is_empty(), "these rows, now and as released, differ: {changed:#?}");
    }
}

#[test]
fn stored_keys_sign_what_their_stored_root_and_rules_verify() {
    let router = support::Router::start("");
    for kind in ["ecdsa", "ed25519"] {
        let (name, key) = (format!("/sample/{kind}/file"), folder("keys").join(format!("{kind}.key")));
        let mut producer = support::Process::spawn(router.namefwd(&["put", &name, "-", "--key"]).arg(key));
        producer.wait_for("serving");
        for trust in ["root.cert", "rules.conf"] {
            support::run(router.namefwd(&["get", &name, "--trust"]).arg(folder("keys").join(trust))).success();
        }
    }
}
