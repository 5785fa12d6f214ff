//! A container for each node, on one internal Docker network. Everything carries the testbed's own
//! label, and only what has that label is ever started, killed or removed.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use super::Backend;
use crate::lab::testbed::addressing::{Addressing, Framing, Subnet, mac};
use crate::lab::testbed::config::{CONFIGS, SOCKETS};
use crate::lab::testbed::lifecycle::Testbed;
use crate::lab::testbed::{Error, Interrupt, Result, image, tool};

pub(super) struct Containers;

fn docker(arguments: &[&str]) -> Result<String> {
    tool::run(&mut tool::command("docker", arguments))
}

fn label(testbed: &Testbed) -> String {
    format!("namefwd.testbed={}", testbed.record.token)
}

fn network(testbed: &Testbed) -> String {
    format!("namefwd-{}", testbed.record.token)
}

fn own_image(testbed: &Testbed) -> String {
    format!("namefwd-testbed:{}", testbed.record.token)
}

fn container(testbed: &Testbed, node: usize) -> String {
    format!("{}.{}", testbed.name(), testbed.plan().nodes[node].id)
}

/// Runs the Docker command `list`, and returns the ids of the objects that have the testbed's label.
fn labelled_ids(testbed: &Testbed, list: &[&str]) -> Result<Vec<String>> {
    let ids = docker(&[list, &["--quiet", "--filter", &format!("label={}", label(testbed))]].concat())?;
    Ok(ids.lines().map(str::to_owned).collect())
}

/// The id of a node's container.
fn find(testbed: &Testbed, node: usize, even_if_stopped: bool) -> Result<Option<String>> {
    let filter = format!("label=namefwd.node={node}");
    Ok(labelled_ids(testbed, &["ps", &format!("--all={even_if_stopped}"), "--filter", &filter])?.pop())
}

/// Whether `--mac-address` may be given. A new client refuses it with a daemon before API 1.44, and such a daemon
/// derives the same address from the IP address anyway.
fn takes_hardware_address() -> bool {
    static ANSWER: LazyLock<bool> = LazyLock::new(|| {
        let version = docker(&["version", "--format={{.Server.APIVersion}}"]).unwrap_or_default();
        version.trim().strip_prefix("1.").and_then(|minor| minor.parse::<u32>().ok()).is_none_or(|minor| minor >= 44)
    });
    *ANSWER
}

fn create(testbed: &Testbed, node: usize, subnet: Subnet) -> Result {
    let (id, ip) = (&testbed.plan().nodes[node].id, subnet.host(node));
    let mount = |folder: &Path, target: &str| format!("--volume={}:{target}", folder.display());
    let mut run = tool::command("docker", ["run", "--detach", "--pull=never", "--no-healthcheck", "--read-only"]);
    run.args(["--cap-drop=ALL", "--security-opt=no-new-privileges", "--name", &container(testbed, node)]);
    run.args(["--label", &label(testbed), "--label", &format!("namefwd.node={node}")]);
    run.args(["--network", &network(testbed), "--ip", &ip.to_string()]);
    if takes_hardware_address() {
        run.args(["--mac-address", &mac(ip)]);
    }
    run.args([mount(&testbed.sockets(), SOCKETS), mount(&testbed.configs(), &format!("{CONFIGS}:ro"))]);
    run.arg(format!("--env=NDN_CLIENT_TRANSPORT=unix://{SOCKETS}/{id}.sock"));
    if testbed.record.setup.framing == Framing::Ethernet {
        // Docker gives capabilities to root alone.
        run.args(["--user=0", "--cap-add=NET_RAW"]);
    }
    let image = testbed.record.setup.image.clone().unwrap_or_else(|| own_image(testbed));
    tool::run(run.args(["--", &image, "run", "--config", &format!("{CONFIGS}/{id}.toml")])).map(drop)
}

impl Backend for Containers {
    fn check(&self, _: &Testbed) -> Result {
        docker(&["version"]).map(drop)
    }

    fn connect(&self, testbed: &Testbed, interrupt: &Interrupt) -> Result<Addressing> {
        if testbed.record.setup.image.is_none() {
            image::build(&own_image(testbed), &testbed.state_dir.path("image"))?;
        }
        for subnet in Subnet::candidates(&testbed.record.token) {
            interrupt.check()?;
            // With no address on the bridge, the host gains no route.
            let options = ["--internal", "--opt=com.docker.network.bridge.inhibit_ipv4=true"];
            let names = ["--subnet", &subnet.to_string(), "--label", &label(testbed), &network(testbed)];
            match docker(&[&["network", "create"], &options[..], &names].concat()) {
                Err(error) if error.to_string().contains("overlap") => {}
                outcome => return outcome.map(|_| Addressing::Shared(subnet)),
            }
        }
        Err(Error::Failed("other Docker networks have taken all of 198.18.0.0/15".into()))
    }

    fn sockets(&self, _: &Testbed) -> String {
        SOCKETS.into()
    }

    fn start(&self, testbed: &Testbed, node: usize) -> Result {
        match (find(testbed, node, true)?, &testbed.record.addressing) {
            (Some(id), _) => docker(&["start", &id]).map(drop),
            (None, Some(Addressing::Shared(subnet))) => create(testbed, node, *subnet),
            (None, _) => Err(Error::Failed("the testbed has no network".into())),
        }
    }

    fn stop(&self, testbed: &Testbed, node: usize) -> Result {
        if let Some(id) = find(testbed, node, false)? {
            docker(&["kill", &id])?;
        }
        Ok(())
    }

    fn exit_log(&self, testbed: &Testbed, node: usize) -> Option<String> {
        if find(testbed, node, false).ok()?.is_some() {
            return None;
        }
        let log = tool::command("docker", ["logs", "--tail=3", &container(testbed, node)]).output().ok()?;
        Some(tool::log_tail(&String::from_utf8_lossy(&log.stderr)))
    }

    fn tc(&self, testbed: &Testbed, node: usize) -> Result<Option<Command>> {
        let Some(id) = find(testbed, node, false)? else { return Ok(None) };
        let process = docker(&["inspect", "--format={{.State.Pid}}", &id])?;
        Ok(Some(tool::command("nsenter", [&format!("--net=/proc/{}/ns/net", process.trim()), "tc"])))
    }

    fn remove(&self, testbed: &Testbed) -> Result {
        let kinds: [(_, &[&str]); 2] = [
            (labelled_ids(testbed, &["ps", "--all"])?, &["rm", "--force", "--volumes"]),
            (labelled_ids(testbed, &["network", "ls"])?, &["network", "rm"]),
        ];
        for (ids, remove) in kinds.iter().filter(|(ids, _)| !ids.is_empty()) {
            tool::run(tool::command("docker", *remove).args(ids))?;
        }
        if !docker(&["images", "--quiet", &own_image(testbed)])?.is_empty() {
            docker(&["rmi", &own_image(testbed)])?;
        }
        Ok(())
    }
}
