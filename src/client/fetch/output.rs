//! An output file that appears whole or not at all.
//!
//! The bytes go to a file without a name, which the kernel removes however the process ends.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use crate::sys;

/// The kernel's limit on symbolic links in one path.
const MAX_SYMLINKS: usize = 40;

/// A file being written. Until [`commit`](Self::commit), whatever is at its path stays as it is.
pub struct OutputFile {
    writer: BufWriter<File>,
    /// `None` for a device, a pipe or standard output, which is written directly.
    destination: Option<PathBuf>,
}

impl OutputFile {
    /// Fails at once if the file could not be put in place later.
    pub fn create(path: &Path) -> io::Result<Self> {
        let (file, destination) = match OpenOptions::new().write(true).open(path) {
            Ok(existing) if !existing.metadata()?.is_file() => (existing, None),
            // A path such as `/dev/stdout` must not replace the file that the shell may be appending to.
            Ok(existing) if let Some(stdout) = as_stdout(&existing) => (stdout, None),
            Ok(existing) => {
                let target = path.canonicalize()?;
                let file = unnamed_beside(&target)?;
                copy_ownership(&file, &existing.metadata()?)?;
                (file, Some(target))
            }
            Err(error) if error.kind() == ErrorKind::NotFound && !path.to_string_lossy().ends_with('/') => {
                let target = resolve_symlinks(path);
                (unnamed_beside(&target)?, Some(target))
            }
            Err(error) => return Err(error),
        };
        Ok(Self { writer: BufWriter::with_capacity(256 << 10, file), destination })
    }

    /// Puts the file in its place, in one step.
    pub fn commit(self) -> io::Result<()> {
        let mut file = self.writer.into_inner()?;
        let Some(destination) = self.destination else { return Ok(()) };
        file.sync_data()?;
        let temporary = temporary_beside(&destination);
        let placed = sys::file::link(&file, &temporary).or_else(|_| copy(&mut file, &temporary));
        let result = placed.and_then(|()| fs::rename(&temporary, destination));
        if result.is_err() {
            fs::remove_file(&temporary).ok();
        }
        result
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

fn as_stdout(file: &File) -> Option<File> {
    let stdout = File::from(io::stdout().as_fd().try_clone_to_owned().ok()?);
    let identity = |file: &File| file.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()));
    (identity(file)? == identity(&stdout)?).then_some(stdout)
}

fn copy_ownership(file: &File, old: &Metadata) -> io::Result<()> {
    // Only root may set the owner. Any member of the old file's group may at least set the group.
    let _ = fchown(file, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(file, None, Some(old.gid())));
    file.set_permissions(old.permissions())
}

/// Where a path leads, even if nothing is there yet.
fn resolve_symlinks(path: &Path) -> PathBuf {
    let follow = |link: &PathBuf| Some(link.with_file_name("").join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_path_buf()), follow).take(MAX_SYMLINKS + 1).last().unwrap_or_default()
}

fn temporary_beside(path: &Path) -> PathBuf {
    path.with_file_name(format!(".namefwd-{:016x}", rand::random::<u64>()))
}

fn unnamed_beside(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    options.clone().custom_flags(libc::O_TMPFILE).open(path.with_file_name(".")).or_else(|_| {
        // Some file systems, NFS among them, cannot make a file without a name.
        let temporary = temporary_beside(path);
        let file = options.create_new(true).open(&temporary)?;
        fs::remove_file(temporary)?;
        Ok(file)
    })
}

fn copy(file: &mut File, path: &Path) -> io::Result<()> {
    let mut copy = File::create_new(path)?;
    copy_ownership(&copy, &file.metadata()?)?;
    file.rewind()?;
    io::copy(file, &mut copy)?;
    copy.sync_data()
}
