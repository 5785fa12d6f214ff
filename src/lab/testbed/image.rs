//! Builds the Docker image around the running program. A static program is all that the image holds;
//! any other brings the libraries that it has loaded.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::{Result, cannot, tool};
use crate::sys::libraries;

const DOCKERFILE: &str = include_str!("../../../docker/Dockerfile");

pub(super) fn own_program() -> Result<PathBuf> {
    std::env::current_exe().map_err(cannot("find this program's file"))
}

/// `context` is a folder to work in, which must not exist yet.
pub(crate) fn build(tag: &str, context: &Path) -> Result {
    fs::create_dir(context).map_err(cannot(format!("make {}", context.display())))?;
    let built = write_context(context).map_err(cannot("gather the image's files")).and_then(|()| {
        // Without the cache, no layer is shared with another image, whose removal would take it away.
        let options = ["build", "--quiet", "--force-rm", "--no-cache", "--network=none", "--tag", tag];
        tool::run(tool::command("docker", options).arg(context))
    });
    fs::remove_dir_all(context).map_err(cannot(format!("remove {}", context.display())))?;
    built.map(drop)
}

fn write_context(context: &Path) -> std::io::Result<()> {
    let mut files = vec![(PathBuf::from("/proc/self/exe"), PathBuf::from("usr/bin/namefwd"))];
    for library in libraries::loaded() {
        // A `..` could lead out of the context.
        let image_path =
            if library.iter().any(|part| part == "..") { fs::canonicalize(&library)? } else { library.clone() };
        files.push((library, image_path.iter().skip(1).collect()));
    }
    for (source, image_path) in files {
        let target = context.join("root").join(&image_path);
        fs::create_dir_all(target.parent().unwrap_or(context))?;
        fs::copy(source, &target)?;
        // The image's user does not own these files, so they must be readable by all, whatever the umask.
        for part in target.ancestors().take(image_path.iter().count()) {
            fs::set_permissions(part, fs::Permissions::from_mode(0o755))?;
        }
    }
    fs::create_dir(context.join("empty"))?;
    fs::write(context.join("Dockerfile"), DOCKERFILE)
}
