//! Built-in routing between real routers.

use std::net::UdpSocket;

use namefwd::wire::control::{ControlParameters, FibEntry};

use crate::next_hops;
use crate::support::{Namespace, Router, name, noise, run, wait_until};

const UNSIGNED: &str = "trust = 'none'";

/// `routing` is the rest of `[routing]`, and may go on with other sections.
fn config(index: usize, routing: &str, peers: &[String]) -> String {
    let faces: String = peers.iter().map(|uri| format!("[[face]]\nuri = '{uri}'\n")).collect();
    format!("name = '/net/r{index}'\n[routing]\nnetwork = '/net'\n{routing}\n{faces}")
}

fn reload(router: &Router, config: &str) {
    let reloads = || router.process.stderr().matches("reloaded").count();
    let before = reloads();
    router.write_config(config);
    router.process.signal("HUP");
    wait_until("the router has reloaded", || reloads() > before);
}

/// Routers that get their faces by a reload, once all their ports are known.
fn network(count: usize, links: &[(usize, usize)], uri: fn(&Router) -> String) -> Vec<Router> {
    let routers: Vec<_> = (0..count).map(|index| Router::start(&config(index, UNSIGNED, &[]))).collect();
    for (index, router) in routers.iter().enumerate() {
        let own = links.iter().filter(|(a, b)| index == *a || index == *b);
        let peers: Vec<_> = own.map(|(a, b)| uri(&routers[a + b - index])).collect();
        reload(router, &config(index, UNSIGNED, &peers));
    }
    routers
}

fn costs(router: &Router, prefix: &str) -> Vec<u64> {
    next_hops(&mut router.app(), prefix).into_iter().map(|(_, cost)| cost).collect()
}

#[track_caller]
fn wait_for_costs(router: &Router, prefix: &str, expected: &[u64]) {
    wait_until(&format!("{prefix} has next hops of cost {expected:?}"), || costs(router, prefix) == expected);
}

fn event(router: &Router, name: &str) -> u64 {
    router.json(&["routing"])["events"][name].as_u64().unwrap()
}

#[test]
fn a_ring_of_twenty_carries_a_file_and_goes_round_a_router_that_falls_silent() {
    let mut links: Vec<_> = (0..20).map(|index| (index, (index + 1) % 20)).collect();
    links.push((0, 10));
    let routers = network(20, &links, Router::udp);
    let content = noise(300_000);
    let mut producer = routers[3].put("/net/files/a", &content);
    wait_for_costs(&routers[0], "/net/files/a", &[3, 8]);
    assert!(routers[0].get("/net/files/a") == content);

    routers[1].process.signal("STOP");
    wait_until("the long way is the best", || costs(&routers[0], "/net/files/a").first() == Some(&8));
    let _other = routers[2].put("/net/files/b", &content);
    for router in routers.iter().skip(3).chain(&routers[..1]) {
        wait_until("the routes have settled", || {
            let prefixes: Vec<_> =
                router.app().dataset::<FibEntry>("fib/list").into_iter().map(|it| it.prefix).collect();
            prefixes.contains(&name("/net/files/b")) && !prefixes.contains(&name("/net/r1"))
        });
    }
    assert!(routers[0].get("/net/files/b") == content);

    routers[1].process.signal("CONT");
    wait_for_costs(&routers[0], "/net/files/a", &[3, 8]);
    producer.kill();
    wait_for_costs(&routers[0], "/net/files/a", &[]);
    let shown = run(&mut routers[0].namefwd(&["routing"])).success();
    let row = shown.lines().find(|line| line.starts_with("/net/r2 ")).unwrap();
    assert_eq!(row.split_whitespace().collect::<Vec<_>>()[..3], ["/net/r2", "2", "/net/r1"], "{shown}");
    assert!(row.contains("/net/files/b"), "{shown}");
}

#[test]
fn neighbours_that_dial_each_other_by_tcp_find_each_other() {
    let routers = network(3, &[(0, 1), (1, 2)], Router::tcp);
    let _producer = routers[2].put("/net/file", b"over TCP");
    wait_for_costs(&routers[0], "/net/file", &[2]);
    assert_eq!(routers[0].get("/net/file"), b"over TCP");
    assert_eq!(routers[1].json(&["routing"])["neighbours"].as_array().unwrap().len(), 2);
}

#[test]
fn only_listed_prefixes_are_announced_and_a_reload_changes_or_ends_that() {
    let routers = network(2, &[(0, 1)], Router::udp);
    let (near, far) = (&routers[0], &routers[1]);
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    let default_route = format!("[[route]]\nprefix = '/'\nface = 'stub'\n{}", stub(&peer));
    reload(near, &(config(0, UNSIGNED, &[far.udp()]) + &default_route));
    let mut app = far.app();
    app.register("/elsewhere");
    app.command("rib/register", &ControlParameters { cost: Some(7), ..crate::named("/net/app") });
    wait_for_costs(near, "/net/app", &[8]);
    assert_eq!(costs(near, "/elsewhere"), [0; 0]);

    let behind = format!("[[route]]\nprefix = '/stub/a'\nface = 'stub'\ncost = 2\n{}", stub(&peer));
    reload(far, &(config(1, "trust = 'none'\nannounce = ['/elsewhere', '/stub']", &[near.udp()]) + &behind));
    wait_for_costs(near, "/elsewhere", &[1]);
    wait_for_costs(near, "/stub/a", &[3]);
    wait_for_costs(near, "/net/app", &[]);
    assert_eq!(event(near, "neighbours_lost"), 0);

    reload(near, "");
    wait_until("only management has routes", || near.app().dataset::<FibEntry>("fib/list").len() == 1);
    assert!(run(&mut near.namefwd(&["routing"])).failure(1).contains("routing is off"));
    peer.set_nonblocking(true).unwrap();
    assert!(peer.recv(&mut [0; 1]).is_err(), "a face with `neighbour = false` was sent something");
}

/// A face that leads to no neighbour.
fn stub(peer: &UdpSocket) -> String {
    let address = peer.local_addr().unwrap();
    format!("[[face]]\nname = 'stub'\nuri = 'udp4://{address}'\nneighbour = false\nliveness = false\n")
}

#[test]
fn without_signatures_a_router_that_is_not_configured_is_told_of_and_ignored() {
    let mut closed = Router::start(&config(0, UNSIGNED, &[]));
    let _stranger = Router::start(&config(1, UNSIGNED, &[closed.udp()]));
    closed.process.wait_for("a neighbour needs a [[face]]");
    assert_eq!(closed.json(&["routing"])["routers"].as_array().unwrap().len(), 1);
}

#[test]
fn only_a_router_that_the_anchor_has_certified_can_join() {
    let mut hub = Router::start("");
    let keys = hub.folder().display().to_string();
    let key = |arguments: &str| run(&mut hub.namefwd(&arguments.split(' ').collect::<Vec<_>>())).success();
    for anchor in ["net", "other"] {
        key(&format!("key new /net -o {anchor}.key"));
        std::fs::write(format!("{keys}/{anchor}.cert"), key(&format!("key cert {anchor}.key"))).unwrap();
    }
    for (index, anchor) in [(0, "net"), (1, "net"), (2, "other"), (3, "net")] {
        key(&format!("key new /net/r{index}/32=DV --issuer {anchor}.key -o r{index}.key"));
    }
    let signed = |index, anchor| format!("trust = '{keys}/{anchor}.cert'\nkey = '{keys}/r{index}.key'");
    reload(&hub, &config(0, &signed(0, "net"), &[]));
    let _impostor = Router::start(&config(2, &signed(2, "other"), &[hub.udp()]));
    hub.process.wait_for("refused /localhop/net/r2");
    let _unsigned = Router::start(&config(4, UNSIGNED, &[hub.udp()]));

    let members = [1, 3].map(|index| Router::start(&config(index, &signed(index, "net"), &[hub.udp()])));
    let _producer = members[0].put("/net/file", b"signed");
    wait_for_costs(&members[1], "/net/file", &[2]);
    assert_eq!(members[1].get("/net/file"), b"signed");
    let status = hub.json(&["routing"]);
    let names: Vec<_> = status["routers"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect();
    assert_eq!(names, ["/net/r0", "/net/r1", "/net/r3"]);
    let faces = hub.json(&["face"]);
    let is_watched = |neighbour: &serde_json::Value| {
        faces.as_array().unwrap().iter().any(|face| face["id"] == neighbour["face"] && face["liveness"] == true)
    };
    assert!(status["neighbours"].as_array().unwrap().iter().all(is_watched), "{faces}");

    for (routing, fault) in [(signed(1, "net"), "expected a key of /net/r0/32=DV"), (signed(0, "other"), "not issued")]
    {
        hub.write_config(&config(0, &routing, &[]));
        assert!(run(&mut hub.namefwd(&["check", "router.toml"])).failure(2).contains(fault));
    }
}

#[test]
fn routers_that_are_told_to_find_each_other_on_their_lans_do() {
    let Some(hosts) = (0..4).map(|_| Namespace::new()).collect::<Option<Vec<_>>>() else { return };
    for (number, host) in (1..).zip(&hosts[1..]) {
        hosts[0].link(host, number);
    }
    let start = |index: usize, discover, group| {
        let listen = format!("[listen]\nunix = '{{unix}}'\nudp = ['0.0.0.0:6363', '[::]:6363']\nmulticast = [{group}]");
        Router::start_in(&hosts[index], &config(index, &format!("{UNSIGNED}\ndiscover = {discover}\n{listen}"), &[]))
    };
    let (ipv4, ipv6) = ("'224.0.23.170'", "'[ff02::1234]'");
    let unwilling = start(3, false, ipv4.to_owned());
    let routers = [start(0, true, format!("{ipv4}, {ipv6}")), start(1, true, ipv4.into()), start(2, true, ipv6.into())];
    let _producer = routers[2].put("/net/file", b"found");
    wait_for_costs(&routers[1], "/net/file", &[2]);
    assert_eq!(routers[1].get("/net/file"), b"found");
    assert_eq!(routers[0].json(&["routing"])["neighbours"].as_array().unwrap().len(), 2);
    assert_eq!(unwilling.json(&["routing"])["routers"].as_array().unwrap().len(), 1);
}

#[test]
fn a_faulty_routing_section_is_refused_with_its_key() {
    let router = Router::start("");
    for (text, fault) in [
        (config(0, "", &[]), "routing.trust: there is no default"),
        (config(0, "trust = 'net.cert'", &[]), "needs routing.key"),
        (config(0, "trust = 'none'\nkey = 'r0.key'", &[]), "nothing is signed"),
        (config(0, "trust = 'none'\ndiscover = true", &[]), "listen.multicast"),
        (config(0, UNSIGNED, &[]).replace("/net/r0", "/other/r0"), "expected /net and one more component"),
        (config(0, UNSIGNED, &[]).replace("'/net'", "'/'"), "1 to 3 components"),
    ] {
        router.write_config(&text);
        let error = run(&mut router.namefwd(&["check", "router.toml"])).failure(2);
        assert!(error.contains(fault), "{error}");
    }
}
