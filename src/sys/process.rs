//! Ending processes that are known only by their id.

use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

/// `None` for 0 and for ids that would be negative, which mean whole groups of processes.
fn single_process(id: u32) -> Option<Pid> {
    Pid::from_raw(id.try_into().ok()?)
}

/// Sends SIGKILL, if the process is still there.
pub(crate) fn kill(id: u32) {
    if let Some(pid) = single_process(id) {
        kill_process(pid, Signal::KILL).ok();
    }
}

/// Collects the process if it is a child of this one that has ended.
pub(crate) fn reap(id: u32) {
    if let Some(pid) = single_process(id) {
        waitpid(Some(pid), WaitOptions::NOHANG).ok();
    }
}
