//! Builds the Docker image around the running program. A static program is all that the image holds;
//! any other brings the libraries that it has loaded.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::{Result, cannot, tool};

const DOCKERFILE: &str = include_str!("../../../docker/Dockerfile");
/// Where programs of the usual platforms expect their loader, which is mapped under another name.
const LOADERS: [&str; 2] = ["/lib64/ld-linux-x86-64.so.2", "/lib/ld-linux-aarch64.so.1"];

pub(super) fn own_program() -> Result<PathBuf> {
    std::env::current_exe().map_err(cannot("find this program's file"))
}

/// `context` is a folder to work in, which must not exist yet.
pub(crate) fn build(tag: &str, context: &Path) -> Result {
    fs::create_dir(context).map_err(cannot(format!("make {}", context.display())))?;
    let built = fill(context).map_err(cannot("gather the image's files")).and_then(|()| {
        // Without the cache, no layer is shared with another image, whose removal would take it away.
        let options = ["build", "--quiet", "--force-rm", "--no-cache", "--network=none", "--tag", tag];
        tool::run(tool::command("docker", options).arg(context))
    });
    fs::remove_dir_all(context).map_err(cannot(format!("remove {}", context.display())))?;
    built.map(drop)
}

fn fill(context: &Path) -> std::io::Result<()> {
    let maps = fs::read_to_string("/proc/self/maps")?;
    let mapped: BTreeSet<&Path> = maps.lines().filter_map(|line| Some(Path::new(&line[line.find('/')?..]))).collect();
    let is_library = |path: &&Path| path.file_name().is_some_and(|name| name.to_string_lossy().contains(".so"));
    let mut files = vec![(PathBuf::from("/proc/self/exe"), PathBuf::from("usr/bin/namefwd"))];
    for library in mapped.iter().copied().filter(is_library).filter(|path| path.is_file()) {
        let loader = LOADERS.into_iter().find(|name| fs::canonicalize(name).is_ok_and(|real| real == library));
        let place = loader.map_or(library, Path::new);
        files.push((library.into(), place.strip_prefix("/").unwrap_or(place).into()));
    }
    for (source, place) in files {
        let target = context.join("root").join(&place);
        fs::create_dir_all(target.parent().unwrap_or(context))?;
        fs::copy(source, &target)?;
        // The image's user owns none of this, whatever the umask.
        let parts = target.ancestors().take(place.iter().count());
        parts.into_iter().try_for_each(|part| fs::set_permissions(part, fs::Permissions::from_mode(0o755)))?;
    }
    fs::create_dir(context.join("empty"))?;
    fs::write(context.join("Dockerfile"), DOCKERFILE)
}
