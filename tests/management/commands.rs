//! `namefwd status`, `face`, `route`, `strategy` and `ping`, and how they find the router.

use serde_json::json;

use crate::support::{App, Process, Router, namefwd, run};

#[test]
fn faces_and_routes_are_added_listed_and_removed() {
    let router = Router::start("");
    let peer = App::udp(router.port);
    let uri = peer.udp_uri();
    let route = router.json(&[
        "route",
        "add",
        "/a",
        &uri.replace("udp4://127.0.0.1", "udp://localhost"),
        "--cost",
        "7",
        "--capture",
    ]);
    let id = route["face"].to_string();
    let expected = json!({
        "prefix": "/a", "face": route["face"], "cost": 7, "origin": "static",
        "child_inherit": true, "capture": true, "expires_ms": null,
    });
    assert_eq!((&route, router.json(&["route"])), (&expected, json!([expected])));
    assert_eq!(router.json(&["route", "fib", "/a"]), json!([{"prefix": "/a", "face": route["face"], "cost": 7}]));

    let face = router.json(&["face", "create", &uri, "--mtu", "1400", "--reliability", "on"]);
    assert_eq!((face["id"].to_string(), &face["persistency"]), (id.clone(), &json!("permanent")));
    assert_eq!((&face["mtu"], &face["reliability"]), (&json!(1400), &json!(true)));
    assert_eq!(router.json(&["face", "update", &id, "--mtu", "auto"])["mtu"], 8800);
    let listing = run(&mut router.namefwd(&["face"])).success();
    assert!(
        listing.lines().any(|line| line.starts_with(&id) && line.contains(&uri) && line.contains("reliability")),
        "{listing}"
    );

    let error = run(&mut router.namefwd(&["route", "remove", "/a", &id, "--origin", "nlsr"])).failure(1);
    assert!(error.contains("--origin static"), "{error}");
    router.json(&["route", "remove", "/a", &uri]);
    assert_eq!(router.json(&["route", "list"]), json!([]));
    router.json(&["face", "destroy", &uri]);
    for arguments in [&["face", "show", &id][..], &["route", "add", "/a", &id]] {
        assert!(run(&mut router.namefwd(arguments)).failure(1).contains("no face"));
    }
    run(&mut router.namefwd(&["face", "destroy", "1"])).failure(1);
    run(&mut router.namefwd(&["face", "create", "udp4://[::1]"])).failure(2);
}

#[test]
fn strategies_are_chosen_in_either_spelling() {
    let router = Router::start("");
    let choice = router.json(&["strategy", "set", "/a", "multicast(retx-suppression-max=500)"]);
    assert_eq!(choice["nfd_name"], "/localhost/nfd/strategy/multicast/v=5/retx-suppression-max~500");
    assert_eq!(router.json(&["strategy", "show", "/a/b"]), choice);
    assert_eq!(router.json(&["strategy", "set", "/a", "/localhost/nfd/strategy/spr"])["strategy"], "spr");
    assert_eq!(router.json(&["strategy", "unset", "/a"])["prefix"], "/");
    run(&mut router.namefwd(&["strategy", "unset", "/a"])).failure(1);
    assert!(run(&mut router.namefwd(&["strategy", "set", "/a", "fastest"])).failure(2).contains("best-route"));
}

#[test]
fn ping_counts_answers_nacks_and_silence() {
    let router = Router::start("");
    let mut server = Process::spawn(&mut router.namefwd(&["ping", "--serve", "/a"]));
    server.wait_for("answering");
    let summary = router.json(&["ping", "/a", "-c", "3", "-i", "1ms", "--timeout", "1m"]);
    assert_eq!((&summary["sent"], &summary["received"]), (&json!(3), &json!(3)));
    assert!(summary["min_ms"].as_f64() <= summary["max_ms"].as_f64() && summary["min_ms"].as_f64() > Some(0.0));

    let mut silent = router.app();
    silent.register("/silent");
    for (prefix, timeout, counts) in
        [("/none", "1m", "2 nacked, 0 timed out"), ("/silent", "50ms", "0 nacked, 2 timed out")]
    {
        let ping = run(&mut router.namefwd(&["ping", prefix, "-c", "2", "-i", "1ms", "--timeout", timeout]));
        assert!(ping.code == Some(1) && ping.stdout.contains(counts), "{ping:?}");
    }
}

#[test]
fn the_router_is_found_by_option_then_variable_then_client_conf() {
    let router = Router::start("");
    std::fs::create_dir(router.folder().join(".ndn")).unwrap();
    std::fs::write(router.folder().join(".ndn/client.conf"), format!("transport={}\n", router.tcp())).unwrap();
    let status = run(router.namefwd(&["status"]).env_remove("NDN_CLIENT_TRANSPORT")).success();
    assert!(status.contains(env!("CARGO_PKG_VERSION")), "{status}");

    let error = run(namefwd(&["status"]).env("HOME", router.folder())).failure(1);
    assert!(
        error.contains("/nonexistent/nfd.sock") && error.contains("namefwd run") && error.lines().count() == 1,
        "{error}"
    );
    run(&mut namefwd(&["status", "--transport", &router.tcp()])).success();
    assert!(run(namefwd(&["status"]).env("NDN_CLIENT_TRANSPORT", "nfd")).failure(2).contains("NDN_CLIENT_TRANSPORT"));
}
