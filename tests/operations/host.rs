//! A private host, for the tests that use the default socket and ports or another user.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::{NAMEFWD, PATIENCE, Process, has_tools, run, skip};

pub const ROOT: u32 = 0;
pub const NOBODY: u32 = 65534;

/// It has only loopback, and an empty /run of its own.
pub struct Host {
    holder: Process,
    folder: TempDir,
}

impl Host {
    pub fn new() -> Option<Self> {
        if !has_tools(&["ip", "unshare", "nsenter", "setpriv"]) {
            return None;
        }
        if run(Command::new("unshare").args(["--net", "--mount", "true"])).code != Some(0) {
            skip("the right to make namespaces (root)");
            return None;
        }
        let folder = tempfile::tempdir().unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(0o1777)).unwrap();
        // Another user may not be able to reach the build folder, so the binary is mounted where all can.
        let script = "mount -t tmpfs -o mode=755 tmpfs /run; touch /run/namefwd; mount --bind \"$0\" /run/namefwd
                      ip link set lo up; echo inside; exec cat";
        let mut command = Command::new("unshare");
        let mut holder =
            Process::spawn_reading(command.args(["--net", "--mount", "sh", "-ec", script, NAMEFWD]), Stdio::piped());
        holder.wait_for("inside");
        Some(Self { holder, folder })
    }

    /// A host that also has a veth pair, `left` with an address and `right` without.
    pub fn with_a_link() -> Option<Self> {
        let host = Self::new()?;
        let script = "ip link add left type veth peer name right; ip address add 192.0.2.1/24 dev left
                      ip link set left up; ip link set right up
                      until [ $(ip link show | grep -c 'state UP') = 2 ]; do sleep 0.1; done";
        run(host.command(ROOT, "sh").args(["-ec", script])).success();
        Some(host)
    }

    /// The home and the temporary folder of every user.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// How a path of this host is reached from outside.
    pub fn path(&self, inside: &str) -> PathBuf {
        format!("/proc/{}/root{inside}", self.holder.id()).into()
    }

    pub fn command(&self, user: u32, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--mount", "--target", &self.holder.id().to_string(), "setpriv", "--clear-groups"]);
        command.args([format!("--reuid={user}"), format!("--regid={user}")]).arg(program);
        command.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
        command.env("HOME", self.folder()).env("TMPDIR", self.folder());
        command
    }

    pub fn namefwd(&self, user: u32, arguments: &[&str]) -> Command {
        let mut command = self.command(user, "/run/namefwd");
        command.args(arguments);
        command
    }

    /// Writes a file that all may read, and gives its path.
    pub fn write(&self, name: &str, text: &str) -> String {
        let path = self.folder().join(name);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap();
        path.to_str().unwrap().into()
    }
}

/// Starts a router, and waits until it is ready.
#[track_caller]
pub fn start(command: &mut Command) -> Process {
    let mut router = Process::spawn(command);
    router.wait_for(" ready");
    router
}

/// Runs a program that needs seconds of CPU, and so minutes of a busy machine. Gives its output.
#[track_caller]
pub fn run_slow(command: &mut Command) -> String {
    let (mut process, started) = (Process::spawn(command), Instant::now());
    while process.is_running() && started.elapsed() < 5 * PATIENCE {
        std::thread::sleep(Duration::from_millis(50));
    }
    process.finish().success()
}
