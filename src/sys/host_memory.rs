//! How much memory this process can have.

use std::fs;
use std::path::Path;

/// The host's memory in bytes, or the limit of the process's cgroup if that is lower.
pub(crate) fn memory_limit() -> Option<u64> {
    let meminfo = fs::read_to_string("/proc/meminfo").ok()?;
    let cgroups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    lowest_limit(&meminfo, &cgroups, Path::new("/sys/fs/cgroup"))
}

fn lowest_limit(meminfo: &str, cgroups: &str, mount: &Path) -> Option<u64> {
    let total = meminfo.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    let mut lowest = total.trim().strip_suffix(" kB")?.parse::<u64>().ok()?.saturating_mul(1024);
    for line in cgroups.lines() {
        let (folder, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("", "memory.max", group),
            [_, "memory", group] => ("memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        // Every ancestor's limit applies too. In a container, only the top of the mount may exist.
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = fs::read_to_string(mount.join(folder).join(ancestor).join(file)).unwrap_or_default();
            lowest = lowest.min(text.trim().parse().unwrap_or(u64::MAX));
        }
    }
    Some(lowest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_of_the_host_and_of_every_enclosing_cgroup_counts() {
        let mount = tempfile::tempdir().unwrap();
        fs::create_dir_all(mount.path().join("a/b")).unwrap();
        fs::create_dir_all(mount.path().join("memory")).unwrap();
        for (file, text) in
            [("a/b/memory.max", "max\n"), ("a/memory.max", "5000\n"), ("memory/memory.limit_in_bytes", "7000")]
        {
            fs::write(mount.path().join(file), text).unwrap();
        }
        for (cgroups, expected) in [("", 10_240), ("0::/a/b\n", 5000), ("4:memory:/docker/1\n0::/\n", 7000)] {
            assert_eq!(lowest_limit("MemTotal:       10 kB\nMemFree: 1 kB\n", cgroups, mount.path()), Some(expected));
        }
    }
}
