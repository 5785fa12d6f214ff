//! The documented command, `docker/up`, with the binary under test in place of a static release build.

use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::rig::{has_docker, output};
use crate::support::{self, NAMEFWD, wait_until};

/// A ready testbed, under a project and an image of its own.
struct Testbed(String, &'static str);

impl Testbed {
    fn new(name: &'static str) -> Self {
        Self(format!("namefwd-test-{:08x}", rand::random::<u32>()), name)
    }

    fn script(&self, name: &str, arguments: &str) -> Command {
        let mut command = Command::new("timeout");
        command.args(["300", &format!("{}/docker/{name}", env!("CARGO_MANIFEST_DIR"))]).args(arguments.split(' '));
        command.envs([("NAMEFWD", NAMEFWD), ("NAMEFWD_IMAGE", &self.0), ("COMPOSE_PROJECT_NAME", &self.0)]);
        command.env("NAMEFWD_VIEW_PORT", "").env("NAMEFWD_GATEWAY_PORT", "").stdin(Stdio::null());
        command
    }

    #[track_caller]
    fn run(&self, name: &str, arguments: &str) -> String {
        let output = self.script(name, arguments).output().unwrap();
        assert!(output.status.success(), "{name} {arguments}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    fn container(&self, service: &str) -> String {
        let labels = format!(
            "--filter=label=com.docker.compose.project={} --filter=label=com.docker.compose.service={service}",
            self.0
        );
        output(&format!("docker ps --quiet {labels}")).trim().into()
    }

    fn fetch(&self) -> Child {
        let get = format!("300 docker exec {} namefwd get /files/namefwd --timeout 4m --quiet", self.container("r5"));
        Command::new("timeout").args(get.split(' ')).stdout(Stdio::piped()).spawn().unwrap()
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        let _ = self.script("compose", &format!("{} down --volumes", self.1)).output();
        let _ = Command::new("docker").args(["rmi", &self.0]).output();
    }
}

#[test]
fn a_file_crosses_the_line_although_its_middle_router_is_killed() {
    if !has_docker() || !support::has_tools(&["docker-compose"]) {
        return;
    }
    let line = Testbed::new("line");
    assert!(line.run("up", "line").contains("it equals the original"));
    let middle = line.container("r3");
    assert!(
        output(&format!("docker top {middle} -o pid,uid")).lines().skip(1).all(|process| process.ends_with("65532"))
    );
    wait_until("the workload runs", || {
        let log = support::run(Command::new("docker").args(["logs", &line.container("workload")]));
        log.stderr.contains("running best-route, lcd")
    });
    output(&format!("docker kill {}", line.container("workload")));

    // The transfer cannot get far ahead of this reader, so the router dies in the midst of it.
    let (original, mut get) = (std::fs::read(NAMEFWD).unwrap(), line.fetch());
    let (mut stream, mut fetched, progress) = (get.stdout.take().unwrap(), vec![0; 100_000], AtomicUsize::new(0));
    stream.read_exact(&mut fetched).unwrap();
    output(&format!("docker kill {middle}"));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while (&mut stream).take(100_000).read_to_end(&mut fetched).unwrap() > 0 {
                progress.store(fetched.len(), Relaxed);
            }
        });
        std::thread::sleep(Duration::from_secs(1));
        let while_down = progress.load(Relaxed);
        output(&format!("docker start {middle}"));
        assert!(while_down < original.len(), "the file came without the middle router");
    });
    assert!(get.wait().unwrap().success());
    assert!(fetched == original, "{} of {} bytes came", fetched.len(), original.len());

    let health = format!("docker inspect --format={{{{.State.Health.Status}}}} {}", line.container("r1"));
    wait_until("a router is healthy", || output(&health).trim() == "healthy");
}

#[test]
fn curl_reads_a_folder_through_the_edge_also_once_the_origin_is_gone() {
    if !has_docker() || !support::has_tools(&["docker-compose", "curl"]) {
        return;
    }
    let edge = Testbed::new("edge");
    let printed = edge.run("up", "edge");
    let url = printed.lines().find_map(|line| line.strip_prefix("The folder: ")).unwrap();
    let fetch = || output(&format!("curl -sSf --noproxy * {url}edge.md"));
    assert_eq!(fetch(), include_str!("../../docs/edge.md"));
    output(&format!("docker pause {}", edge.container("origin")));
    let cached = fetch();
    output(&format!("docker unpause {}", edge.container("origin")));
    assert_eq!(cached, include_str!("../../docs/edge.md"));
}
