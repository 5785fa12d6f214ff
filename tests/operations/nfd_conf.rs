//! Starting from NFD's own file.

use std::path::Path;

use crate::host::{Host, NOBODY, ROOT, start};
use crate::support::{App, Nfd, Process, has_peers, run};
use crate::traffic::exchange;

const EVERY_TRANSPORT: &str = "
face_system
{
  unix { path /run/nfd/nfd.sock }
  tcp { port 7001 }
  udp { port 7002 }
  websocket { port 7003 }
  ether { blacklist { ifname right } }
}
authorizations { authorize { certfile any privileges { faces } } }
rib { localhost_security { trust-anchor { type any } } }
";

fn assert_forwards(socket: &Path) {
    let (mut consumer, mut producer) = (App::unix(socket), App::unix(socket));
    producer.register("/a");
    exchange(&mut consumer, &mut producer, "/a/1");
}

fn warnings(router: &Process) -> Vec<String> {
    router.stderr().lines().filter(|line| line.contains("WARN")).map(String::from).collect()
}

#[test]
fn every_transport_of_the_file_listens() {
    let Some(host) = Host::with_a_link() else { return };
    let router = start(&mut host.namefwd(ROOT, &["run", "-c", &host.write("nfd.conf", EVERY_TRANSPORT)]));
    assert_eq!(warnings(&router), [""; 0]);
    for uri in ["tcp4://0.0.0.0:7001", "udp4://0.0.0.0:7002", "ws://0.0.0.0:7003"] {
        assert!(router.stderr().contains(&format!("listening on {uri}")), "{uri}");
    }
    let faces = run(&mut host.namefwd(ROOT, &["face", "list", "--json"])).success();
    for (text, count) in [("udp4://224.0.23.170:56363", 1), ("ether://[01:00:5e:00:17:aa]", 1), ("dev://left", 1)] {
        assert_eq!(faces.matches(text).count(), count, "{text} in {faces}");
    }
    assert_forwards(&host.path("/run/nfd/nfd.sock"));
    assert!(run(&mut host.namefwd(ROOT, &["cache", "set", "--capacity", "1"])).code == Some(1));
}

#[test]
fn without_root_it_warns_of_ethernet_and_runs_the_rest() {
    let Some(host) = Host::with_a_link() else { return };
    let router = start(&mut host.namefwd(NOBODY, &["run", "-c", &host.write("nfd.conf", EVERY_TRANSPORT)]));
    assert!(warnings(&router).iter().any(|warning| warning.contains("CAP_NET_RAW")), "{}", router.stderr());
    assert_forwards(&host.folder().join("namefwd-65534/nfd.sock"));
}

#[test]
fn nfds_sample_starts_it_as_it_is() {
    if !has_peers(&["nfd"]) {
        return;
    }
    let Some(host) = Host::with_a_link() else { return };
    let router = start(host.namefwd(ROOT, &["run", "--config"]).arg(Nfd::sample()));
    assert_eq!(warnings(&router), [""; 0]);
    assert_forwards(&host.path("/run/nfd/nfd.sock"));
    let strategies = run(&mut host.namefwd(ROOT, &["strategy", "list"])).success();
    assert!(strategies.lines().any(|line| line.starts_with("/ndn/broadcast") && line.contains("multicast")));
}
