//! ndn-tools with each other and with our commands, across a router.

use std::fs::{self, File};

use namefwd::wire::control::RibEntry;

use crate::support::{Nfd, Process, Router, has_peers, noise, run, wait_until};

/// Starts a producer with `content` as its input, and waits for its route.
fn serve(router: &Router, program: &str, arguments: &[&str], content: &[u8]) -> Process {
    let (input, mut app) = (router.folder().join("in"), router.app());
    fs::write(&input, content).unwrap();
    let routes = app.dataset::<RibEntry>("rib/list").len();
    let mut producer = Process::spawn_reading(router.client(program).args(arguments), File::open(input).unwrap());
    wait_until("the producer has registered", || {
        assert!(producer.is_running());
        app.dataset::<RibEntry>("rib/list").len() > routes
    });
    producer
}

#[test]
fn ndnping_and_our_ping_reach_either_server() {
    if !has_peers(&["ndnping", "ndnpingserver"]) {
        return;
    }
    let router = Router::start("");
    let _theirs = serve(&router, "ndnpingserver", &["/theirs"], b"");
    let _ours = serve(&router, crate::support::NAMEFWD, &["ping", "--serve", "/ours"], b"");
    for prefix in ["/theirs", "/ours"] {
        let report = run(router.client("ndnping").args(["-c", "3", "-i", "10", "-o", "30000", prefix])).success();
        assert!(report.contains("3 packets transmitted, 3 received"), "{report}");
        assert_eq!(router.json(&["ping", prefix, "-c", "3", "-i", "10ms", "--timeout", "30s"])["received"], 3);
    }
}

#[test]
fn ndnpeek_gets_what_ndnpoke_gave_then_the_cached_copy_then_a_nack() {
    if !has_peers(&["ndnpeek", "ndnpoke"]) {
        return;
    }
    let router = Router::start("");
    let peek = |name| run(router.client("ndnpeek").args(["-p", "-l", "30000", name]));
    let mut poke = serve(&router, "ndnpoke", &["/one"], b"hello");
    assert_eq!(peek("/one").success(), "hello");
    poke.finish().success();
    assert_eq!(peek("/one").success(), "hello");
    peek("/other").failure(4);
}

#[test]
fn ndnget_and_our_get_fetch_from_either_producer() {
    if !has_peers(&["ndnserve", "ndnget"]) {
        return;
    }
    let (router, content) = (Router::start("[cache]\ncapacity = 0"), noise(3_000_000));
    let _theirs = serve(&router, "ndnserve", &["/theirs"], &content);
    let _ours = router.put("/ours", &content);
    fs::write(router.folder().join("file"), &content).unwrap();
    let mut folder = Process::spawn(&mut router.namefwd(&["serve", "/folder", "."]));
    folder.wait_for("serving");
    for name in ["/theirs", "/ours", "/folder/file"] {
        run(router.client("sh").args(["-c", &format!("exec ndnget {name} >out")])).success();
        assert!(fs::read(router.folder().join("out")).unwrap() == content, "ndnget {name}");
        assert!(router.get(name) == content, "get {name}");
    }
}

#[test]
fn a_key_made_by_ndnsec_authorises_nfdc_and_our_commands() {
    if !has_peers(&["ndnsec", "nfdc"]) {
        return;
    }
    let mut router = Router::start("");
    let ndnsec = |router: &Router, arguments: &[&str]| run(router.client("ndnsec").args(arguments)).success();
    let certificate = ndnsec(&router, &["key-gen", "/operator"]);
    fs::write(router.folder().join("operator.cert"), certificate).unwrap();
    let key = fs::read_dir(router.folder().join(".ndn/ndnsec-key-file")).unwrap().next().unwrap().unwrap().path();
    router.write_config("[authorize]\ndefault = \"operator.cert\"");
    router.restart();

    let set_capacity = |packets| run(router.client("nfdc").args(["cs", "config", "capacity", packets]));
    set_capacity("7").success();
    ndnsec(&router, &["key-gen", "/stranger"]);
    assert!(set_capacity("8").failure(1).contains("403"));
    let cache = router.json(&[
        "cache",
        "set",
        "--admit",
        "off",
        "--certificate",
        "operator.cert",
        "--key",
        key.to_str().unwrap(),
    ]);
    assert_eq!((&cache["capacity_packets"], &cache["admit"]), (&7.into(), &false.into()));
}

#[test]
fn our_commands_work_on_nfd_too() {
    let Some([namespace]) = crate::namespaces(&["nfd", "nfdc"]) else { return };
    let nfd = Nfd::start(&namespace, Nfd::CONFIG);
    let ours = |arguments: &str| run(nfd.client(crate::support::NAMEFWD).args(arguments.split(' ')));
    for command in
        ["face", "route add /a udp://127.0.0.1:7 --cost 3", "strategy set /a multicast", "cache set --capacity 9"]
    {
        ours(command).success();
    }
    // NFD may answer with a copy that is a second old.
    wait_until("NFD reports the changes", || {
        let report = nfd.nfdc("status report");
        ["(cost=3)", "prefix=/a strategy=/localhost/nfd/strategy/multicast", "capacity=9"]
            .iter()
            .all(|it| report.contains(it))
    });
    assert!(ours("cache set --admission lcd").failure(1).contains("not namefwd"));

    fs::write(nfd.folder().join("in"), noise(100_000)).unwrap();
    let mut put = Process::spawn(nfd.client(crate::support::NAMEFWD).args(["put", "/f", "in"]));
    put.wait_for("serving");
    ours("get /f -o out").success();
    assert!(fs::read(nfd.folder().join("out")).unwrap() == noise(100_000));
}
