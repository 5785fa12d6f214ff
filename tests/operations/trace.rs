//! `namefwd trace`.

use std::time::Duration;

use serde_json::Value;

use crate::host::{Host, NOBODY, ROOT, start};
use crate::support::{App, Process, Router, data, has_tools, interest, run, wait_until};
use crate::traffic::{Traffic, exchange};

fn trace(router: &Router, arguments: &[&str]) -> Process {
    let mut trace = Process::spawn(router.namefwd(&["trace"]).args(arguments));
    trace.wait_for("tracing");
    trace
}

fn applications(router: &Router) -> (App, App) {
    let mut producer = router.app();
    producer.register("/a/b");
    producer.register("/other");
    (router.app(), producer)
}

#[test]
fn it_shows_each_decision_under_its_prefix_with_the_reason() {
    let router = Router::start("");
    let (mut consumer, mut producer) = applications(&router);
    let (mut json, mut text) = (trace(&router, &["/a", "--json"]), trace(&router, &["/a/c"]));
    exchange(&mut consumer, &mut producer, "/other/1");
    exchange(&mut consumer, &mut producer, "/a/b/1");
    consumer.express(&interest("/a/b/1"));
    consumer.express(&interest("/a/c"));
    json.wait_for("\"nack\"");

    let records: Vec<Value> = json.stdout().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let steps = |name| {
        records.iter().filter(|it| it["name"] == name).map(|it| it["step"].as_str().unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(
        steps("/a/b/1"),
        ["received", "miss", "sent", "received", "admitted", "sent", "received", "hit", "sent"]
    );
    assert!(steps("/other/1").is_empty());
    text.wait_for("/a/c  no_route: The strategy had nowhere to send the Interest");
    text.wait_for("reason=NoRoute");
    assert!(!text.stdout().contains("/a/b"));

    drop((json, text));
    wait_until("the core has no tracer again", || router.process.stderr().contains("clients=0"));
}

#[test]
fn tshark_reads_the_capture_even_of_an_interrupted_trace() {
    if !has_tools(&["tshark"]) {
        return;
    }
    let router = Router::start("cache.admission = 'never'");
    let (mut consumer, mut producer) = applications(&router);
    let mut trace = trace(&router, &["/a", "--pcapng", "a.pcapng"]);
    exchange(&mut consumer, &mut producer, "/a/b/1");
    trace.wait_for("sent data");
    trace.kill();

    let fields = [
        "eth.type",
        "frame.packet_flags_direction",
        "frame.interface_name",
        "frame.comment",
        "data.data",
        "frame.time_epoch",
    ];
    let mut tshark = router.client("tshark");
    let listing =
        run(tshark.args(["-n", "-r", "a.pcapng", "-T", "fields"]).args(fields.map(|field| format!("-e{field}"))))
            .success();
    let rows: Vec<Vec<_>> = listing.lines().map(|line| line.split('\t').collect()).collect();
    let summary: Vec<_> = rows.iter().map(|row| (row[0], row[1].ends_with('1'), row[2], &row[3][..4])).collect();
    let (asker, answerer) = ("face 257", "face 256");
    let expected = [(true, asker, "inte"), (false, answerer, "inte"), (true, answerer, "data"), (false, asker, "data")];
    assert_eq!(summary, expected.map(|(is_inbound, face, kind)| ("0x8624", is_inbound, face, kind)));
    assert_eq!(rows[2][4], data("/a/b/1", b"content").iter().map(|byte| format!("{byte:02x}")).collect::<String>());
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    assert!((0.0..300.0).contains(&(now - rows[0][5].parse::<f64>().unwrap())));
}

#[test]
fn a_stalled_trace_holds_up_no_packet_and_says_what_it_missed() {
    let router = Router::start("");
    let (consumer, producer) = applications(&router);
    let mut trace = trace(&router, &["/"]);
    trace.signal("STOP");
    let traffic = Traffic::start(consumer, vec![producer], Duration::ZERO, |number| format!("/a/b/{number}"));
    traffic.wait_for_more(3000);
    traffic.finish();
    trace.signal("CONT");
    let mut asker = router.app();
    wait_until("the gap is reported", || {
        asker.express(&interest("/a/b/0"));
        trace.stdout().contains("steps left out")
    });
    assert!(trace.is_running());
    assert!(router.json(&["status"])["limit_events"]["trace_steps_lost"].as_u64().unwrap() > 0);
}

#[test]
fn it_stops_at_its_count_and_a_fifth_trace_is_refused() {
    let router = Router::start("");
    let mut traces: Vec<_> = (0..4).map(|_| trace(&router, &["/a", "--count", "2"])).collect();
    assert!(run(&mut router.namefwd(&["trace", "/"])).failure(1).contains("4 traces are running already"));
    assert_eq!(router.json(&["status"])["limit_events"]["traces_refused"], 1);
    router.app().express(&interest("/a"));
    assert!(traces.iter_mut().all(|trace| trace.finish().success().lines().count() == 2));
}

#[test]
fn another_user_may_not_trace() {
    let Some(host) = Host::new() else { return };
    assert!(run(&mut host.namefwd(ROOT, &["trace", "/"])).failure(1).contains("start one with `namefwd run`"));
    let _router = start(&mut host.namefwd(ROOT, &["run"]));
    assert!(run(&mut host.namefwd(NOBODY, &["trace", "/"])).failure(1).contains("only root and the router's own user"));
}

#[test]
fn a_damaged_packet_shows_under_its_name_with_its_fault() {
    let router = Router::start("forwarding.workers = 2");
    let mut text = trace(&router, &["/a"]);
    let mut peer = App::udp(router.port);
    peer.send(b"\x06\x0b\x07\x06\x08\x01a\x08\x011\x15\x01x");
    text.wait_for("/a/1  malformed: element 22 is missing (SignatureInfo)");
    // The same inside a link frame, after a PIT token.
    peer.send(b"\x64\x12\x62\x01t\x50\x0d\x06\x0b\x07\x06\x08\x01a\x08\x012\x15\x01x");
    text.wait_for("/a/2  malformed: element 22 is missing (SignatureInfo)");
    peer.send(&data("/a/3", &[0; 100])[..50]);
    text.wait_for("/a/3  malformed: an element is cut short");
    assert_eq!(router.json(&["status"])["drops"]["malformed"], 3);
}
