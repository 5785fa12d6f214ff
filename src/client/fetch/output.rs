//! An output file that appears whole or not at all.
//!
//! The bytes go to a file without a name, which the kernel removes however the process ends. To be resumed, they
//! go instead to a hidden file beside the output, with a second one that holds the object's versioned name.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_128;

use super::Discovered;
use crate::client::metadata;
use crate::sys;

/// The kernel's limit on symbolic links in one path.
const MAX_SYMLINKS: usize = 40;
const BUFFER_SIZE: usize = 256 << 10;

/// A file being written. Until [`commit`](Self::commit), whatever is at its path stays as it is.
pub struct OutputFile {
    writer: BufWriter<File>,
    /// `None` for a device, a pipe or standard output, which is written directly.
    destination: Option<PathBuf>,
    /// The hidden file that is being written if this output can be resumed, and the owner that it is to get.
    partial: Option<(PathBuf, Metadata)>,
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
                copy_owner_and_mode(&file, &existing.metadata()?)?;
                (file, Some(target))
            }
            Err(error) if error.kind() == ErrorKind::NotFound && !path.to_string_lossy().ends_with('/') => {
                let target = resolve_symlinks(path);
                (unnamed_beside(&target)?, Some(target))
            }
            Err(error) => return Err(error),
        };
        Ok(Self { writer: BufWriter::with_capacity(BUFFER_SIZE, file), destination, partial: None })
    }

    /// Makes the bytes outlast an interruption, and returns how many of this very version an earlier run has left.
    /// Call it before writing.
    pub fn resume(&mut self, found: &Discovered) -> io::Result<u64> {
        let Some(destination) = &self.destination else {
            return Err(io::Error::other("only a regular file can be continued"));
        };
        let hash = xxh3_128(destination.file_name().unwrap_or_default().as_encoded_bytes());
        let partial = destination.with_file_name(format!(".namefwd-{hash:032x}.part"));
        let mut file = open_own(&partial)?;
        file.try_lock().map_err(|_| io::Error::other("another process is fetching it"))?;
        // The owner is set only at the end, so that a later run still finds the file to be its own.
        let replaced = self.writer.get_ref().metadata()?;
        file.set_permissions(replaced.permissions())?;

        let mut name_file = open_own(&name_path(&partial))?;
        let mut earlier_name = Vec::new();
        name_file.read_to_end(&mut earlier_name)?;
        // Bytes that nobody verified must not pass for verified ones.
        let signer = found.signer.as_ref().map(|key| format!(" {key}")).unwrap_or_default();
        let name = format!("{}{signer}", found.metadata.name);
        if earlier_name != name.as_bytes() || !found.is_versioned() {
            // The old bytes must be gone for good before the name says that they are this version's.
            file.set_len(0)?;
            file.sync_data()?;
            name_file.set_len(0)?;
            name_file.write_all_at(name.as_bytes(), 0)?;
        }
        let length = file.seek(SeekFrom::End(0))?;
        self.writer = BufWriter::with_capacity(BUFFER_SIZE, file);
        self.partial = Some((partial, replaced));
        Ok(length)
    }

    /// Puts the file in its place, in one step.
    pub fn commit(mut self) -> io::Result<()> {
        self.flush()?;
        if self.destination.is_some() {
            self.writer.get_ref().sync_data()?;
        }
        self.place()
    }

    /// As [`commit`](Self::commit), with the original's time, and executable if that is. To keep a tree of small files
    /// quick, it waits for the disk only if it replaces a file.
    pub fn commit_as_copy(mut self, original: &metadata::Metadata) -> io::Result<()> {
        self.flush()?;
        let file = self.writer.get_ref();
        if original.mode.is_some_and(|mode| mode & 0o100 != 0) {
            // Whoever may read it may run it, so the umask still counts.
            let mode = file.metadata()?.mode();
            file.set_permissions(fs::Permissions::from_mode(mode | (mode & 0o444) >> 2))?;
        }
        if let Some(modified) = original.modified {
            file.set_modified(modified)?;
        }
        if self.destination.as_deref().is_some_and(Path::exists) { self.commit() } else { self.place() }
    }

    fn place(self) -> io::Result<()> {
        let mut file = self.writer.into_inner()?;
        let Some(destination) = self.destination else { return Ok(()) };
        if let Some((partial, replaced)) = self.partial {
            copy_owner(&file, &replaced);
            fs::rename(&partial, destination)?;
            return fs::remove_file(name_path(&partial));
        }
        // A new file takes its name at once, so that not even `kill -9` can leave a temporary one.
        if sys::file::link(&file, &destination).is_ok() {
            return Ok(());
        }
        let temporary = temporary_beside(&destination);
        let placed = sys::file::link(&file, &temporary).or_else(|_| copy(&mut file, &temporary));
        let result = placed.and_then(|()| fs::rename(&temporary, destination));
        if result.is_err() {
            fs::remove_file(&temporary).ok();
        }
        result
    }
}

fn name_path(partial: &Path) -> PathBuf {
    partial.with_extension("name")
}

/// Opens or makes a file whose name others can guess. It must not be a link or a stranger's file, as it could be in
/// a shared folder.
fn open_own(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    let file = options.read(true).write(true).create(true).custom_flags(libc::O_NOFOLLOW).open(path)?;
    let status = file.metadata()?;
    let owners = [sys::account::user_id(), fs::metadata(path.with_file_name("."))?.uid()];
    if !status.is_file() || status.nlink() != 1 || !owners.contains(&status.uid()) {
        return Err(io::Error::other(format!("{} is not yours; remove it", path.display())));
    }
    Ok(file)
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

fn copy_owner(file: &File, old: &Metadata) {
    // Only root may set the owner. Any member of the old file's group may at least set the group.
    let _ = fchown(file, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(file, None, Some(old.gid())));
}

fn copy_owner_and_mode(file: &File, old: &Metadata) -> io::Result<()> {
    copy_owner(file, old);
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
    copy_owner_and_mode(&copy, &file.metadata()?)?;
    file.rewind()?;
    io::copy(file, &mut copy)?;
    copy.set_modified(file.metadata()?.modified()?)?;
    copy.sync_data()
}
