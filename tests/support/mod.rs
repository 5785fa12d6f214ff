//! What the integration tests share. Include it with `#[path = "../support/mod.rs"] pub mod support;`.
//!
//! Everything that a helper starts or makes is stopped or removed when its value is dropped.

mod app;
pub mod keys;
mod namespace;
mod nfd;
mod process;
mod router;

use std::net::{TcpListener, UdpSocket};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

pub use app::{App, Received};
pub use namespace::Namespace;
pub use nfd::Nfd;
pub use process::{Finished, Process, run};
pub use router::Router;

use namefwd::wire::{DataBuilder, InterestBuilder, NameBuf};

/// How long to wait for something that must happen. It is reached only when a test fails.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// The binary under test.
pub const NAMEFWD: &str = env!("CARGO_BIN_EXE_namefwd");

/// Polls until `condition` holds, and panics with `what` if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let (deadline, mut pause) = (Instant::now() + PATIENCE, Duration::from_millis(2));
    while !condition() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(100));
    }
}

/// Says that the test cannot run here; the caller then returns. Under CI that is a failure.
#[track_caller]
pub fn skip(lack: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "CI must not skip this test, which needs {lack}");
    say_skipped(lack);
}

/// Writes past the test harness, which hides what a passing test prints.
fn say_skipped(lack: &str) {
    let line = format!("SKIPPED {}: needs {lack}\n", std::thread::current().name().unwrap_or("a test"));
    let _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
}

fn is_on_path(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(program).is_file())
}

/// Whether these programs are on PATH. If not, it calls [`skip`].
#[track_caller]
pub fn has_tools(programs: &[&str]) -> bool {
    let missing = programs.iter().find(|program| !is_on_path(program));
    if let Some(program) = missing {
        skip(&format!("{program} on PATH"));
    }
    missing.is_none()
}

/// As [`has_tools`], for NFD, ndn-tools and NLSR. They are built from source, so CI may lack them.
pub fn has_peers(programs: &[&str]) -> bool {
    let missing = programs.iter().find(|program| !is_on_path(program));
    missing.inspect(|program| say_skipped(&format!("{program} on PATH"))).is_none()
}

/// The Python that has python-ndn. If there is none, it calls [`skip`].
#[track_caller]
pub fn python() -> Option<&'static str> {
    const PYTHON: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/venv/bin/python");
    if !Path::new(PYTHON).exists() {
        skip("python-ndn, which tests/run installs");
        return None;
    }
    Some(PYTHON)
}

/// A program of `examples/`. `cargo test` builds those, but not with `--test`; then it calls [`skip`].
#[track_caller]
pub fn example(name: &str) -> Option<String> {
    let program = Path::new(NAMEFWD).with_file_name("examples").join(name);
    if !program.exists() {
        skip("cargo build --examples");
        return None;
    }
    Some(program.to_str().unwrap().into())
}

/// A port that is free on loopback for both UDP and TCP. It is below the range that the kernel hands out.
pub fn free_port() -> u16 {
    let is_free =
        |port: &u16| UdpSocket::bind(("127.0.0.1", *port)).and(TcpListener::bind(("127.0.0.1", *port))).is_ok();
    std::iter::repeat_with(|| rand::random_range(10_000..32_000)).take(1000).find(is_free).expect("a free port")
}

/// `namefwd` with these arguments, and with no router to find.
pub fn namefwd(arguments: &[&str]) -> Command {
    let mut command = Command::new(NAMEFWD);
    command.args(arguments).env("NDN_CLIENT_TRANSPORT", "unix:///nonexistent/nfd.sock");
    command
}

/// The name with this URI.
#[track_caller]
pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

/// An Interest with a new nonce, which lives as long as a test will wait.
pub fn interest(uri: &str) -> Vec<u8> {
    interest_with(uri, |interest| interest)
}

/// As [`interest`], with further fields.
pub fn interest_with(uri: &str, fields: impl FnOnce(InterestBuilder<'_>) -> InterestBuilder<'_>) -> Vec<u8> {
    fields(InterestBuilder::new(name(uri).as_name()).nonce(rand::random()).lifetime_ms(PATIENCE.as_millis() as u64))
        .to_vec()
}

/// Data that stays fresh for an hour.
pub fn data(uri: &str, content: &[u8]) -> Vec<u8> {
    DataBuilder::new(name(uri).as_name(), content).freshness_ms(3_600_000).to_vec()
}

/// Bytes with no pattern, the same on each call.
pub fn noise(length: usize) -> Vec<u8> {
    let words =
        (0..length.div_ceil(8)).flat_map(|index| xxhash_rust::xxh3::xxh3_64(&index.to_le_bytes()).to_le_bytes());
    words.take(length).collect()
}
