//! Neighbours that vanish and come back.

use std::time::Duration;

use crate::support::{App, Namespace, Nfd, Router, data, has_peers, has_tools, interest, wait_until};
use crate::{exchange, find_face, producer, two_hosts, wait_for_face};

const CONFIG: &str = "[listen]\nunix = '{unix}'\nudp = ['0.0.0.0:6363']\ntcp = ['0.0.0.0:6363']\n";
const CHEAP: &str = "udp4://10.0.1.2:6363";

fn route(uri: &str, cost: u64) -> String {
    format!("[[face]]\nuri = '{uri}'\n[[route]]\nprefix = '/far'\nface = '{uri}'\ncost = {cost}\n")
}

/// Drops every IP packet that comes in on a link, and leaves its carrier.
fn drop_packets(host: &Namespace, link: &str) {
    host.sh(&format!(
        "nft 'add table ip cut; add chain ip cut in {{ type filter hook input priority 0; }}'
         nft 'add rule ip cut in iifname {link} drop'"
    ));
}

fn mend(host: &Namespace) {
    host.sh("nft delete table ip cut");
}

fn interests_sent(router: &Router, remote: &str) -> u64 {
    let faces = router.json(&["face", "list"]);
    let face = faces.as_array().unwrap().iter().find(|face| face["remote"] == remote).unwrap();
    face["out_interests"].as_u64().unwrap()
}

/// Waits until the router has had an answer to a check: nothing else has come on the face yet.
fn wait_for_answer(router: &Router, remote: &str) {
    wait_until("a check is answered", || {
        let faces = router.json(&["face", "list"]);
        faces.as_array().unwrap().iter().any(|face| face["remote"] == remote && face["in_bytes"] != 0)
    });
}

/// `near` has `best-route`, and reaches `far` by link 1, or else by link 2.
fn moves_to_the_backup_and_back(near: &Router, far_host: &Namespace, far: App) {
    let (mut consumer, mut serving) = (near.app(), producer(far, "/far"));
    wait_for_answer(near, CHEAP);
    type Step<'a> = &'a dyn Fn();
    let faults: [(&str, Step<'_>, Step<'_>); 2] = [
        ("silent", &|| drop_packets(far_host, "link1"), &|| mend(far_host)),
        ("no_carrier", &|| _ = far_host.sh("ip link set link1 down"), &|| _ = far_host.sh("ip link set link1 up")),
    ];
    for (reason, cut, repair) in faults {
        cut();
        wait_for_face(near, CHEAP, false);
        wait_until("the log gives the reason", || near.process.stderr().contains(reason));
        let before = interests_sent(near, CHEAP);
        exchange(&mut consumer, &mut serving, &format!("/far/{reason}/backup"));
        assert_eq!(interests_sent(near, CHEAP), before);
        repair();
        wait_for_face(near, CHEAP, true);
        exchange(&mut consumer, &mut serving, &format!("/far/{reason}/cheap"));
        assert!(interests_sent(near, CHEAP) > before);
    }
}

fn two_links() -> Option<(Namespace, Namespace, String)> {
    let (left, right) = has_tools(&["nft"]).then(two_hosts).flatten()?;
    left.link(&right, 2);
    Some((left, right, format!("{CONFIG}{}{}", route(CHEAP, 0), route("udp4://10.0.2.2:6363", 10))))
}

#[test]
fn traffic_leaves_a_link_that_loses_its_packets_or_its_carrier() {
    let Some((left, right, config)) = two_links() else { return };
    let far = Router::start_in(&right, CONFIG);
    moves_to_the_backup_and_back(&Router::start_in(&left, &config), &right, far.app());
}

#[test]
fn nfd_answers_checks() {
    let Some((left, right, config)) = has_peers(&["nfd", "nfdc"]).then(two_links).flatten() else { return };
    let far = Nfd::start(&right, Nfd::CONFIG);
    moves_to_the_backup_and_back(&Router::start_in(&left, &config), &right, far.app());
}

#[test]
fn failover_goes_the_other_way_round_a_ring_whose_second_link_is_cut() {
    let hosts = has_tools(&["nft"]).then(|| (0..5).map(|_| Namespace::new()).collect::<Option<Vec<_>>>());
    let Some(hosts) = hosts.flatten() else { return };
    // Link N joins host N to the next. The consumer is on host 0, and the producer on host 2.
    for number in 0..5 {
        hosts[number].link(&hosts[(number + 1) % 5], number as u8);
    }
    let start = |host: usize| {
        let onwards = route(&format!("udp4://10.0.{host}.2:6363"), (7 - host as u64) % 5);
        let backwards = route(&format!("udp4://10.0.{}.1:6363", (host + 4) % 5), (host as u64 + 3) % 5);
        let routes = if host == 2 { String::new() } else { onwards + &backwards };
        Router::start_in(&hosts[host], &format!("forwarding.strategy = 'failover'\n{CONFIG}{routes}"))
    };
    let [far, _second, backup, _last, near] = [2, 1, 3, 4, 0].map(start);
    let (mut consumer, mut serving) = (near.app(), producer(far.app(), "/far"));
    let mut names = (0..).map(|number| format!("/far/{number}"));
    // The consumer never asks twice. Returns whether the Interest went by the backup.
    let mut fetch = || {
        let (name, before) = (names.next().unwrap(), interests_sent(&backup, "udp4://10.0.2.1:6363"));
        consumer.send(&interest(&name));
        while serving.receive().interest().name().to_string() != name {}
        serving.send(&data(&name, b""));
        assert_eq!(consumer.receive().data().name().to_string(), name);
        interests_sent(&backup, "udp4://10.0.2.1:6363") > before
    };
    wait_until("the cheap path is in use", || !fetch());
    drop_packets(&hosts[2], "link1");
    assert!(fetch() && fetch());
    mend(&hosts[2]);
    wait_until("the cheap path is in use again", || !fetch());
}

#[test]
fn a_tcp_connection_that_has_stalled_is_replaced() {
    const FAR: &str = "tcp4://10.0.1.2:6363";
    let Some((left, right)) = has_tools(&["nft", "ss"]).then(two_hosts).flatten() else { return };
    let far = Router::start_in(&right, CONFIG);
    let near = Router::start_in(&left, &format!("{CONFIG}{}", route(FAR, 0)));
    wait_for_answer(&near, FAR);
    let id = wait_for_face(&near, FAR, true);
    drop_packets(&right, "link1");
    wait_until("the connection is dropped", || left.sh("ss -Htn state established").is_empty());
    mend(&right);
    assert_eq!(wait_for_face(&near, FAR, true), id);
    exchange(&mut near.app(), &mut producer(far.app(), "/far"), "/far/1");
}

#[test]
fn a_face_made_by_command_is_watched_only_on_request() {
    let (near, mut far) = (Router::start(""), Router::start(""));
    far.process.kill();
    let id = near.json(&["face", "create", &far.udp()])["id"].to_string();
    near.route("/far", &id);
    let mut consumer = near.app();
    for number in 0..10 {
        consumer.send(&interest(&format!("/far/{number}")));
        std::thread::sleep(Duration::from_millis(100));
    }
    assert_eq!(find_face(&near, &far.udp()).unwrap()["up"], true);

    assert_eq!(near.json(&["face", "update", &id, "--liveness"])["liveness"], true);
    wait_for_face(&near, &far.udp(), false);
    near.json(&["face", "update", &id, "--liveness", "off"]);
    wait_for_face(&near, &far.udp(), true);
    near.json(&["face", "update", &id, "--liveness", "on"]);
    wait_for_face(&near, &far.udp(), false);
    far.restart();
    wait_for_face(&near, &far.udp(), true);
}
