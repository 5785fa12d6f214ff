//! `namefwd testbed export`, against the schemas of Compose and Kubernetes.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::rig::Rig;
use crate::support;

const AWKWARD: &str = r#"topology = { kind = "file", path = "net.csv" }
    repository = [{ price = 0 }, { price = 2.5 }]
    cache.admission = ["lcd", "coa * fix(p=0.5)"]
    case = [{ name = "${HOME} $(x) \"é\": #", topology.delay = ["1 ms", "2 ms"] }]"#;

const READ_MANIFESTS: &str = "
import json, sys, yaml, kubernetes_validate
documents = list(yaml.safe_load_all(open(sys.argv[1])))
for document in documents:
    kubernetes_validate.validate(document, '1.35', strict=True)
print(json.dumps(documents))";

fn exported(options: &str) -> Rig {
    let rig = Rig::new(AWKWARD);
    std::fs::write(rig.path("net.csv"), "from,to\nno,São Paulo\nno,1e3\n").unwrap();
    let finished = rig.run(&format!("testbed export s.toml --output out{options}"));
    assert!(finished.stderr.contains("unless the cluster enforces NetworkPolicy"));
    finished.success();
    rig
}

#[test]
fn compose_accepts_the_file_and_the_router_every_config() {
    if !support::has_tools(&["docker-compose"]) {
        return;
    }
    let rig = exported(" --link ethernet");
    let config = support::run(Command::new("docker-compose").arg("config").current_dir(rig.path("out"))).success();
    assert!(config.contains("--case=$${HOME} $$(x)"), "{config}");
    let configs: Vec<_> = std::fs::read_dir(rig.path("out/routers")).unwrap().flatten().collect();
    assert_eq!(configs.len(), 5);
    for config in configs {
        support::run(rig.command("check").arg(config.path())).success();
    }
    assert!(rig.run("testbed export s.toml --output out").failure(2).contains("not an empty folder"));
}

#[test]
fn the_manifests_meet_the_schemas_and_their_configs_and_workload_load() {
    let Some(python) = support::python() else { return };
    let rig = exported("");
    let json = support::run(Command::new(python).args(["-c", READ_MANIFESTS]).arg(rig.path("out/kubernetes.yaml")));
    let documents: Vec<Value> = serde_json::from_str(&json.success()).unwrap();
    assert_eq!(documents.iter().filter(|document| document["kind"] == "Deployment").count(), 5 + 1);
    for config in documents.iter().filter_map(|document| document["data"]["router.toml"].as_str()) {
        std::fs::write(rig.path("router.toml"), config).unwrap();
        rig.run("check router.toml").success();
    }

    // With the original files gone, the workload's choice of combinations is given to the simulator.
    std::fs::remove_file(rig.path("net.csv")).unwrap();
    let arguments = documents.last().unwrap()["spec"]["template"]["spec"]["containers"][0]["args"].as_array().unwrap();
    let choice = arguments.iter().map(|word| word.as_str().unwrap().replace("$$", "$").replace("/scenario/", "out/"));
    let choice = choice.filter(|word| ["out/", "--set", "--case"].iter().any(|start| word.starts_with(start)));
    let csv = support::run(rig.command("sim --csv --set workload.requests=10").args(choice)).success();
    assert_eq!(csv.lines().count(), 1 + 2, "{csv}");
}

#[test]
fn the_ready_testbeds_are_what_export_writes_today() {
    for name in ["line", "provider", "grid"] {
        let (rig, ready) = (Rig::new(""), Path::new(env!("CARGO_MANIFEST_DIR")).join("docker").join(name));
        let mut export = rig.command("testbed export --format compose --pace real --output out");
        support::run(export.arg(ready.join(format!("{name}.toml")))).success();
        support::run(Command::new("diff").arg("--recursive").arg(rig.path("out")).arg(ready)).success();
    }
}
