//! Users and groups, and giving up root.
//!
//! Only the C library reads the user database, and changes the ids of all threads at once.

use std::ffi::CString;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{io, ptr};

use super::check;

/// Room for one entry of the user or group database; a group lists all its members.
const ENTRY_BYTES: usize = 1 << 20;

static HAS_DROPPED_ROOT: AtomicBool = AtomicBool::new(false);

/// The user whose rights this process has.
pub(crate) fn user_id() -> u32 {
    rustix::process::geteuid().as_raw()
}

/// The group whose rights this process has.
pub(crate) fn group_id() -> u32 {
    rustix::process::getegid().as_raw()
}

/// The ids of a user and of their primary group.
pub(crate) fn find_user(name: &str) -> Option<(u32, u32)> {
    let name = CString::new(name).ok()?;
    let mut entry = MaybeUninit::uninit();
    let mut strings = vec![0; ENTRY_BYTES];
    let mut found = ptr::null_mut();
    // SAFETY: every pointer is to a live buffer of the stated size, and `found` ends up null or pointing at `entry`.
    let user = unsafe {
        libc::getpwnam_r(name.as_ptr(), entry.as_mut_ptr(), strings.as_mut_ptr(), strings.len(), &raw mut found);
        found.as_ref()
    };
    user.map(|user| (user.pw_uid, user.pw_gid))
}

/// The primary group of the user with this id.
pub(crate) fn primary_group(user: u32) -> Option<u32> {
    let mut entry = MaybeUninit::uninit();
    let mut strings = vec![0; ENTRY_BYTES];
    let mut found = ptr::null_mut();
    // SAFETY: every pointer is to a live buffer of the stated size, and `found` ends up null or pointing at `entry`.
    let user = unsafe {
        libc::getpwuid_r(user, entry.as_mut_ptr(), strings.as_mut_ptr(), strings.len(), &raw mut found);
        found.as_ref()
    };
    user.map(|user| user.pw_gid)
}

pub(crate) fn find_group(name: &str) -> Option<u32> {
    let name = CString::new(name).ok()?;
    let mut entry = MaybeUninit::uninit();
    let mut strings = vec![0; ENTRY_BYTES];
    let mut found = ptr::null_mut();
    // SAFETY: every pointer is to a live buffer of the stated size, and `found` ends up null or pointing at `entry`.
    let group = unsafe {
        libc::getgrnam_r(name.as_ptr(), entry.as_mut_ptr(), strings.as_mut_ptr(), strings.len(), &raw mut found);
        found.as_ref()
    };
    group.map(|group| group.gr_gid)
}

/// Makes `group` the only group of every thread.
pub(crate) fn set_group(group: u32) -> io::Result<()> {
    // SAFETY: the list is one element long, as stated.
    check(unsafe { libc::setgroups(1, &raw const group) })?;
    // SAFETY: the call takes only integers.
    check(unsafe { libc::setresgid(group, group, group) }).map(drop)
}

/// Gives every thread to `user`, with no way back.
pub(crate) fn set_user(user: u32) -> io::Result<()> {
    let leaves_root = user_id() == 0 && user != 0;
    // SAFETY: the call takes only integers.
    check(unsafe { libc::setresuid(user, user, user) })?;
    HAS_DROPPED_ROOT.fetch_or(leaves_root, Relaxed);
    Ok(())
}

pub(crate) fn has_dropped_root() -> bool {
    HAS_DROPPED_ROOT.load(Relaxed)
}
