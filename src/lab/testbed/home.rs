//! A testbed's folder: its record, configs, sockets and logs, and the processes that run for it.
//! Making the folder claims the name, and it is removed last, so `down` can always find what is left.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use super::plan::slug;
use super::{Error, Result, cannot, tool};
use crate::daemon::socket;
use crate::sys::{account, process};

const END_PATIENCE: Duration = Duration::from_secs(20);

pub(super) struct Home {
    pub name: String,
    path: PathBuf,
}

fn root() -> Result<PathBuf> {
    if account::user_id() == 0 {
        return Ok("/run/namefwd-testbed".into());
    }
    Ok(socket::prepare_fallback().map_err(|error| Error::Failed(error.to_string()))?.with_file_name("testbed"))
}

/// The names of this user's testbeds.
fn names() -> Result<Vec<String>> {
    let entries = fs::read_dir(root()?).into_iter().flatten().flatten();
    let mut names: Vec<String> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    Ok(names)
}

impl Home {
    pub fn create(name: &str) -> Result<Self> {
        if slug(name, "t") != name {
            return Err(Error::Usage(format!("{name:?} cannot name a testbed; try {:?}", slug(name, "t"))));
        }
        let (root, mut private) = (root()?, DirBuilder::new());
        let home = Self { name: name.into(), path: root.join(name) };
        private.mode(0o700);
        let _ = private.create(&root);
        match private.create(&home.path) {
            Ok(()) => Ok(home),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Err(Error::Failed(format!(
                "the testbed {name} is already there; remove it with `namefwd testbed down {name}`, or give another --name"
            ))),
            Err(error) => Err(cannot(format!("make {}", home.path.display()))(error)),
        }
    }

    /// The testbed of this name or, without a name, the only one.
    pub fn find(name: Option<&str>) -> Result<Self> {
        let names = names()?;
        let name = match (name, names.as_slice()) {
            (_, []) => Err("no testbed of this user is up".into()),
            (None, [only]) => Ok(only.as_str()),
            (None, _) => Err(format!("name one of the testbeds: {}", names.join(", "))),
            (Some(name), _) if names.iter().any(|known| known == name) => Ok(name),
            (Some(name), _) => Err(format!("no testbed is called {name:?}; up are {}", names.join(", "))),
        };
        let name = name.map_err(Error::Failed)?;
        Ok(Self { path: root()?.join(name), name: name.into() })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// A container's user is not ours, so these are open to all; the private folder above guards them.
    pub fn make_folder(&self, name: &str) -> Result {
        fs::create_dir(self.path(name))
            .and_then(|()| fs::set_permissions(self.path(name), Permissions::from_mode(0o777)))
            .map_err(cannot(format!("make {}", self.path(name).display())))
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result {
        write_readable(&self.path(name), content)
    }

    /// Starts a process that outlives this one. `label` names its log, and finds it again.
    pub fn spawn(&self, label: &str, command: &mut Command) -> Result {
        let mut start = || {
            let log = File::options().append(true).create(true).open(self.path(&format!("{label}.log")))?;
            let mut child = command.stdout(log.try_clone()?).stderr(log).spawn()?;
            let identity = format!("{} {}", child.id(), start_time(child.id()).unwrap_or_default());
            fs::write(self.path(&format!("{label}.pid")), identity).inspect_err(|_| _ = child.kill())
        };
        start().map_err(|error: io::Error| cannot(format!("start {label}"))(error))
    }

    /// Its process id, if it still runs. The start time tells it from a later process of that id.
    pub fn process(&self, label: &str) -> Option<u32> {
        let identity = fs::read_to_string(self.path(&format!("{label}.pid"))).ok()?;
        let (id, started) = identity.split_once(' ')?;
        let id = id.parse().ok()?;
        if start_time(id)? != started {
            return None;
        }
        process::reap(id);
        // Without an init that reaps, a process that has ended stays listed.
        let has_ended = status_field(id, 0)? == "Z" && status_field(id, 17)? == "1";
        (!has_ended).then_some(id)
    }

    pub fn last_words(&self, label: &str) -> String {
        tool::last_words(&fs::read_to_string(self.path(&format!("{label}.log"))).unwrap_or_default())
    }

    /// Kills these processes, and waits until they are gone.
    pub fn end(&self, labels: &[String]) -> Result {
        labels.iter().filter_map(|label| self.process(label)).for_each(process::kill);
        let deadline = Instant::now() + END_PATIENCE;
        for label in labels {
            while let Some(id) = self.process(label) {
                if Instant::now() > deadline {
                    return Err(Error::Failed(format!("{label} (process {id}) does not end")));
                }
                std::thread::sleep(Duration::from_millis(2));
            }
        }
        Ok(())
    }

    pub fn end_all(&self) -> Result {
        let files = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let label = |file: fs::DirEntry| Some(file.file_name().to_str()?.strip_suffix(".pid")?.to_owned());
        self.end(&files.filter_map(label).collect::<Vec<_>>())
    }

    pub fn remove(&self) -> Result {
        match fs::remove_dir_all(&self.path) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(cannot(format!("remove {}", self.path.display()))(error))
            }
            _ => Ok(()),
        }
    }
}

/// Writes a file that a container's user can read, whatever the umask.
pub(super) fn write_readable(path: &Path, content: impl AsRef<[u8]>) -> Result {
    fs::write(path, content)
        .and_then(|()| fs::set_permissions(path, Permissions::from_mode(0o644)))
        .map_err(cannot(format!("write {}", path.display())))
}

fn start_time(id: u32) -> Option<String> {
    status_field(id, 19)
}

/// A field of /proc/ID/stat, counted from the one after the name: 0 is the state, 17 the number of threads.
fn status_field(id: u32, index: usize) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    Some(status.rsplit_once(") ")?.1.split(' ').nth(index)?.to_owned())
}
