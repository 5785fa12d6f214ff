//! Ethernet faces over veth, with each back end.

use std::process::Command;

use crate::support::{
    NAMEFWD, Namespace, Nfd, Router, data, has_peers, has_tools, interest_with, noise, run, skip, wait_until,
};
use crate::{exchange, find_face, link_events, producer, two_hosts, wait_for_face};

const BACKENDS: [&str; 2] = ["packet", "xdp"];
const LEFT: &str = "02:00:00:00:00:01";
const RIGHT: &str = "02:00:00:00:00:02";
const GROUP: &str = "ether://[01:00:5e:00:17:aa]";

fn config(backend: &str, options: &str) -> String {
    format!(
        "[listen]\nunix = \"{{unix}}\"\ntcp = \"0.0.0.0:6363\"\n\
         ethernet = [{{ interface = \"link*\", backend = \"{backend}\"{options} }}]\n[forwarding]\nworkers = 2\n"
    )
}

fn towards(prefix: &str, mac: &str) -> String {
    format!(
        "[[face]]\nname = \"peer\"\nuri = \"ether://[{mac}]\"\ninterface = \"link1\"\n[[route]]\nprefix = \"{prefix}\"\nface = \"peer\"\n"
    )
}

fn set_addresses(left: &Namespace, right: &Namespace) {
    left.sh(&format!("ip link set link1 address {LEFT}"));
    right.sh(&format!("ip link set link1 address {RIGHT}"));
}

fn hosts() -> Option<(Namespace, Namespace)> {
    two_hosts().inspect(|(left, right)| set_addresses(left, right))
}

#[test]
fn a_file_crosses_and_ip_traffic_is_left_alone() {
    for backend in BACKENDS {
        let Some((left, right)) = hosts() else { return };
        let far = Router::start_in(&right, &config(backend, ", spread = true"));
        let near = Router::start_in(&left, &(config(backend, "") + &towards("/far", RIGHT)));
        let content = noise(2_000_000);
        let _producer = far.put("/far/file", &content);
        assert!(near.get("/far/file") == content, "{backend}");
        let face = find_face(&far, &format!("ether://[{LEFT}]")).unwrap();
        assert_eq!((&face["on_demand"], &face["local"]), (&true.into(), &"dev://link1".into()));
        for router in [&near, &far] {
            assert_eq!(router.json(&["status"])["drops"]["malformed"], 0, "padding was taken for content");
        }
        near.route("/ip", "tcp4://10.0.1.2:6363");
        exchange(&mut near.app(), &mut producer(far.app(), "/ip"), "/ip/1");
    }
}

#[test]
fn an_interface_that_goes_down_or_is_made_anew_is_picked_up_again() {
    for backend in BACKENDS {
        let Some((left, right)) = hosts() else { return };
        let mut far = Router::start_in(&right, &config(backend, ""));
        let near = Router::start_in(&left, &(config(backend, "") + &towards("/far", RIGHT)));
        let (mut consumer, mut serving) = (near.app(), producer(far.app(), "/far"));
        let peer = format!("ether://[{RIGHT}]");
        let face = wait_for_face(&near, &peer, true);
        exchange(&mut consumer, &mut serving, "/far/first");

        left.sh("ip link set link1 down");
        wait_for_face(&near, &peer, false);
        left.sh("ip link set link1 up");
        exchange(&mut consumer, &mut serving, "/far/after-down");

        left.sh("ip link delete link1");
        wait_until("the far router has let go", || find_face(&far, "ether://").is_none());
        left.link(&right, 1);
        set_addresses(&left, &right);
        [&left, &right].iter().for_each(|host| drop(host.sh("ip link set link1 mtu 700")));
        exchange(&mut consumer, &mut serving, "/far/after-deletion");
        assert_eq!(wait_for_face(&near, &peer, true), face);

        far.restart();
        exchange(&mut consumer, &mut producer(far.app(), "/far"), "/far/after-kill");
    }
}

#[test]
fn xdp_serves_every_queue_of_a_device() {
    let Some(host) = Namespace::new() else { return };
    host.sh(&format!(
        "ip link add link1 address {LEFT} numrxqueues 4 numtxqueues 4 type veth \
           peer name other address {RIGHT} numrxqueues 4 numtxqueues 4
         ip link set link1 up; ip link set other up"
    ));
    let far = Router::start_in(
        &host,
        "[listen]\nunix = \"{unix}\"\nethernet = [{ interface = \"other\", backend = \"xdp\" }]\n[forwarding]\nworkers = 3\n",
    );
    // Both routers see both ends, and must take only the one that they were given.
    let near = Router::start_in(&host, &(config("xdp", "") + &towards("/far", RIGHT)));
    let mut serving = producer(far.app(), "/far");
    // Each connection goes to the next worker, and each worker sends on its own queue.
    (0..6).for_each(|number| exchange(&mut near.app(), &mut serving, &format!("/far/{number}")));
    (0..3).for_each(|number| {
        exchange(
            &mut near.app(),
            &mut producer(far.app(), &format!("/far/own{number}")),
            &format!("/far/own{number}/x"),
        )
    });
}

#[test]
fn xdp_sends_only_on_the_queues_that_can_send() {
    let Some(host) = Namespace::new() else { return };
    host.sh(&format!(
        "ip link add link1 address {LEFT} numrxqueues 2 numtxqueues 1 type veth peer name other address {RIGHT}
         ip link set link1 up; ip link set other up"
    ));
    let far = Router::start_in(&host, "[listen]\nunix = \"{unix}\"\nethernet = [{ interface = \"other\" }]\n");
    let near = Router::start_in(&host, &(config("xdp", "") + &towards("/far", RIGHT)));
    let mut serving = producer(far.app(), "/far");
    (0..2).for_each(|number| exchange(&mut near.app(), &mut serving, &format!("/far/{number}")));
}

#[test]
fn xdp_hears_and_reports_queues_that_are_added_later() {
    let Some(host) = Namespace::new().filter(|_| has_tools(&["ethtool"])) else { return };
    host.sh(&format!(
        "ip link add link1 address {LEFT} numrxqueues 4 numtxqueues 4 type veth \
           peer name other address {RIGHT} numrxqueues 4 numtxqueues 4
         ethtool -L link1 rx 4 tx 1; ethtool -L other rx 1 tx 1; ip link set link1 up; ip link set other up"
    ));
    let far =
        Router::start_in(&host, "[listen]\nunix = '{unix}'\nethernet = { interface = 'other', backend = 'xdp' }\n");
    host.sh("ethtool -L other rx 4; ethtool -L link1 tx 4");
    // Its second worker sends on the second queue.
    let near = Router::start_in(&host, &(config("xdp", "") + &towards("/far", RIGHT)));
    let mut serving = producer(far.app(), "/far");
    let mut names = (0..).map(|number| format!("/far/{number}"));
    wait_until("a frame comes on a new queue", || {
        exchange(&mut near.app(), &mut serving, &names.next().unwrap());
        link_events(&far, "xdp_fallbacks") > 0
    });
    wait_until("the log tells of it", || far.process.stderr().contains("restart after adding queues"));
}

/// Sends an idle frame to `RIGHT` from `02:00:00:00:01:N` for each argument N, which is also its VLAN. 9 has no tag.
const SEND_TAGGED: &str = "
import socket, sys
out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
out.bind(('trunk', 0))
for vlan in map(int, sys.argv[1:]):
    tag = b'' if vlan == 9 else bytes([0x81, 0, 0x20, vlan])
    out.send(bytes([2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 1, vlan]) + tag + bytes([0x86, 0x24, 100, 0]) + bytes(50))
";

#[test]
fn frames_of_another_vlan_are_left_alone_even_if_their_tag_is_stripped() {
    for backend in BACKENDS {
        let Some(host) = Namespace::new().filter(|_| has_tools(&["python3"])) else { return };
        // A bridge takes the tag out of the frame, and veth delivers it so, as a device with `rxvlan on` does.
        host.sh(&format!(
            "ip link add link1 address {RIGHT} type veth peer name port1; ip link add trunk type veth peer name port2
             ip link add name switch type bridge; ip link set port1 master switch; ip link set port2 master switch
             for device in link1 port1 trunk port2 switch; do ip link set $device up; done"
        ));
        let router = Router::start_in(&host, &config(backend, ""));
        if router.process.stderr().contains("cannot see stripped VLAN tags") {
            skip("Linux 6.8 with BTF");
            return;
        }
        let has_face = |vlan| find_face(&router, &format!("ether://[02:00:00:00:01:0{vlan}]")).is_some();
        // VLAN 0 only gives a priority, and so is this network.
        wait_until("the frames of this network are heard", || {
            run(host.command("python3").args(["-c", SEND_TAGGED, "5", "0", "9"])).success();
            has_face(0) && has_face(9)
        });
        assert!(!has_face(5), "{backend}");
    }
}

#[test]
fn a_long_burst_leaves_whole_with_no_traffic_to_push_it() {
    for backend in BACKENDS {
        let Some((left, right)) = hosts() else { return };
        [&left, &right].iter().for_each(|host| drop(host.sh("ip link set link1 mtu 100")));
        let far = Router::start_in(&right, &config(backend, ""));
        let near = Router::start_in(&left, &(config(backend, "") + &towards("/far", RIGHT)));
        let (mut consumer, mut serving) = (near.app(), producer(far.app(), "/far"));
        wait_for_face(&near, &format!("ether://[{RIGHT}]"), true);
        consumer.send(&interest_with("/far/once", |interest| interest.lifetime_ms(60_000)));
        serving.receive();
        let answer = data("/far/once", &noise(8000));
        serving.send(&answer);
        assert!(consumer.receive().data().wire() == answer, "{backend}");
    }
}

#[test]
fn only_listed_stations_get_a_face() {
    let Some((left, right)) = hosts() else { return };
    let far = Router::start_in(&right, &config("packet", ", allow = \"02:00:00:00:00:09\""));
    // This one has no Ethernet listener: its face opens the interface by itself.
    let near = Router::start_in(&left, &towards("/far", RIGHT));
    let mut consumer = near.app();
    consumer.send(&crate::support::interest("/far/refused"));
    wait_until("the frame is refused", || link_events(&far, "not_allowed") > 0);
    assert!(find_face(&far, "ether://[02").is_none());
    left.sh("ip link set link1 address 02:00:00:00:00:09");
    exchange(&mut consumer, &mut producer(far.app(), "/far"), "/far/allowed");
}

#[test]
fn without_the_capability_the_error_names_it() {
    let Some(host) = Namespace::new().filter(|_| has_tools(&["setpriv"])) else { return };
    host.sh("ip link add link1 type veth peer name other; ip link set link1 up");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("router.toml");
    for (backend, withheld, named) in
        [("packet", "-net_raw", "CAP_NET_RAW"), ("xdp", "-bpf,-sys_admin,-net_admin", "CAP_BPF")]
    {
        std::fs::write(&file, format!("[listen]\nethernet = [{{ interface = \"link1\", backend = \"{backend}\" }}]\n"))
            .unwrap();
        let mut command: Command = host.command("setpriv");
        let error = run(command.args(["--bounding-set", withheld, NAMEFWD, "run", "--config"]).arg(&file)).failure(1);
        assert!(error.lines().last().unwrap().contains(named), "{error}");
    }
}

#[test]
fn files_cross_to_and_from_nfd_by_unicast_and_multicast() {
    if !has_peers(&["nfd", "nfdc"]) {
        return;
    }
    for backend in BACKENDS {
        let Some((left, right)) = hosts() else { return };
        let nfd =
            Nfd::start(&right, &Nfd::CONFIG.replace("face_system {", "face_system {\n  ether {\n    mcast yes\n  }"));
        let router = Router::start_in(&left, &(config(backend, "") + &towards("/theirs", RIGHT)));
        let content = noise(1_000_000);
        std::fs::write(nfd.folder().join("file"), &content).unwrap();
        let mut serving = crate::support::Process::spawn(nfd.client(NAMEFWD).args(["put", "/theirs/file", "file"]));
        serving.wait_for("serving");
        assert!(router.get("/theirs/file") == content, "{backend}");

        let _producer = router.put("/ours/file", &content);
        nfd.nfdc(&format!("route add /ours ether://[{LEFT}]"));
        run(nfd.client(NAMEFWD).args(["get", "/ours/file", "-o", "fetched"])).success();
        assert!(std::fs::read(nfd.folder().join("fetched")).unwrap() == content, "{backend}");

        nfd.nfdc(&format!("route add /group/ours {GROUP}"));
        exchange(&mut nfd.app(), &mut producer(router.app(), "/group/ours"), "/group/ours/1");
        router.route("/group/theirs", &wait_for_face(&router, GROUP, true));
        exchange(&mut router.app(), &mut producer(nfd.app(), "/group/theirs"), "/group/theirs/1");
    }
}

#[test]
fn the_bench_drives_the_relay_and_the_router_with_each_back_end() {
    let Some(host) = Namespace::new() else { return };
    for transport in ["ethernet", "xdp"] {
        let arguments = ["bench", "--json", "--cache=100", "--seconds=0.05", "--rounds=1", "--transport", transport];
        let report: serde_json::Value =
            serde_json::from_str(&run(host.command(NAMEFWD).args(arguments)).success()).unwrap();
        let rows = report["results"].as_array().unwrap();
        assert!(
            rows.len() == 2 && rows.iter().all(|row| row["packets_per_second"].as_f64().unwrap() > 0.0),
            "{report:#}"
        );
    }
    assert_eq!(host.sh("ip -o link").lines().count(), 1);
}
