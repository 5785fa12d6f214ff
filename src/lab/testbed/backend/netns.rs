//! A named network namespace for each node, and a veth pair for each link. Interfaces are made inside
//! the namespaces, so the host's own network is never changed.

use std::path::Path;
use std::process::Command;

use super::Backend;
use crate::lab::testbed::addressing::{Addressing, mac};
use crate::lab::testbed::lifecycle::Testbed;
use crate::lab::testbed::plan::Port;
use crate::lab::testbed::{Error, Interrupt, Result, image, tool};
use crate::sys::account;

pub(super) struct Namespaces;

fn namespace(testbed: &Testbed, node: usize) -> String {
    format!("{}.{}", testbed.name(), testbed.plan().nodes[node].id)
}

/// The testbed's namespaces that exist.
fn present(testbed: &Testbed) -> impl Iterator<Item = String> {
    let all = (0..testbed.plan().nodes.len()).map(|node| namespace(testbed, node));
    all.filter(|name| Path::new("/var/run/netns").join(name).exists())
}

fn ip(options: &[&str], lines: impl Iterator<Item = String>) -> Result {
    let script: String = lines.map(|line| line + "\n").collect();
    tool::run_with_input(tool::command("ip", options).args(["-batch", "-"]), &script).map(drop)
}

impl Backend for Namespaces {
    fn check(&self, testbed: &Testbed) -> Result {
        if account::user_id() != 0 {
            return Err(Error::Failed("network namespaces need root; use sudo, or --backend docker".into()));
        }
        match present(testbed).next() {
            Some(name) => Err(Error::Failed(format!("the namespace {name} is someone else's; give another --name"))),
            None => Ok(()),
        }
    }

    fn connect(&self, testbed: &Testbed, interrupt: &Interrupt) -> Result<Addressing> {
        let (plan, addressing) = (testbed.plan(), Addressing::PerLink);
        ip(&[], (0..plan.nodes.len()).map(|node| format!("netns add {}", namespace(testbed, node))))?;
        let end = |port: Port| {
            let (device, address) = (addressing.device(port), mac(addressing.ip(plan, port)));
            format!("name {device} address {address} netns {}", namespace(testbed, plan.owner(port)))
        };
        let pair =
            |link| format!("link add {} type veth peer {}", end(Port { link, side: 0 }), end(Port { link, side: 1 }));
        ip(&[], (0..plan.links.len()).map(pair))?;
        for (index, node) in plan.nodes.iter().enumerate() {
            interrupt.check()?;
            let lines = node.ports.iter().flat_map(|&port| {
                let (device, peer) = (addressing.device(port), addressing.ip(plan, port.opposite()));
                [
                    format!("address add {}/30 dev {device}", addressing.ip(plan, port)),
                    format!("link set {device} up"),
                    // All namespaces share one ARP table of about 1000 entries, which permanent ones do not fill.
                    format!("neighbour add {peer} lladdr {} dev {device} nud permanent", mac(peer)),
                ]
            });
            ip(&["-netns", &namespace(testbed, index)], lines.chain(["link set lo up".into()]))?;
        }
        Ok(addressing)
    }

    fn sockets(&self, testbed: &Testbed) -> String {
        testbed.sockets().display().to_string()
    }

    fn start(&self, testbed: &Testbed, node: usize) -> Result {
        let id = &testbed.plan().nodes[node].id;
        let mut router = tool::command("ip", ["netns", "exec", &namespace(testbed, node)]);
        router.arg(image::own_program()?).args(["run", "--config"]).arg(testbed.configs().join(format!("{id}.toml")));
        testbed.state_dir.spawn(id, &mut router)
    }

    fn stop(&self, testbed: &Testbed, node: usize) -> Result {
        testbed.state_dir.kill(std::slice::from_ref(&testbed.plan().nodes[node].id))
    }

    fn exit_log(&self, testbed: &Testbed, node: usize) -> Option<String> {
        let id = &testbed.plan().nodes[node].id;
        if testbed.state_dir.process(id).is_some() {
            return None;
        }
        Some(testbed.state_dir.log_tail(id))
    }

    fn tc(&self, testbed: &Testbed, node: usize) -> Result<Option<Command>> {
        Ok(Some(tool::command("tc", ["-netns", &namespace(testbed, node)])))
    }

    fn remove(&self, testbed: &Testbed) -> Result {
        let lines: Vec<String> = present(testbed).map(|name| format!("netns delete {name}")).collect();
        if lines.is_empty() { Ok(()) } else { ip(&["-force"], lines.into_iter()) }
    }
}
