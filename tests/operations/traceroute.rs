//! `namefwd traceroute`.

use serde_json::{Value, json};

use crate::support::{App, Namespace, Process, Router, interest_with, run, wait_until};

/// A line of routers `/r1`, `/r2` and so on, over UDP. Each but the last routes `/a` to the face `next`.
fn line<const N: usize>(settings: &str) -> [Router; N] {
    let routers = [(); N].map(|()| Router::start("forwarding.workers = 2"));
    for (index, router) in routers.iter().enumerate() {
        let mut config = format!("name = '/r{}'\nforwarding.workers = 2\n{settings}\n", index + 1);
        if let Some(next) = routers.get(index + 1) {
            config += &format!("[[face]]\nname = 'next'\nuri = '{}'\nliveness = false\n", next.udp());
            config += "[[route]]\nprefix = '/a'\nface = 'next'\n";
        }
        if let Some(previous) = routers[..index].last() {
            config += &format!("[[face]]\nname = 'previous'\nuri = '{}'\nliveness = false\n", previous.udp());
        }
        crate::reload::reload(router, &config, "reloaded");
    }
    routers
}

/// Each hop's router and result, and the whole of the JSON.
#[track_caller]
fn trace(router: &Router, arguments: &[&str]) -> (Vec<String>, Value) {
    let finished = run(router.namefwd(&["traceroute", "--json", "--timeout", "20s"]).args(arguments));
    let path: Value = serde_json::from_str(&finished.stdout).expect(&finished.stderr);
    assert_eq!(finished.code, Some(i32::from(path["reached"] != true)));
    let word = |value: &Value| value.as_str().unwrap_or("?").to_owned();
    let hops = path["hops"].as_array().unwrap().iter();
    (hops.map(|hop| format!("{} {}", word(&hop["router"]), word(&hop["result"]))).collect(), path)
}

#[test]
fn it_ends_at_the_refusal_the_producer_or_the_cache_and_leaves_nothing_cached() {
    let routers @ [first, middle, last] = &line("");
    assert_eq!(trace(first, &["/a/f"]).0, ["/r1 forwards", "/r2 forwards", "/r3 no_route"]);
    assert_eq!(trace(first, &["/b"]).0, ["/r1 no_route"]);
    assert_eq!(trace(first, &["/r1"]).0, ["/r1 router"]);
    assert_eq!(trace(first, &["/a/f", "-m", "1"]).0, ["/r1 forwards"]);

    let _producer = last.put("/a/f", b"content");
    let (hops, path) = trace(first, &["/a/f"]);
    assert_eq!(hops, ["/r1 forwards", "/r2 forwards", "/r3 producer"]);
    assert_eq!([&path["hops"][0]["face"], &path["hops"][0]["matched"]], ["next", "/a"]);
    assert!(path["hops"][2]["rtt_ms"].as_f64().unwrap() > 0.0);
    assert!(routers.iter().all(|router| router.json(&["cache"])["entries"] == 0));

    assert_eq!(middle.get("/a/f"), b"content");
    assert_eq!(trace(first, &["/a/f"]).0, ["/r1 forwards", "/r2 cache"]);
    assert_eq!(trace(first, &["/a/f", "--past-caches"]).0.last().unwrap(), "/r3 producer");
}

#[test]
fn cached_pings_do_not_hide_the_path_to_their_server() {
    let [first, last] = line("");
    let mut server = Process::spawn(&mut last.namefwd(&["ping", "--serve", "/a"]));
    server.wait_for("answering");
    run(&mut first.namefwd(&["ping", "/a", "-c", "1", "--timeout", "20s"])).success();
    let text = run(&mut first.namefwd(&["traceroute", "/a", "--timeout", "20s"])).success();
    assert!(text.contains("routes /a to face next") && text.contains("producer of /a/ping"), "{text}");
}

#[test]
fn a_routing_loop_and_a_route_that_discards_are_named() {
    let [first, middle, last] = line("");
    last.route("/a/loop", &first.udp());
    first.route("/back", &last.udp());
    assert_eq!(trace(&first, &["/a/loop"]).0, ["/r1 forwards", "/r2 forwards", "/r3 forwards", "/r1 loop"]);
    middle.route("/a/null", "255");
    assert_eq!(trace(&first, &["/a/null"]).0, ["/r1 forwards", "/r2 discards"]);
}

/// A probe for `/a`, written out so that a change on the wire fails here.
fn probe(hop_limit: u8) -> Vec<u8> {
    let name = format!("/32=traceroute/%08%01a/%00{}", rand::random::<u64>());
    interest_with(&name, |interest| interest.hop_limit(hop_limit))
}

#[test]
fn a_stranger_learns_nothing_of_this_router_or_the_next_unless_the_config_allows_it() {
    let [first, last] = line("");
    let mut stranger = App::udp(first.port);
    for hop_limit in [1, 2] {
        assert_eq!(stranger.express(&probe(hop_limit)).data().content(), [128, 1, 8, 134, 1, 0]);
    }
    assert_eq!(first.json(&["status"])["drops"]["traceroute_declined"], 2);
    let faces = last.json(&["face", "show", "previous"]);
    assert_eq!(faces["in_interests"], 0);

    let [open] = line("forwarding.traceroute = 'anyone'");
    assert!(App::udp(open.port).express(&probe(1)).data().content().starts_with(b"\x07\x04\x08\x02r1"));
    let [first, _last] = line("forwarding.traceroute = 'local'");
    let (hops, path) = trace(&first, &["/a"]);
    assert_eq!((hops, &path["reached"]), (vec!["/r1 forwards".into(), "? declines".into()], &json!(false)));
}

#[test]
fn a_neighbour_over_tcp_is_answered_while_the_config_has_a_face_to_its_address() {
    let (Some(here), Some(there)) = (Namespace::new(), Namespace::new()) else { return };
    here.link(&there, 1);
    let face = "face = { name = 'next', uri = 'tcp4://10.0.1.2:7000' }\nroute = { prefix = '/a', face = 'next' }";
    let first = Router::start_in(&here, &format!("name = '/r1'\n{face}"));
    let listen = "[listen]\nunix = '{unix}'\ntcp = '10.0.1.2:7000'";
    let last = Router::start_in(&there, listen);
    for (back, seen) in [("10.0.1.8", "? declines"), ("10.0.1.1", "/r2 no_route"), ("10.0.1.9", "? declines")] {
        let config = format!("name = '/r2'\nface.uri = 'tcp4://{back}:7000'\n{listen}");
        crate::reload::reload(&last, &config, "reloaded");
        wait_until("it has connected", || first.json(&["face", "show", "next"])["up"] == true);
        assert_eq!(trace(&first, &["/a"]).0, ["/r1 forwards", seen]);
    }
}

#[test]
fn a_cache_that_was_passed_does_not_vouch_for_the_rest_of_the_path() {
    let [first, last] = line("forwarding.traceroute = 'local'");
    let mut put =
        last.namefwd(&["put", "/a/f", "--freshness", "1h", concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml")]);
    let mut producer = Process::spawn(&mut put);
    producer.wait_for("serving");
    assert_eq!(trace(&first, &["/a/f", "--past-caches"]).1["reached"], true);
    first.get("/a/f");
    producer.kill();
    let (_, path) = trace(&first, &["/a/f", "--past-caches"]);
    assert!(path["reached"] == false && path["summary"].as_str().unwrap().contains("the cache of /r1"), "{path}");
}

#[test]
fn a_cheaper_next_hop_that_is_skipped_is_named() {
    let [mut cheap, backup] = [(); 2].map(|()| Router::start(""));
    let mut config = String::from("forwarding.strategy = 'failover'\n");
    for (name, peer, cost) in [("cheap", &cheap, 1), ("backup", &backup, 2)] {
        config += &format!("[[face]]\nname = '{name}'\nuri = '{}'\n", peer.udp());
        config += &format!("[[route]]\nprefix = '/a'\nface = '{name}'\ncost = {cost}\n");
    }
    let router = Router::start(&config);
    let shows = |arguments: &[&str], text: &str| run(&mut router.namefwd(arguments)).stdout.contains(text);
    wait_until("none is skipped", || shows(&["traceroute", "/a", "-m", "1"], "to face cheap\n"));

    let _producer = backup.put("/a/f", b"content");
    router.get("/a/f");
    wait_until("it has failed", || shows(&["traceroute", "/a", "-m", "1"], "backup, skipping cheap (brings no Data)"));
    assert!(shows(&["route", "get", "/a"], "skipped: brings no Data"));
    cheap.process.kill();
    wait_until("it is down", || shows(&["traceroute", "/a", "-m", "1"], "backup, skipping cheap (down)"));
}

#[test]
fn a_flood_of_probes_is_cut_to_the_rate() {
    let [router] = line("");
    let mut app = router.app();
    app.send(&(0..2000).flat_map(|_| probe(1)).collect::<Vec<_>>());
    wait_until("most are dropped", || router.json(&["status"])["drops"]["traceroute_rate"].as_u64().unwrap() > 1000);
}

#[test]
fn get_says_whether_this_router_or_a_later_one_has_no_route() {
    let [first, _last] = line("");
    let [mut here, mut later] = ["/b", "/a/f"].map(|name| Process::spawn(&mut first.namefwd(&["get", name])));
    assert!(here.finish().failure(1).contains("no route to /b: this router has none"));
    let message = later.finish().failure(1);
    assert!(message.contains("a later router refused it; `namefwd traceroute /a/f`"), "{message}");
}
