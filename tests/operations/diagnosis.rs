//! `route get`, `pit`, `cache list`, and the names of faces.

use serde_json::{Value, json};

use crate::host::{Host, NOBODY, ROOT, start};
use crate::support::{Router, interest, run, wait_until};
use crate::traffic::exchange;

/// `/a` leads to the faces `east` and `7`, which never answer.
fn router() -> (Router, [std::net::UdpSocket; 2]) {
    let sockets = [(); 2].map(|()| std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    let mut config = "forwarding.workers = 2\nstrategy = { prefix = '/a/b/c', use = 'multicast' }\n".to_owned();
    for (cost, (name, socket)) in ["east", "7"].iter().zip(&sockets).enumerate() {
        let uri = format!("udp://{}", socket.local_addr().unwrap());
        config += &format!("[[face]]\nname = '{name}'\nuri = '{uri}'\nliveness = false\n");
        config += &format!("[[route]]\nprefix = '/a/b'\nface = '{name}'\ncost = {cost}\n");
    }
    (Router::start(&config), sockets)
}

fn column<'a>(rows: &'a Value, field: &str) -> Vec<&'a Value> {
    rows.as_array().unwrap().iter().map(|row| &row[field]).collect()
}

#[test]
fn route_get_shows_the_longest_match_the_strategy_and_the_next_hops() {
    let (router, _sockets) = router();
    let found = router.json(&["route", "get", "/a/b/c/v=1/seg=2"]);
    assert_eq!([&found["prefix"], &found["strategy"], &found["strategy_prefix"]], ["/a/b", "multicast", "/a/b/c"]);
    assert_eq!(column(&found["next_hops"], "face_name"), ["east", "7"]);
    assert_eq!(column(&found["next_hops"], "preferred"), [true, false]);
    assert!(run(&mut router.namefwd(&["route", "get", "/a/b"])).success().contains("best-route, chosen for /"));
    assert!(run(&mut router.namefwd(&["route", "get", "/a"])).failure(1).contains("longer names such as /a/b"));
    assert!(run(&mut router.namefwd(&["route", "get", "/z"])).failure(1).contains("no route to /z"));
    run(&mut router.namefwd(&["route", "get", "/"])).failure(1);
}

#[test]
fn a_faces_name_works_wherever_its_id_does() {
    let (router, _sockets) = router();
    let east = router.json(&["face", "show", "east"]);
    assert_eq!([&east["name"], &router.json(&["face", "show", "7"])["name"]], ["east", "7"]);
    assert_eq!(router.json(&["face", "update", "east", "--mtu", "1000"])["mtu"], 1000);
    let added = router.json(&["route", "add", "/new", "east"]);
    assert_eq!((&added["face"], &added["face_name"]), (&east["id"], &json!("east")));
    for command in [&["route"][..], &["route", "fib"]] {
        assert!(run(&mut router.namefwd(command)).success().contains(&format!("{} (east)", east["id"])));
    }
    router.json(&["route", "remove", "/new", "east"]);
    router.json(&["face", "destroy", "east"]);
    assert!(run(&mut router.namefwd(&["face", "show", "east"])).failure(1).contains("no face named \"east\""));
}

#[test]
fn pit_lists_who_waits_and_where_each_interest_went() {
    let (router, _sockets) = router();
    let mut consumer = router.app();
    (0..30).for_each(|segment| consumer.send(&interest(&format!("/a/b/c/seg={segment}"))));
    consumer.send(&interest("/a/b/other"));
    wait_until("all are pending", || router.json(&["pit", "/a"])["total"] == 31);
    let listing = router.json(&["pit", "/a/b/c", "--limit", "2"]);
    assert_eq!((&listing["total"], &listing["truncated"]), (&json!(30), &json!(true)));
    assert_eq!(column(&listing["entries"], "name"), ["/a/b/c/seg=0", "/a/b/c/seg=1"]);
    assert_eq!(column(&listing["entries"][0]["upstreams"], "face_name"), ["east", "7"]);
    let shown = run(&mut router.namefwd(&["pit", "-n", "1"]));
    assert!(shown.stdout.contains("(east)") && shown.stderr.contains("31 pending Interests in all"));
}

#[test]
fn cache_list_gives_packets_or_objects_in_order() {
    let router = Router::start("forwarding.workers = 2");
    let (mut consumer, mut producer) = (router.app(), router.app());
    producer.register("/");
    for name in ["/b/seg=1", "/c", "/b/seg=0", "/a/seg=0"] {
        exchange(&mut consumer, &mut producer, name);
    }
    assert_eq!(column(&router.json(&["cache", "list", "/b"])["entries"], "name"), ["/b/seg=0", "/b/seg=1"]);
    let objects = router.json(&["cache", "list", "--objects"]);
    assert_eq!(column(&objects["entries"], "name"), ["/a", "/b", "/c"]);
    assert_eq!(column(&objects["entries"], "packets"), [1, 2, 1]);
    assert!(objects["entries"][0]["fresh_ms"].as_u64().unwrap() > 3_000_000);
}

#[test]
fn other_users_may_not_list_what_is_asked_for() {
    let Some(host) = Host::new() else { return };
    let _router = start(&mut host.namefwd(ROOT, &["run"]));
    for command in [&["pit"][..], &["cache", "list"]] {
        assert!(run(&mut host.namefwd(NOBODY, command)).failure(1).contains("try sudo"));
        run(&mut host.namefwd(ROOT, command)).success();
    }
}
