//! A router whose log nobody reads.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use crate::support::{App, NAMEFWD, data, interest, run, wait_until};

struct StalledRouter {
    child: Child,
    folder: tempfile::TempDir,
}

impl StalledRouter {
    /// A router that has logged more than its pipe and its queue hold.
    fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("nfd.sock");
        std::fs::write(folder.path().join("router.toml"), format!("[listen]\nunix = {socket:?}\n")).unwrap();
        let mut command = Command::new(NAMEFWD);
        command.args(["run", "--config", "router.toml", "--log-level", "debug"]).current_dir(&folder);
        let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let router = Self { child, folder };
        wait_until("the router listens", || std::os::unix::net::UnixStream::connect(&socket).is_ok());
        let mut app = router.app();
        // Each command is logged with its name, which takes three characters for each of these bytes.
        for number in 0..400 {
            app.register(&format!("/{number}/{}", "%01".repeat(2000)));
        }
        router
    }

    fn app(&self) -> App {
        App::unix(&self.folder.path().join("nfd.sock"))
    }

    fn dropped_lines(&self) -> u64 {
        let transport = format!("unix://{}", self.folder.path().join("nfd.sock").display());
        let status = run(Command::new(NAMEFWD).args(["status", "--json"]).env("NDN_CLIENT_TRANSPORT", transport));
        let status: serde_json::Value = serde_json::from_str(&status.success()).unwrap();
        status["limit_events"]["log_lines_dropped"].as_u64().unwrap()
    }
}

impl Drop for StalledRouter {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

#[test]
fn forwarding_management_and_sigterm_work_while_standard_error_is_stalled() {
    let mut router = StalledRouter::start();
    assert!(router.dropped_lines() > 0);
    // A worker logs this broken stream itself.
    router.app().send(b"GET / HTTP/1.1");
    let (mut consumer, mut producer) = (router.app(), router.app());
    producer.register("/p");
    consumer.send(&interest("/p/1"));
    producer.receive();
    producer.send(&data("/p/1", b"content"));
    assert_eq!(consumer.receive().data().content(), b"content");

    run(Command::new("sh").args(["-c", &format!("kill -s TERM {}", router.child.id())])).success();
    wait_until("the router has ended", || router.child.try_wait().unwrap().is_some());
    assert!(router.child.wait().unwrap().success());
}

#[test]
fn a_reader_that_comes_back_is_told_of_the_gap() {
    let mut router = StalledRouter::start();
    let log = BufReader::new(router.child.stderr.take().unwrap());
    let reader = std::thread::spawn(|| log.lines().map_while(Result::ok).any(|it| it.contains("log_lines_dropped")));
    wait_until("the gap is reported", || reader.is_finished());
    assert!(reader.join().unwrap());
}
