//! `namefwd serve` of a URL.

use std::process::Command;
use std::time::Duration;

use crate::folders::write;
use crate::gateway::Gateway;
use crate::support::{Process, Router, has_tools, interest, interest_with, noise, run};

/// Serves the router's folder, and gives the port.
pub fn start_origin(router: &Router, arguments: &[&str]) -> (Process, String) {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/applications/origin.py");
    let mut origin = Process::spawn(router.client("python3").arg(script).args(arguments));
    origin.wait_for("is the port");
    let port = origin.stdout().split(' ').next().unwrap().to_owned();
    (origin, port)
}

fn serve(command: &mut Command) -> Process {
    let mut server = Process::spawn(command);
    server.wait_for("serving");
    server
}

#[test]
fn files_come_in_few_range_requests_whatever_validators_the_origin_has() {
    if !has_tools(&["python3"]) {
        return;
    }
    let (router, content) = (Router::start(""), noise(2_500_000));
    let (origin, port) = start_origin(&router, &[]);
    let mut server = serve(&mut router.namefwd(&["serve", "/p", &format!("http://127.0.0.1:{port}/public")]));
    for file in ["plain", "no-tag", "no-date", "no-range"] {
        write(&router, format!("public/{file}"), &content);
        assert!(router.get(&format!("/p/{file}")) == content, "{file}");
    }
    // Three blocks, and a discovery that may be repeated.
    assert!((4..10).contains(&origin.stderr().matches("/public/plain ").count()), "{}", origin.stderr());
    write(&router, "public/a b/c?#%41", b"odd");
    write(&router, "public/empty", b"");
    assert_eq!([router.get("/p/a%20b/c%3F%23%2541"), router.get("/p/empty")], [&b"odd"[..], b""]);

    write(&router, "secret", b"secret");
    write(&router, "public/no-tag-no-date", b"unversioned");
    for path in ["no-tag-no-date", "missing", "moved", "...../secret", "..%2Fsecret", "..%5Csecret"] {
        assert!(run(&mut router.namefwd(&["get", &format!("/p/{path}")])).failure(1).contains("refused"), "{path}");
    }
    assert!(run(&mut router.namefwd(&["ls", "/p"])).failure(1).contains("refused"));
    assert!(!origin.stderr().contains("secret"));
    server.wait_for("neither Last-Modified nor a strong ETag");
}

#[test]
fn a_version_survives_restarts_and_never_gets_the_bytes_of_another() {
    if !has_tools(&["python3"]) {
        return;
    }
    let mut router = Router::start("[cache]\ncapacity = 0");
    let (_origin, port) = start_origin(&router, &[]);
    let arguments = ["serve", "/f", &format!("http://127.0.0.1:{port}/no-date")];
    write(&router, "no-date", &noise(2_000_000));
    let version = |router: &Router| {
        let first = router.app().express(&interest_with("/f", |it| it.can_be_prefix(true).must_be_fresh(true)));
        first.data().name().parent().unwrap().to_string()
    };
    let mut server = serve(&mut router.namefwd(&arguments));
    let old = version(&router);
    server.kill();
    router.restart();
    let _server = serve(&mut router.namefwd(&arguments));
    assert_eq!(version(&router), old);

    write(&router, "no-date", &vec![7; 2_000_000]);
    let mut consumer = router.app();
    consumer.send(&interest(&format!("{old}/seg=200")));
    assert_eq!(consumer.try_receive(Duration::from_millis(500)), None);
    assert!(router.get("/f") == vec![7; 2_000_000] && version(&router) != old);
}

#[test]
fn an_https_origin_needs_a_trusted_certificate_for_its_name() {
    if !has_tools(&["python3", "openssl"]) {
        return;
    }
    let (router, content) = (Router::start(""), noise(1_200_000));
    for file in ["ours", "other"] {
        let request = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={file} -keyout {file}.key \
             -out {file}.pem -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
        );
        run(router.client("openssl").args(request.split_whitespace())).success();
    }
    let (_origin, port) = start_origin(&router, &["ours.pem", "ours.key"]);
    let command = |host: &str, trusted: &str| {
        let mut command = router.namefwd(&["serve", "/p", &format!("https://{host}:{port}/")]);
        command.env("SSL_CERT_FILE", trusted).env_remove("SSL_CERT_DIR");
        command
    };
    for (host, trusted) in [("127.0.0.1", "other.pem"), ("localhost", "ours.pem")] {
        assert!(run(&mut command(host, trusted)).failure(1).contains("certificate"), "{host}");
    }
    write(&router, "file", &content);
    let _server = serve(&mut command("127.0.0.1", "ours.pem"));
    assert!(router.get("/p/file") == content);
    for url in ["http://", "http://user:word@127.0.0.1/", "http://127.0.0.1:99999/", "ftp://127.0.0.1/"] {
        run(&mut router.namefwd(&["serve", "/q", url])).failure(2);
    }
}

#[test]
fn the_gateway_can_be_an_origin() {
    let (far, near, content) = (Router::start(""), Router::start(""), noise(1_500_000));
    let (_producer, gateway) = (far.put("/a/b", &content), Gateway::start(&far, &[]));
    let _server = serve(&mut near.namefwd(&["serve", "/p", &format!("http://{}/a/", gateway.address)]));
    assert!(near.get("/p/b") == content);
}
