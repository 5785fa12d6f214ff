//! Built-in routing beside ndnd's, and `ndnd dv` on top of namefwd.

use std::process::Command;

use tempfile::TempDir;

use crate::namespaces;
use crate::support::{NAMEFWD, Namespace, Process, Router, noise, run, wait_until};

const LISTEN: &str = "[listen]\nunix = '{unix}'\nudp = '0.0.0.0:6363'\n";
const INSECURE: &str = "keychain: insecure";

/// `ndnd daemon`: its forwarder and its routing.
struct Ndnd {
    _daemon: Process,
    namespace: Namespace,
    folder: TempDir,
}

fn dv_config(name: &str, security: &str, neighbours: &[&str]) -> String {
    let neighbours: Vec<_> = neighbours.iter().map(|host| format!("{{uri: 'udp4://{host}:6363'}}")).collect();
    format!("dv:\n  network: /net\n  router: /net/{name}\n  {security}\n  neighbors: [{}]\n", neighbours.join(", "))
}

impl Ndnd {
    fn start(namespace: &Namespace, dv_config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("nfd.sock");
        let forwarder =
            format!("fw:\n  faces:\n    unix:\n      socket_path: {}\n  fw:\n    threads: 1\n", socket.display());
        std::fs::write(folder.path().join("ndnd.yml"), format!("{dv_config}{forwarder}")).unwrap();
        let _daemon = Process::spawn(client(namespace, &folder, "ndnd").args(["daemon", "ndnd.yml"]));
        wait_until("ndnd listens", || socket.exists());
        Self { _daemon, namespace: namespace.clone(), folder }
    }

    fn client(&self, program: &str) -> Command {
        client(&self.namespace, &self.folder, program)
    }

    fn has_route(&self, prefix: &str) -> bool {
        run(self.client("ndnd").args(["fw", "route-list"])).stdout.contains(&format!("prefix={prefix} "))
    }
}

fn client(namespace: &Namespace, folder: &TempDir, program: &str) -> Command {
    let mut command = namespace.command(program);
    command.current_dir(folder).env("HOME", folder.path());
    command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}/nfd.sock", folder.path().display()));
    command
}

fn namefwd(namespace: &Namespace, name: &str, trust: &str, neighbours: &[&str]) -> Router {
    let faces: String = neighbours.iter().map(|host| format!("[[face]]\nuri = 'udp4://{host}'\n")).collect();
    Router::start_in(namespace, &format!("name = '/net/{name}'\n[routing]\nnetwork = '/net'\n{trust}\n{LISTEN}{faces}"))
}

fn has_route(router: &Router, prefix: &str) -> bool {
    router.json(&["status"])["route_list"].as_array().unwrap().iter().any(|route| route["prefix"] == prefix)
}

/// `ndnd put`, which announces its prefix with the origin `client`.
fn ndnd_put(mut ndnd: Command, name: &str, content: &[u8]) -> Process {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    Process::spawn_reading(ndnd.args(["put", "--expose", name]), file.reopen().unwrap())
}

/// The line a - b - c - d, in which b and d are ndnd. A file goes each way between its ends.
fn carry_files(hosts: [Namespace; 4], trust: impl Fn(&str) -> String, security: impl Fn(&str) -> String) {
    for number in 1..4 {
        hosts[number - 1].link(&hosts[number], number as u8);
    }
    let a = namefwd(&hosts[0], "a", &trust("a"), &["10.0.1.2"]);
    let _b = Ndnd::start(&hosts[1], &dv_config("b", &security("b"), &["10.0.2.2"]));
    let c = namefwd(&hosts[2], "c", &trust("c"), &["10.0.2.1", "10.0.3.2"]);
    let d = Ndnd::start(&hosts[3], &dv_config("d", &security("d"), &["10.0.3.1"]));

    let content = noise(500_000);
    let mut ours = a.put("/net/ours", &content);
    wait_until("ndnd has our prefix", || d.has_route("/net/ours"));
    run(d.client(NAMEFWD).args(["get", "/net/ours", "-o", "got"])).success();
    assert!(std::fs::read(d.folder.path().join("got")).unwrap() == content);

    let _theirs = ndnd_put(d.client("ndnd"), "/theirs", &content);
    wait_until("we have ndnd's prefix", || has_route(&a, "/theirs"));
    assert!(a.get("/theirs") == content);

    ours.kill();
    wait_until("ndnd has withdrawn our prefix", || !d.has_route("/net/ours"));
    assert_eq!(a.json(&["routing"])["routers"][3]["name"], "/net/d");
    let events = &c.json(&["routing"])["events"];
    assert_eq!([&events["malformed"], &events["neighbours_lost"]], [0, 0], "{events}");
}

#[test]
fn a_mixed_network_converges_and_carries_a_file_each_way() {
    let Some(hosts) = namespaces(&["ndnd"]) else { return };
    carry_files(hosts, |_| "trust = 'none'".into(), |_| INSECURE.into());
}

#[test]
fn so_does_one_that_is_signed() {
    let Some(hosts) = namespaces(&["ndnd"]) else { return };
    let folder = tempfile::tempdir().unwrap();
    let keys = folder.path().display();
    let script = format!(
        "cd {keys}; export HOME=$PWD; namefwd() {{ {NAMEFWD} \"$@\"; }}
         namefwd key new /net -o root.key; namefwd key cert root.key > root.cert
         for router in a c; do namefwd key new /net/$router/32=DV --issuer root.key -o $router.key; done
         for router in b d; do
             mkdir $router; ndnd sec keygen /net/$router/32=DV ed25519 > $router/own.key
             ndnd sec sign-cert $router/own.key < $router/own.key > request
             namefwd key issue request --issuer root.key | base64 -d > $router/own.cert
             base64 -d root.cert > $router/root.cert
         done
         ndnd sec pem-encode < b/root.cert | sed -n 's/^Name: //p'"
    );
    let anchor = hosts[0].sh(&script);
    let trust = |router: &str| format!("trust = '{keys}/root.cert'\nkey = '{keys}/{router}.key'");
    let security = |router: &str| {
        format!("keychain: dir://{keys}/{router}\n  trust_anchors: ['{}']", anchor.lines().last().unwrap())
    };
    carry_files(hosts, trust, security);
}

#[test]
fn ndnd_dv_runs_on_top_of_namefwd() {
    let Some([here, there]) = namespaces(&["ndnd"]) else { return };
    here.link(&there, 1);
    let built_in = namefwd(&there, "b", "trust = 'none'", &["10.0.1.1"]);
    let plain = Router::start_in(&here, &format!("[management]\nreadvertise_nlsr = true\n{LISTEN}"));
    std::fs::write(plain.folder().join("dv.yml"), dv_config("a", INSECURE, &["10.0.1.2"])).unwrap();
    let _dv = Process::spawn(plain.client("ndnd").args(["dv", "run", "dv.yml"]));
    let _producers = [ndnd_put(plain.client("ndnd"), "/here", b"here"), built_in.put("/net/there", b"there")];
    wait_until("each has the other's prefix", || has_route(&built_in, "/here") && has_route(&plain, "/net/there"));
    assert_eq!([built_in.get("/here"), plain.get("/net/there")], [&b"here"[..], b"there"]);
}
