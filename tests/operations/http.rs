//! The guards of the web server.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::support::{PATIENCE, Router, wait_until};

/// A `[listen]` section with a web server that has these options.
pub fn listen(options: &str) -> String {
    format!("[listen]\nunix = '{{unix}}'\nudp = '127.0.0.1:{{port}}'\nhttp = {{ address = '127.0.0.1:0'{options} }}\n")
}

pub fn address(router: &Router) -> SocketAddr {
    router.process.stderr().split_once("listening on http://").unwrap().1.lines().next().unwrap().parse().unwrap()
}

pub fn get(router: &Router, path: &str) -> String {
    let answer = ask(connect_from(1, router), &format!("GET {path} HTTP/1.1\r\nHost: localhost"));
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    answer.split_once("\r\n\r\n").unwrap().1.into()
}

pub fn status(router: &Router) -> Value {
    serde_json::from_str(&get(router, "/status.json")).unwrap()
}

/// Connects from 127.0.0.`host`.
fn connect_from(host: u8, router: &Router) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, host], 0)).into()).unwrap();
    socket.connect(&address(router).into()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.into()
}

/// The answer, which is empty if the server hung up.
fn ask(mut stream: TcpStream, head: &str) -> String {
    let mut answer = String::new();
    let _ = stream.write_all(format!("{head}\r\nConnection: close\r\n\r\n").as_bytes());
    let _ = stream.read_to_string(&mut answer);
    answer
}

#[test]
fn only_known_host_names_are_answered() {
    let router = Router::start(&listen(", hosts = ['router.example']"));
    for path in ["/", "/status.json", "/metrics"] {
        for (host, code) in [("router.example:80", 200), ("[::1]", 200), ("stranger.example", 403)] {
            let answer = ask(connect_from(1, &router), &format!("GET {path} HTTP/1.1\r\nHost: {host}"));
            assert!(answer.starts_with(&format!("HTTP/1.1 {code}")), "{host}: {answer}");
            assert!(answer.contains("default-src 'self'") && !answer.contains("access-control-allow"));
        }
    }
    assert_eq!(status(&router)["http_refusals"], 3);
    assert_eq!(router.process.stderr().matches("turned away").count(), 1);
}

#[test]
fn it_is_read_only_and_survives_bad_requests() {
    let router = Router::start(&listen(""));
    for (head, code) in [("POST / HTTP/1.1", 405), ("GET /../router.toml HTTP/1.1", 404), ("\u{5}\u{1}", 400)] {
        let answer = ask(connect_from(1, &router), head);
        assert!(answer.starts_with(&format!("HTTP/1.1 {code}")), "{answer}");
    }
    let answer = ask(connect_from(1, &router), &format!("GET / HTTP/1.1\r\nLong: {}", "a".repeat(100_000)));
    assert!(answer.is_empty() || answer.starts_with("HTTP/1.1 431"), "{answer}");
    wait_until("the long request is counted", || status(&router)["http_refusals"] == 1);
    assert!(get(&router, "/").contains("<title>namefwd"));
}

#[test]
fn an_address_outside_the_allow_list_gets_nothing() {
    let router = Router::start(&listen(", allow = '127.0.0.1'"));
    assert_eq!(ask(connect_from(2, &router), "GET / HTTP/1.0"), "");
    assert_eq!(status(&router)["http_refusals"], 1);
}

#[test]
fn a_client_that_hoards_connections_gives_way() {
    let router = Router::start(&format!("limits.http_connections = 4\n{}", listen("")));
    let (quiet, descriptors) = (connect_from(2, &router), router.process.descriptors());
    let _hoard: Vec<_> = (0..100).map(|_| connect_from(3, &router)).collect();
    assert_eq!(status(&router)["http_refusals"], 98);
    wait_until("the surplus is closed", || router.process.descriptors() <= descriptors + 4);
    assert!(ask(quiet, "GET / HTTP/1.0").starts_with("HTTP/1.0 200"));
}
