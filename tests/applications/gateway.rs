//! `namefwd gateway`, with curl as its client.

use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use namefwd::wire::DataBuilder;

use crate::cache_count;
use crate::folders::{serve, write};
use crate::origins::start_origin;
use crate::support::{Process, Router, has_tools, name, noise, run, wait_until};

pub struct Gateway {
    process: Process,
    pub address: String,
}

#[derive(Debug)]
struct Response {
    status: u16,
    head: String,
    body: Vec<u8>,
}

impl Gateway {
    pub fn start(router: &Router, options: &[&str]) -> Self {
        let mut process = Process::spawn(router.namefwd(&["gateway", "--listen", "0"]).args(options));
        process.wait_for("until stopped");
        let address = process.stderr().split_once("http://").unwrap().1.split_once('/').unwrap().0.to_owned();
        Self { process, address }
    }

    fn curl(&self, path: &str, options: &[&str]) -> Command {
        let mut curl = Command::new("curl");
        curl.args(["-sS", "--noproxy", "*", "--path-as-is", "--max-time", "60"]).args(options);
        curl.arg(format!("http://{}{path}", self.address));
        curl
    }

    #[track_caller]
    fn get(&self, path: &str, options: &[&str]) -> Response {
        let output = self.curl(path, options).arg("-i").output().unwrap();
        assert!(output.status.success(), "{path}: {}", String::from_utf8_lossy(&output.stderr));
        let end = output.stdout.windows(4).position(|it| it == b"\r\n\r\n").unwrap();
        let head = String::from_utf8(output.stdout[..end].to_vec()).unwrap();
        Response { status: head[9..12].parse().unwrap(), head, body: output.stdout[end + 4..].to_vec() }
    }
}

impl Response {
    fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

#[test]
fn files_ranges_and_conditions_cross_two_routers_and_the_cache_stands_in_for_the_origin() {
    if !has_tools(&["curl"]) {
        return;
    }
    let (origin, edge, content) = (Router::start(""), Router::start(""), noise(1_000_000));
    edge.route("/p", &origin.tcp());
    write(&origin, "public/film.mp4", &content);
    write(&origin, "public/empty", b"");
    let mut server = serve(&origin, &["--freshness", "1h"]);
    let gateway = Gateway::start(&edge, &["--prefix", "/p", "--lifetime", "2s"]);
    assert!(gateway.address.starts_with("127.0.0.1:"));

    let head = gateway.get("/film.mp4", &["--head"]);
    assert_eq!([head.header("content-length"), head.header("content-type")], [Some("1000000"), Some("video/mp4")]);
    for (range, part) in
        [("7999-8000", 7999..8001), ("-10", 999_990..1_000_000), ("999000-2000000", 999_000..1_000_000)]
    {
        let response = gateway.get("/film.mp4", &["--range", range]);
        let expected = format!("bytes {}-{}/1000000", part.start, part.end - 1);
        assert_eq!((response.status, response.header("content-range")), (206, Some(&*expected)));
        assert!(response.body == content[part]);
    }
    assert!(cache_count(&edge, "entries") < 30, "only the ranges' segments are fetched");
    assert!(gateway.get("/film.mp4?x=1", &[]).body == content);
    assert_eq!(gateway.get("/empty", &[]).header("content-length"), Some("0"));
    assert_eq!(gateway.get("/film.mp4", &["-r", "1000000-"]).header("content-range"), Some("bytes */1000000"));
    assert_eq!(gateway.get("/missing", &[]).status, 404);

    let tag = head.header("etag").unwrap();
    let since = format!("If-Modified-Since: {}", head.header("last-modified").unwrap());
    assert_eq!(gateway.get("/film.mp4", &["-H", &format!("If-None-Match: {tag}")]).status, 304);
    assert_eq!(gateway.get("/film.mp4", &["-H", &since]).status, 304);

    write(&origin, "public/changing", b"old");
    let resume = format!("If-Range: {}", gateway.get("/changing", &[]).header("etag").unwrap());
    assert_eq!(gateway.get("/changing", &["-r", "1-", "-H", &resume]).text(), "ld");
    write(&origin, "public/changing", b"newer");
    assert_eq!(gateway.get("/changing", &["-r", "1-", "-H", &resume]).text(), "newer");

    server.kill();
    assert_eq!(gateway.get("/changing", &[]).text(), "newer");
    let cached = gateway.get("/film.mp4", &["-r", "500000-"]);
    assert!(cached.body == content[500_000..] && cached.header("ndn-may-be-old").is_some(), "{}", cached.head);
}

#[test]
fn a_folder_page_links_to_every_odd_name_and_keeps_it_as_text() {
    if !has_tools(&["curl"]) {
        return;
    }
    let router = Router::start("");
    let odd: [&[u8]; 7] = [b"\"><img src=x>", b"...", b"a b?#%41", b"javascript:x", b"v=1", b"\xfdA", b"\xff\n"];
    for file in odd {
        write(&router, Path::new("public/sub").join(OsStr::from_bytes(file)), file);
    }
    write(&router, "public/site/index.html", b"<p>home");
    let (_server, gateway) = (serve(&router, &[]), Gateway::start(&router, &[]));

    assert_eq!(gateway.get("/p/sub", &[]).header("location"), Some("./sub/"));
    let page = gateway.get("/p/sub/", &[]).text();
    let links: Vec<_> = page.split("href=\"").skip(1).map(|rest| rest.split_once('"').unwrap().0).collect();
    assert!(links.len() == odd.len() + 1 && !page.contains("<img") && !page.contains("\"javascript:"), "{page}");
    for (link, file) in links[1..].iter().zip(odd) {
        assert_eq!(gateway.get(&format!("/p/sub/{link}"), &[]).body, file);
    }
    let home = gateway.get("/p/site/", &[]);
    assert_eq!((&*home.text(), home.header("content-type")), ("<p>home", Some("text/html")));
    assert!(home.header("content-security-policy").unwrap().starts_with("sandbox"));
    assert_eq!(gateway.get("/p/sub/v=1/", &[]).status, 404);
}

#[test]
fn the_routers_own_names_and_strange_hosts_are_refused() {
    if !has_tools(&["curl"]) {
        return;
    }
    let router = Router::start("");
    let gateway = Gateway::start(&router, &["--host", "files.example", "--timeout", "500ms"]);
    for path in
        ["/localhost/nfd/faces/list", "/%6cocalhost/nfd/status/general", "/localhop/nfd/rib/list", "/localhost/"]
    {
        assert_eq!(gateway.get(path, &[]).status, 403, "{path}");
    }
    for path in ["//localhost/nfd/faces/list", "/a/../localhost/nfd/faces/list"] {
        assert_eq!(gateway.get(path, &[]).status, 400, "{path}");
    }
    // With a dataset in the cache, the empty name must not find it.
    router.json(&["face"]);
    assert_eq!(gateway.get("/", &[]).status, 502);
    assert_eq!(gateway.get("/a", &["-H", "Host: other.example"]).status, 403);
    assert_eq!(gateway.get("/a", &["-H", "Host: files.example"]).status, 502);
    assert_eq!(gateway.get("/a", &["-X", "PUT"]).status, 405);
    assert_eq!(gateway.get(&format!("/{}", "a".repeat(9000)), &[]).status, 414);
    assert!(run(&mut router.namefwd(&["gateway", "--prefix", "/localhost"])).failure(2).contains("never serves"));
    assert!(run(&mut router.namefwd(&["gateway", "--listen", &gateway.address])).failure(1).contains("--listen"));
    let closed = Gateway::start(&router, &["--allow", "127.0.0.2"]);
    assert!(!closed.curl("/localhost", &[]).output().unwrap().status.success());

    let (patient, mut producer) = (Gateway::start(&router, &[]), router.app());
    producer.register("/wrong");
    let mut curl = Process::spawn(&mut patient.curl("/wrong", &[]));
    producer.receive();
    let mut named = Vec::new();
    name("/localhost/nfd/faces/list/v=1").as_name().encode(&mut named);
    producer.send(&DataBuilder::new(name("/wrong/32=metadata/v=1/seg=0").as_name(), &named).to_vec());
    assert!(curl.finish().success().contains("names another object"));
}

#[test]
fn a_client_that_pauses_holds_up_its_transfer_and_a_failed_one_is_cut_short() {
    if !has_tools(&["curl"]) {
        return;
    }
    const SIZE: u64 = 4 << 30;
    let mut router = Router::start("[cache]\ncapacity = 0");
    let path = write(&router, "public/huge", b"");
    fs::File::options().write(true).open(path).unwrap().set_len(SIZE).unwrap();
    write(&router, "public/small", b"small");
    let (mut server, mut gateway) = (serve(&router, &[]), Gateway::start(&router, &["--timeout", "2s"]));
    let mut stream = TcpStream::connect(&gateway.address).unwrap();
    stream.write_all(b"GET /p/huge HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    stream.read_exact(&mut [0; 1000]).unwrap();
    let mut asked = 0;
    wait_until("the transfer stands still", || {
        std::thread::sleep(Duration::from_millis(300));
        std::mem::replace(&mut asked, cache_count(&router, "misses")) + 10 > asked
    });
    assert!(asked < 10_000 && gateway.process.peak_memory() < 200 << 20, "{asked} Interests");

    router.process.kill();
    gateway.process.wait_for("waiting for it to return");
    assert_eq!(gateway.get("/p/small", &[]).status, 503);
    router.restart();
    gateway.process.wait_for("is back");
    server.wait_for("is back");
    assert_eq!(gateway.get("/p/small", &[]).text(), "small");

    server.kill();
    assert!(std::io::copy(&mut stream, &mut std::io::sink()).unwrap() < SIZE / 10);
    gateway.process.wait_for("cut short");
}

#[test]
fn a_web_servers_folder_gives_its_index_page() {
    if !has_tools(&["curl", "python3"]) {
        return;
    }
    let router = Router::start("");
    let (_origin, port) = start_origin(&router, &[]);
    write(&router, "site/index.html", b"<p>home");
    let mut server = Process::spawn(&mut router.namefwd(&["serve", "/p", &format!("http://127.0.0.1:{port}/")]));
    server.wait_for("serving");
    let gateway = Gateway::start(&router, &["--prefix", "/p"]);
    assert_eq!((&*gateway.get("/site/", &[]).text(), gateway.get("/", &[]).status), ("<p>home", 404));
    assert!(run(&mut router.namefwd(&["ls", "/p/site"])).failure(1).contains("refused to list /p/site:"));
}

#[test]
fn servers_wait_a_moment_for_their_router() {
    let router = Router::start("");
    write(&router, "public/file", b"content");
    for (number, command) in ["gateway --listen 0", "serve /p public", "put /q public/file"].into_iter().enumerate() {
        let socket = router.folder().join(format!("late-{number}.sock"));
        let arguments: Vec<_> = command.split(' ').collect();
        let mut server = Process::spawn(router.namefwd(&arguments).arg("--transport").arg(&socket));
        std::thread::sleep(Duration::from_millis(200));
        std::os::unix::fs::symlink(router.socket(), socket).unwrap();
        server.wait_for("serving");
    }
}

#[test]
fn with_trust_only_what_verifies_is_served() {
    if !has_tools(&["curl"]) {
        return;
    }
    let router = Router::start("");
    run(&mut router.namefwd(&["key", "new", "/net", "-o", "root.key"])).success();
    fs::write(router.folder().join("file"), "content").unwrap();
    let mut signed = Process::spawn(&mut router.namefwd(&["put", "/net/signed", "file", "--key", "root.key"]));
    signed.wait_for("serving");
    let _unsigned = router.put("/net/unsigned", b"content");
    let gateway = Gateway::start(&router, &["--trust", "root.key", "--timeout", "10s"]);
    assert_eq!(gateway.get("/net/signed", &[]).text(), "content");
    assert_eq!(gateway.get("/net/unsigned", &[]).status, 502);
}
