//! Unmodified python-ndn: its own tools, and applications written with both of its APIs.

use std::fs;
use std::process::Command;

use namefwd::wire::control::RibEntry;

use crate::support::{Process, Router, noise, python, run, wait_until};
use crate::{cache_count, line};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/applications/python_ndn.py");

fn pyndntools(python: &str, router: &Router, arguments: &[&str]) -> Command {
    let mut command = router.client(python);
    command.args(["-m", "ndn.bin.tools"]).args(arguments);
    command
}

/// Starts a producer of the file `in`, and waits for its route.
fn serve(router: &Router, command: &mut Command, prefix: &str, content: &[u8]) -> Process {
    fs::write(router.folder().join("in"), content).unwrap();
    let (mut producer, mut app) = (Process::spawn(command), router.app());
    wait_until("the producer has registered", || {
        assert!(producer.is_running());
        app.dataset::<RibEntry>("rib/list").iter().any(|entry| entry.prefix.to_string() == prefix)
    });
    producer
}

/// What a consumer writes to the file `out`.
fn fetch(router: &Router, command: &mut Command) -> Vec<u8> {
    let output = run(command).success();
    let path = router.folder().join("out");
    let content = fs::read(&path).expect(&output);
    fs::remove_file(path).unwrap();
    content
}

#[test]
fn ten_megabytes_cross_three_routers_and_the_second_fetch_comes_from_a_cache() {
    let Some(python) = python() else { return };
    let ([first, middle, last], content) = (line(""), noise(10_000_000));
    let producer = serve(&last, &mut pyndntools(python, &last, &["putchunks", "/big", "in"]), "/big", &content);
    let catchunks = || fetch(&first, &mut pyndntools(python, &first, &["catchunks", "/big", "-o", "out"]));
    assert!(catchunks() == content);

    drop(producer);
    let lookups_upstream = || cache_count(&middle, "hits") + cache_count(&middle, "misses");
    let (hits, upstream) = (cache_count(&first, "hits"), lookups_upstream());
    assert!(catchunks() == content);
    assert!(cache_count(&first, "hits") - hits > 10_000_000 / 8000);
    assert_eq!(lookups_upstream(), upstream);
}

#[test]
fn put_serves_both_of_its_consumers() {
    let Some(python) = python() else { return };
    let (router, content) = (Router::start("[cache]\ncapacity = 0"), noise(300_000));
    let _producer = router.put("/f", &content);
    assert!(fetch(&router, &mut pyndntools(python, &router, &["catchunks", "/f", "-o", "out"])) == content);
    assert!(fetch(&router, router.client(python).args([SCRIPT, "fetch", "/f"])) == content);
    assert!(fetch(&router, router.client(python).args([SCRIPT, "fetch", "/f", "stale"])) == content);
}

#[test]
fn what_catchunks_left_in_a_cache_serves_every_consumer() {
    let Some(python) = python() else { return };
    let (router, content) = (Router::start(""), noise(300_000));
    let producer = router.put("/f", &content);
    let catchunks = || fetch(&router, &mut pyndntools(python, &router, &["catchunks", "/f", "-o", "out"]));
    assert!(catchunks() == content);
    assert!(catchunks() == content);
    assert!(fetch(&router, router.client(python).args([SCRIPT, "fetch", "/f", "stale"])) == content);

    drop(producer);
    assert!(fetch(&router, &mut router.namefwd(&["get", "/f", "-o", "out"])) == content);
}

#[test]
fn serve_serves_both_of_its_consumers() {
    let Some(python) = python() else { return };
    let (router, content) = (Router::start("[cache]\ncapacity = 0"), noise(30_000));
    crate::folders::write(&router, "public/a/f", &content);
    let _server = crate::folders::serve(&router, &[]);
    assert!(fetch(&router, &mut pyndntools(python, &router, &["catchunks", "/p/a/f", "-o", "out"])) == content);
    assert!(fetch(&router, router.client(python).args([SCRIPT, "fetch", "/p/a/f"])) == content);
}

#[test]
fn get_fetches_from_producers_with_and_without_metadata() {
    let Some(python) = python() else { return };
    let (router, content) = (Router::start(""), noise(300_000));
    let _tool = serve(&router, &mut pyndntools(python, &router, &["putchunks", "/tool", "in"]), "/tool", &content);
    let _plain = serve(&router, router.client(python).args([SCRIPT, "serve", "/plain"]), "/plain", &content);
    assert!(router.get("/tool") == content && router.get("/plain") == content);
}

#[test]
fn it_runs_every_command_and_reads_every_dataset() {
    let Some(python) = python() else { return };
    let (router, peer) = (Router::start(""), Router::start(""));
    run(router.client(python).args([SCRIPT, "manage", &peer.udp()])).success();
    // pynfdc waits only a second, which a busy machine can miss.
    for (command, expected) in
        [("status", "namefwd"), ("face", "contentstore://"), ("route", "/localhost/nfd"), ("strategy", "best-route")]
    {
        wait_until(command, || {
            run(router.client(python).args(["-m", "ndn.bin.nfdc", command])).stdout.contains(expected)
        });
    }
}
