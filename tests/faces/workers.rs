//! `workers = "auto"`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::support::{NAMEFWD, Process, has_tools, skip};

/// The workers of a router that a shell starts after `setup`, with these further keys under `[forwarding]`.
fn workers(setup: &str, keys: &str) -> usize {
    let folder = tempfile::tempdir().unwrap();
    let config = format!("[listen]\nunix = 'nfd.sock'\n[forwarding]\nworkers = 'auto'\n{keys}");
    fs::write(folder.path().join("router.toml"), config).unwrap();
    let script = format!("{setup}\nexec \"$0\" run --config router.toml");
    let mut router = Process::spawn(Command::new("sh").args(["-ec", &script, NAMEFWD]).current_dir(&folder));
    router.wait_for("ready");
    let threads = fs::read_dir(format!("/proc/{}/task", router.id())).unwrap().flatten();
    let names = threads.filter_map(|thread| fs::read_to_string(thread.path().join("comm")).ok());
    names.filter(|name| name.starts_with("worker-")).count()
}

fn first_allowed_cpu() -> String {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    list.trim().chars().take_while(char::is_ascii_digit).collect()
}

#[test]
fn there_is_a_worker_for_each_processor_that_may_be_used() {
    if !has_tools(&["taskset"]) {
        return;
    }
    let cpu = first_allowed_cpu();
    assert_eq!(workers("", ""), std::thread::available_parallelism().unwrap().get().min(256));
    assert_eq!(workers(&format!("taskset -cp {cpu} $$"), ""), 1);
    assert_eq!(workers("", &format!("cpus = [{cpu}, {cpu}]")), 1);
    // No worker can be pinned to a processor that does not exist, so the router starts only if it passes over it.
    assert_eq!(workers("", &format!("cpus = [1023, {cpu}]")), 1);
}

/// A cgroup below this process's own, with a quota of one and a half processors.
struct Cgroup(PathBuf);

impl Cgroup {
    fn new() -> Option<Self> {
        let memberships = fs::read_to_string("/proc/self/cgroup").ok()?;
        memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let (root, file) = match controllers {
                "" => ("/sys/fs/cgroup", "cpu.max"),
                _ if controllers.split(',').any(|name| name == "cpu") => ("/sys/fs/cgroup/cpu", "cpu.cfs_quota_us"),
                _ => return None,
            };
            let parent = PathBuf::from(format!("{root}{path}"));
            if !parent.join("cgroup.procs").exists() {
                return None;
            }
            let cgroup = Self(parent.join(format!("namefwd-test-{}", std::process::id())));
            fs::create_dir(&cgroup.0).ok()?;
            fs::write(cgroup.0.join(file), "150000").ok()?;
            Some(cgroup)
        })
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        fs::remove_dir(&self.0).ok();
    }
}

#[test]
fn a_cgroup_quota_lowers_the_number() {
    let Some(cgroup) = Cgroup::new() else {
        skip("the right to make a cgroup with a CPU quota (root)");
        return;
    };
    assert_eq!(workers(&format!("echo $$ >'{}/cgroup.procs'", cgroup.0.display()), ""), 1);
}
