//! Ending processes that are known only by their id.

/// 0 and negative ids would mean whole groups of processes.
fn single(id: u32) -> Option<libc::pid_t> {
    id.try_into().ok().filter(|&id| id > 0)
}

/// Sends SIGKILL, if the process is still there.
pub(crate) fn kill(id: u32) {
    if let Some(id) = single(id) {
        // SAFETY: the call takes no pointers.
        unsafe { libc::kill(id, libc::SIGKILL) };
    }
}

/// Collects the process if it is a child of this one that has ended.
pub(crate) fn reap(id: u32) {
    if let Some(id) = single(id) {
        // SAFETY: a null pointer asks for no status.
        unsafe { libc::waitpid(id, std::ptr::null_mut(), libc::WNOHANG) };
    }
}
