//! A router that is short of descriptors, or has given up root.

use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::host::{Host, ROOT, start};
use crate::http::address;
use crate::support::{Process, Router, has_tools, run, wait_until};

/// It may open this many more files.
fn router_with_room_for(files: usize) -> Router {
    let router = Router::start("[listen]\nunix = '{unix}'\ntcp = '127.0.0.1:{port}'\nhttp = '127.0.0.1:0'");
    let limit = format!("--nofile={}", router.process.descriptors() + files);
    run(Command::new("prlimit").args(["--pid", &router.process.id().to_string(), &limit])).success();
    router
}

#[test]
fn status_works_when_clients_have_taken_every_descriptor_that_they_can() {
    if !has_tools(&["prlimit"]) {
        return;
    }
    let router = router_with_room_for(30);
    let _unix: Vec<_> = (0..40).map(|_| UnixStream::connect(router.socket()).unwrap()).collect();
    let _tcp: Vec<_> = (0..40).map(|_| TcpStream::connect(("127.0.0.1", router.port)).unwrap()).collect();
    let _http: Vec<_> = (0..40).map(|_| TcpStream::connect(address(&router)).unwrap()).collect();
    wait_until("some are refused", || {
        let status = router.json(&["status"]);
        status["link_events"]["connections_refused"] != 0 && status["http_refusals"] != 0
    });
    run(&mut router.namefwd(&["pit"])).success();
}

#[test]
fn status_gets_a_reserved_descriptor_when_no_client_holds_more_than_one() {
    if !has_tools(&["prlimit"]) {
        return;
    }
    let router = router_with_room_for(18);
    let mut servers = [(); 2].map(|()| Process::spawn(&mut router.namefwd(&["ping", "--serve", "/a"])));
    servers.iter_mut().for_each(|server| server.wait_for("answering"));
    let status = router.json(&["status"]);
    assert_eq!(status["tables"]["connections"]["size"], 3, "nobody was displaced");
}

#[test]
fn after_giving_up_root_it_says_what_would_open_a_new_interface() {
    let Some(host) = Host::new() else { return };
    let config = host.write("c.toml", "listen.ethernet = 'late*'\nprocess.user = 'nobody'");
    let mut router = start(&mut host.namefwd(ROOT, &["run", "-c", &config]));
    let script = "ip link add late0 type veth peer name other; ip link set other up; ip link set late0 up";
    run(host.command(ROOT, "sh").args(["-ec", script])).success();
    router.wait_for("has given up root, so restart it");
    assert!(!router.stderr().contains("run as root"));
}
