//! The disk cache of a real router.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use crate::host::run_slow;
use crate::http::{address, listen};
use crate::reload::{ACCEPTED, REFUSED, reload};
use crate::support::{Namespace, Process, Router, data, has_tools, interest, namefwd, noise, run, skip, wait_until};

/// Too little memory for any of these files.
fn config(folder: &str, capacity: &str) -> String {
    format!("forwarding.workers = 2\n[cache]\ncapacity = 16\ndisk = {{ path = '{folder}', capacity = '{capacity}' }}\n")
}

fn disk(router: &Router) -> Value {
    router.json(&["cache"])["disk"].clone()
}

fn wait_for_packets(router: &Router, count: u64) {
    wait_until("the packets are on disk", || {
        let disk = disk(router);
        disk["loading"] == false && disk["entries"].as_u64().unwrap() >= count
    });
}

/// Fetches a file through the router, from a producer that then leaves.
fn pass_through(router: &Router, name: &str, content: &[u8]) {
    let _producer = router.put(name, content);
    assert!(router.get(name) == content);
}

fn stop_and_start(router: &mut Router) {
    router.process.signal("TERM");
    router.process.finish().success();
    router.restart();
    wait_for_packets(router, 0);
}

fn is_served(router: &Router, name: &str) -> bool {
    run(&mut router.namefwd(&["get", name, "--timeout", "200ms", "-o", "unused"])).code == Some(0)
}

#[test]
fn the_latest_version_is_served_without_its_producer_after_a_stop_and_after_a_kill() {
    let mut router = Router::start(&config("cache", "64 MB"));
    let (old, new) = (noise(100_000), noise(5_000_000));
    pass_through(&router, "/file", &old);
    pass_through(&router, "/file", &new);
    stop_and_start(&mut router);
    assert!(router.get("/file") == new);
    assert!(disk(&router)["hits"].as_u64().unwrap() >= 625);

    let before = disk(&router)["entries"].as_u64().unwrap();
    pass_through(&router, "/other", &old);
    wait_for_packets(&router, before + 14);
    router.restart();
    wait_for_packets(&router, before + 14);
    assert!(router.get("/other") == old && router.get("/file") == new);
    assert!(disk(&router)["faults"].as_object().unwrap().values().all(|count| count == 0));
}

#[test]
fn without_the_producer_both_tiers_give_its_last_word() {
    let mut router = Router::start(&config("cache", "64 MB").replace("capacity = 16", "capacity = 1000"));
    let public = router.folder().join("public");
    fs::create_dir(&public).unwrap();
    let mut server = Process::spawn(&mut router.namefwd(&["serve", "/p", "public", "--freshness", "1h"]));
    server.wait_for("serving");
    let check = |router: &Router, file: &str, time: Option<u64>| {
        let outcome = run(&mut router.namefwd(&["get", &format!("/p/{file}")]));
        match time {
            Some(time) => assert_eq!(outcome.success(), time.to_string(), "{file}"),
            None => assert!(outcome.failure(1).contains("refused"), "{file}"),
        }
    };
    // Each file's times of modification in turn, which are also its content.
    let histories = [
        ("changed", [Some(1), Some(2), Some(3)]),
        ("restored", [Some(2), Some(3), Some(1)]),
        ("late", [None, None, Some(1)]),
        ("deleted", [Some(1), Some(2), None]),
        ("back", [Some(1), None, Some(1)]),
    ];
    for step in 0..3 {
        for (file, history) in histories {
            let path = public.join(file);
            fs::remove_file(&path).ok();
            if let Some(time) = history[step] {
                fs::write(&path, time.to_string()).unwrap();
                let modified = SystemTime::UNIX_EPOCH + Duration::from_secs(time);
                fs::File::open(&path).unwrap().set_modified(modified).unwrap();
            }
            check(&router, file, history[step]);
        }
    }
    server.kill();
    wait_until("the route has gone", || run(&mut router.namefwd(&["route", "get", "/p"])).code == Some(1));
    histories.iter().for_each(|(file, history)| check(&router, file, history[2]));
    stop_and_start(&mut router);
    histories.iter().for_each(|(file, history)| check(&router, file, history[2]));
}

#[test]
fn a_reload_makes_a_removed_folder_again() {
    let mut router = Router::start(&config("cache", "64 MB"));
    fs::remove_dir_all(router.folder().join("cache")).unwrap();
    pass_through(&router, "/lost", b"lost");
    router.process.wait_for("its folder was removed");
    router.process.signal("HUP");
    router.process.wait_for(ACCEPTED);
    pass_through(&router, "/kept", b"kept");
    stop_and_start(&mut router);
    assert_eq!(router.get("/kept"), b"kept");

    fs::write(router.folder().join("home.toml"), config("~/cache", "64 MB")).unwrap();
    assert!(run(&mut router.namefwd(&["check", "home.toml"])).failure(2).contains("~ is not expanded"));
}

#[test]
fn list_and_erase_cover_the_disk_and_an_erasure_outlasts_a_kill() {
    let mut router = Router::start(&config("cache", "64 MB"));
    let content = noise(2_400_000);
    pass_through(&router, "/a/v=1", &content);
    pass_through(&router, "/b/v=1", &content[..8000]);
    let on_disk = |router: &Router| {
        let rows = router.json(&["cache", "list", "--objects"])["entries"].as_array().unwrap().clone();
        let rows = rows.into_iter().filter(|row| row["tier"] == "disk");
        Value::from_iter(rows.map(|row| json!([row["name"], row["packets"]])))
    };
    assert_eq!(on_disk(&router), json!([["/a/v=1", 300], ["/b/v=1", 1]]));
    assert_eq!(router.json(&["cache", "erase", "/a/v=1/seg=299", "--count", "1"])["erased"], 1);
    assert!(router.app().express(&interest("/a/v=1/seg=299")).nack().is_some(), "it has left both tiers");
    assert_eq!(router.json(&["cache", "erase", "/a"])["erased"], 299);
    router.restart();
    wait_for_packets(&router, 1);
    assert_eq!(on_disk(&router), json!([["/b/v=1", 1]]));
    assert!(!is_served(&router, "/a") && is_served(&router, "/b"));
}

#[test]
fn a_folder_that_is_in_use_or_holds_other_files_is_refused() {
    let router = Router::start(&config("cache", "64 MB"));
    let start = |config: String| {
        let file = router.folder().join("second.toml");
        fs::write(&file, format!("{config}[listen]\nunix = {:?}", router.folder().join("second.sock"))).unwrap();
        run(namefwd(&["run", "--config"]).arg(file))
    };
    assert!(start(config("cache", "64 MB")).failure(1).contains("another router is using it"));
    assert!(start(config(".", "64 MB")).failure(1).contains("is not a cache of namefwd"));
    assert!(start(config("new", "1 MB")).failure(2).contains("cache.disk.capacity"));
    let contest = "cache.disk = { path = 'new', capacity = '1 GB', admission = 'worth' }\n";
    assert!(start(contest.into()).failure(2).contains("cache.disk.admission"));
    assert!(!router.folder().join("new").exists() && !router.folder().join("namefwd-cache").exists());
}

#[test]
fn a_reload_adds_shrinks_moves_and_removes_the_tier() {
    let router = Router::start("cache.capacity = 16");
    assert_eq!(disk(&router), Value::Null);
    reload(&router, &config("one", "64 MB"), ACCEPTED);
    pass_through(&router, "/file/v=1", &noise(20_000_000));
    wait_for_packets(&router, 2500);

    reload(&router, &config(".", "64 MB"), REFUSED);
    reload(&router, &config("./one", "16 MB"), ACCEPTED);
    wait_until("it has shrunk", || disk(&router)["bytes"].as_u64().unwrap() <= 16_000_000);
    reload(&router, &config("two", "16 MB"), ACCEPTED);
    assert_eq!(disk(&router)["entries"], 0);
    reload(&router, &config("one", "16 MB"), ACCEPTED);
    wait_for_packets(&router, 1500);
    assert_eq!(router.app().express(&interest("/file/v=1/seg=2000")).data().content().len(), 8000);

    reload(&router, "cache.capacity = 0", ACCEPTED);
    assert!(router.app().express(&interest("/file/v=1/seg=2001")).nack().is_some());
    let next = Router::start(&config(router.folder().join("one").to_str().unwrap(), "16 MB"));
    wait_for_packets(&next, 1500);
}

#[test]
fn a_router_that_drops_root_takes_its_cache_along() {
    if !rustix::process::geteuid().is_root() {
        return skip("root");
    }
    let mut router = Router::start(&config("cache", "64 MB"));
    let content = noise(100_000);
    pass_through(&router, "/as-root", &content);
    let as_nobody = format!("process.user = 'nobody'\n{}", config("cache", "64 MB"));
    router.write_config(&as_nobody);
    stop_and_start(&mut router);
    pass_through(&router, "/as-nobody", &content);
    stop_and_start(&mut router);
    assert!(router.get("/as-root") == content && router.get("/as-nobody") == content);
    let files = fs::read_dir(router.folder().join("cache")).unwrap();
    assert_eq!(Vec::from_iter(files.map(|file| file.unwrap().metadata().unwrap().uid())), [65534; 5]);
}

/// A small file system in memory.
struct Mount<'a>(&'a Path);

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        run(Command::new("umount").arg("--lazy").arg(self.0));
    }
}

#[test]
fn a_file_system_that_fills_up_costs_only_hits() {
    let folder = tempfile::tempdir().unwrap();
    if run(Command::new("mount").args(["-t", "tmpfs", "-o", "size=3m", "tmpfs"]).arg(folder.path())).code != Some(0) {
        return skip("the right to mount");
    }
    let _mount = Mount(folder.path());
    let mut router = Router::start(&config(folder.path().to_str().unwrap(), "16 MB"));
    let content = noise(6_000_000);
    pass_through(&router, "/large", &content);
    router.process.wait_for("No space left on device");
    stop_and_start(&mut router);
    pass_through(&router, "/small", &content[..500_000]);
    stop_and_start(&mut router);
    assert!(router.get("/small") == content[..500_000] && !is_served(&router, "/large"));
}

#[test]
fn the_metrics_and_the_dashboard_show_the_disk() {
    let Some(namespace) = Namespace::new().filter(|_| has_tools(&["chromium", "python3", "curl"])) else { return };
    let disk = "cache = { capacity = 0, disk = { path = '<img src=x>', capacity = '1 GiB' } }";
    let router = Router::start_in(&namespace, &format!("{disk}\n{}", listen("")));
    let (mut producer, mut consumer) = (router.app(), router.app());
    producer.register("/a");
    consumer.send(&interest("/a"));
    producer.receive();
    producer.send(&data("/a", b"content"));
    consumer.receive();
    wait_for_packets(&router, 1);
    assert_eq!(consumer.express(&interest("/a")).data().content(), b"content");

    let url = format!("http://{}/", address(&router));
    let metrics = run(router.client("curl").args(["-s", "--noproxy", "*", &format!("{url}metrics")])).success();
    for line in ["disk_hits_total 1", "disk_misses_total 1", "disk_packets 1", "disk_faults_total{kind=\"damaged\"} 0"]
    {
        assert!(metrics.contains(&format!("namefwd_{line}")), "no {line} in {metrics}");
    }
    let card = "document.querySelector('#disk td') && document.getElementById('disk-card').innerText";
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/operations/browser.py");
    let seen: Value = serde_json::from_str(&run_slow(router.client("python3").args([script, &url, card]))).unwrap();
    assert_eq!(seen["errors"], json!([]));
    for text in ["of 1 GiB", "50%", "<img src=x>"] {
        assert!(seen["value"].as_str().unwrap().contains(text), "no {text:?} in {seen}");
    }
}
