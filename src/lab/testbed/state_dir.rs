//! A testbed's folder: its record, configs, sockets and logs, and the processes that run for it.
//! Making the folder claims the name, and it is removed last, so `down` can always find what is left.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use super::slug;
use super::{Error, Result, cannot, tool};
use crate::sys::socket_path;
use crate::sys::{account, process};

const KILL_TIMEOUT: Duration = Duration::from_secs(20);
const STAT_STATE: usize = 0;
const STAT_THREADS: usize = 17;
const STAT_START_TIME: usize = 19;

pub(super) struct StateDir {
    pub name: String,
    path: PathBuf,
}

fn root() -> Result<PathBuf> {
    if account::user_id() == 0 {
        return Ok("/run/namefwd-testbed".into());
    }
    Ok(socket_path::prepare_fallback().map_err(Error::Failed)?.with_file_name("testbed"))
}

/// The names of this user's testbeds.
fn names() -> Result<Vec<String>> {
    let entries = fs::read_dir(root()?).into_iter().flatten().flatten();
    let mut names: Vec<String> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    Ok(names)
}

impl StateDir {
    pub fn create(name: &str) -> Result<Self> {
        if slug(name, "t") != name {
            return Err(Error::Usage(format!("{name:?} cannot name a testbed; try {:?}", slug(name, "t"))));
        }
        let root = root()?;
        let state_dir = Self { name: name.into(), path: root.join(name) };
        let mut private = DirBuilder::new();
        private.mode(0o700);
        // The root may exist already. Any other failure shows in the next step.
        let _ = private.create(&root);
        match private.create(&state_dir.path) {
            Ok(()) => Ok(state_dir),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Err(Error::Failed(format!(
                "the testbed {name} is already there; remove it with `namefwd testbed down {name}`, or give another --name"
            ))),
            Err(error) => Err(cannot(format!("make {}", state_dir.path.display()))(error)),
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
            let recorded = fs::write(self.path(&format!("{label}.pid")), identity);
            if recorded.is_err() {
                // Without the file, nothing could find the process to end it.
                let _ = child.kill();
            }
            recorded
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
        let has_ended = stat_field(id, STAT_STATE)? == "Z" && stat_field(id, STAT_THREADS)? == "1";
        if has_ended { None } else { Some(id) }
    }

    /// The last lines that the process logged.
    pub fn log_tail(&self, label: &str) -> String {
        tool::log_tail(&fs::read_to_string(self.path(&format!("{label}.log"))).unwrap_or_default())
    }

    /// Kills these processes, and waits until they are gone.
    pub fn kill(&self, labels: &[String]) -> Result {
        for id in labels.iter().filter_map(|label| self.process(label)) {
            process::kill(id);
        }
        let deadline = Instant::now() + KILL_TIMEOUT;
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

    pub fn kill_all(&self) -> Result {
        let files = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let label = |file: fs::DirEntry| Some(file.file_name().to_str()?.strip_suffix(".pid")?.to_owned());
        self.kill(&files.filter_map(label).collect::<Vec<_>>())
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
    stat_field(id, STAT_START_TIME)
}

/// A field of /proc/ID/stat, counted from the one after the name.
fn stat_field(id: u32, index: usize) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    Some(status.rsplit_once(") ")?.1.split(' ').nth(index)?.to_owned())
}
