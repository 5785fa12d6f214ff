//! Network namespaces that hold only loopback and the links that a test adds.

use std::process::Command;
use std::sync::Arc;

use super::{Process, has_tools, run, skip};

/// A network namespace. It has no name on the host: it lasts as long as a process is in it.
#[derive(Clone)]
pub struct Namespace {
    holder: Arc<Process>,
}

impl Namespace {
    /// A namespace with loopback up. If this user may not make one, it calls [`skip`].
    #[track_caller]
    pub fn new() -> Option<Self> {
        if !has_tools(&["ip", "unshare", "nsenter"]) {
            return None;
        }
        if run(Command::new("unshare").args(["--net", "true"])).code != Some(0) {
            skip("the right to make network namespaces (root)");
            return None;
        }
        // `cat` ends when its pipe does, so the namespace goes even if the test is killed.
        let script = "ip link set lo up && echo inside && exec cat";
        let mut command = Command::new("unshare");
        let mut holder =
            Process::spawn_reading(command.args(["--net", "sh", "-c", script]), std::process::Stdio::piped());
        holder.wait_for("inside");
        Some(Self { holder: Arc::new(holder) })
    }

    /// A program to run inside.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net=/proc/{}/ns/net", self.holder.id())).arg(program);
        command
    }

    /// Calls `work` on a thread inside, so that the sockets it opens belong there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let namespace = std::fs::File::open(format!("/proc/{}/ns/net", self.holder.id())).unwrap();
        let inside = || {
            rustix::thread::move_into_link_name_space(std::os::fd::AsFd::as_fd(&namespace), None).unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    /// Runs a shell script inside, which must succeed, and gives its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        run(self.command("sh").args(["-ec", script])).success()
    }

    /// Joins this namespace to `other` with a veth pair called `link<N>` at both ends.
    ///
    /// This end is `10.0.N.1` and `fd00:N::1`; the other is `10.0.N.2` and `fd00:N::2`.
    #[track_caller]
    pub fn link(&self, other: &Self, number: u8) {
        self.sh(&format!("ip link add link{number} type veth peer name link{number} netns {}", other.holder.id()));
        for (end, host) in [(self, 1), (other, 2)] {
            end.sh(&format!(
                "ip address add 10.0.{number}.{host}/24 dev link{number}
                 ip address add fd00:{number}::{host}/64 dev link{number} nodad
                 ip link set link{number} up"
            ));
        }
        // The kernel drops what is sent before it has noticed the carrier.
        for end in [self, other] {
            super::wait_until("the link is up", || end.sh(&format!("ip link show link{number}")).contains("state UP"));
        }
    }
}
