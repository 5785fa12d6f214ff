//! Where the router's Unix sockets are. The router and its clients must agree on this.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::account::user_id;

const FILE: &str = "nfd.sock";

/// Where every NDN application looks.
pub fn default_path() -> PathBuf {
    Path::new("/run/nfd").join(FILE)
}

/// Where the socket goes for a user who may not create the default one.
pub fn fallback_path() -> PathBuf {
    fallback_folder().join(FILE)
}

/// Anyone may make a folder in /tmp, so a socket there counts only if the folder is this user's alone.
pub fn fallback_is_private() -> bool {
    let folder = fs::symlink_metadata(fallback_folder());
    folder.is_ok_and(|folder| folder.is_dir() && folder.uid() == user_id() && folder.mode() & 0o077 == 0)
}

/// Makes the private folder of [`fallback_path`], and gives that path. An error says what to do.
pub fn prepare_fallback() -> Result<PathBuf, String> {
    let folder = fallback_folder();
    let made = DirBuilder::new().mode(0o700).create(&folder);
    match made {
        _ if fallback_is_private() => Ok(fallback_path()),
        Err(error) if !folder.exists() => {
            Err(format!("cannot make {}: {error}; set XDG_RUNTIME_DIR to a folder of yours", folder.display()))
        }
        _ => Err(format!("{} is not yours alone; remove it, or set XDG_RUNTIME_DIR", folder.display())),
    }
}

/// The trace socket of the router that has this NDN socket.
pub fn trace_path(ndn_socket: &Path) -> PathBuf {
    ndn_socket.with_added_extension("trace")
}

fn fallback_folder() -> PathBuf {
    // `su` and `sudo` can leave the variable pointing at another user's folder.
    let is_ours = |folder: &PathBuf| folder.is_absolute() && fs::metadata(folder).is_ok_and(|it| it.uid() == user_id());
    match std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(is_ours) {
        Some(runtime) => runtime.join("namefwd"),
        None => std::env::temp_dir().join(format!("namefwd-{}", user_id())),
    }
}
