//! The cache's folder: claiming it, and every system call on its files.
//!
//! Files are reached through the folder's descriptor and never through a link, so the router needs no right to the
//! path once it is open, and touches nothing outside.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, fchown};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::fs::{AtFlags, Dir, Mode, OFlags};
use rustix::io::Errno;

use super::format::{self, VERSION};
use super::names::Secret;

const IDENTITY: &str = "namefwd-cache";
/// What a file system puts at its own root.
const LOST_AND_FOUND: &str = "lost+found";
/// Of the offset, length and memory of a read or write that bypasses the page cache.
pub const DIRECT_ALIGNMENT: usize = 4096;

/// The user and the group that the router will run as. `None` stands for the folder's own.
#[derive(Clone, Copy, Debug, Default)]
pub struct Owner {
    pub user: Option<u32>,
    pub group: Option<u32>,
}

/// Why a folder cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("it holds {0:?}, and is not a cache of namefwd; name an empty folder")]
    Foreign(String),
    #[error("another router is using it; give each its own")]
    InUse,
    #[error("it has format {0}, and this release reads format {VERSION}; upgrade, or empty it")]
    Newer(u64),
    #[error("{0}")]
    Io(#[from] io::Error),
}

impl OpenError {
    /// Whether the disk is at fault, and not the config.
    pub fn is_fault_of_disk(&self) -> bool {
        matches!(self, Self::Io(error) if is_full(error) || Errno::from_io_error(error) == Some(Errno::IO))
    }
}

pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

/// The files of a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Records that are still being added to, and have no index file.
    Open,
    /// The same file, once it has one.
    Data,
    Index,
    /// An index file that is being written.
    New,
}

impl Kind {
    /// Removing them in this order never leaves records that could be served.
    pub const ALL: [Self; 4] = [Self::Open, Self::Data, Self::Index, Self::New];

    fn file_name(self, region: u64) -> String {
        let extension = match self {
            Self::Open => "open",
            Self::Data => "data",
            Self::Index => "index",
            Self::New => "new",
        };
        format!("{region:012x}.{extension}")
    }

    fn parse(file_name: &str) -> Option<(u64, Self)> {
        let region = u64::from_str_radix(file_name.get(..12)?, 16).ok()?;
        Self::ALL.into_iter().find(|kind| kind.file_name(region) == file_name).map(|kind| (region, kind))
    }
}

pub struct Folder {
    handle: File,
    /// The user and the group that root gives its files to.
    owner: (u32, u32),
    pub secret: Secret,
    allows_direct: AtomicBool,
    #[cfg(test)]
    pub faults: super::tests::Faults,
}

impl Folder {
    /// Locks a folder that is missing, empty or ours. `new_secret` is used unless it has one.
    pub fn claim(path: &Path, owner: Owner, new_secret: Secret) -> Result<Self, OpenError> {
        if !path.exists() {
            if let Some(parent) = path.parent() {
                std::fs::create_dir_all(parent)?;
            }
            DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        }
        let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
        let handle = File::from(rustix::fs::open(path, flags, Mode::empty()).map_err(io::Error::from)?);
        handle.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => OpenError::InUse,
            TryLockError::Error(error) => OpenError::Io(error),
        })?;
        let status = handle.metadata()?;
        let mut folder = Self {
            handle,
            owner: (owner.user.unwrap_or(status.uid()), owner.group.unwrap_or(status.gid())),
            secret: new_secret,
            allows_direct: true.into(),
            #[cfg(test)]
            faults: Default::default(),
        };
        folder.establish_identity()?;
        folder.hand_over()?;
        Ok(folder)
    }

    fn establish_identity(&mut self) -> Result<(), OpenError> {
        let names = self.file_names()?;
        let mut stored = Vec::new();
        if names.iter().any(|name| name == IDENTITY) {
            self.open_file(IDENTITY, OFlags::RDONLY)?.take(4096).read_to_end(&mut stored)?;
        }
        if let Some((version, secret)) = format::parse_identity(&stored) {
            self.secret = secret;
            return if version == VERSION { Ok(()) } else { Err(OpenError::Newer(version)) };
        }
        // With a damaged identity the folder is ours only if all its files have our names.
        let has_identity = names.iter().any(|name| name == IDENTITY);
        let is_ours = |name: &str| has_identity && (name == IDENTITY || Kind::parse(name).is_some());
        if let Some(name) = names.into_iter().filter(|name| name != LOST_AND_FOUND && !is_ours(name)).min() {
            return Err(OpenError::Foreign(name));
        }
        // No region can be verified without the old secret.
        for (region, kind) in self.region_files()? {
            self.remove(region, kind)?;
        }
        let mut file = self.create_file(IDENTITY)?;
        file.write_all(format::encode_identity(VERSION, self.secret).as_bytes())?;
        file.sync_all()?;
        Ok(self.sync()?)
    }

    /// Gives the folder and our files to the account that the router will run as.
    fn hand_over(&self) -> io::Result<()> {
        let status = self.handle.metadata()?;
        if !rustix::process::geteuid().is_root() || self.owner == (status.uid(), status.gid()) {
            return Ok(());
        }
        for name in self.file_names()?.iter().filter(|name| *name == IDENTITY || Kind::parse(name).is_some()) {
            // A file that has another name too may not be ours to give.
            if let Ok(file) = self.open_file(name, OFlags::RDONLY)
                && file.metadata()?.nlink() == 1
            {
                self.give_to_owner(&file)?;
            }
        }
        self.give_to_owner(&self.handle)
    }

    fn give_to_owner(&self, file: &File) -> io::Result<()> {
        let (user, group) = self.owner;
        fchown(file, Some(user), Some(group))
    }

    /// Whether `path` leads to this folder.
    pub fn is_at(&self, path: &Path) -> bool {
        let identity = |status: std::fs::Metadata| (status.dev(), status.ino());
        path.metadata().is_ok_and(|there| self.handle.metadata().is_ok_and(|own| identity(own) == identity(there)))
    }

    pub fn is_removed(&self) -> bool {
        self.handle.metadata().is_ok_and(|status| status.nlink() == 0)
    }

    /// Lets another router have the folder, though readers may still hold this value.
    pub fn unlock(&self) {
        self.handle.unlock().ok();
    }

    fn file_names(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in Dir::read_from(&self.handle)? {
            names.push(entry?.file_name().to_string_lossy().into_owned());
        }
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    /// Our files, oldest first. Any others are left alone.
    pub fn region_files(&self) -> io::Result<Vec<(u64, Kind)>> {
        let mut files: Vec<_> = self.file_names()?.iter().filter_map(|name| Kind::parse(name)).collect();
        files.sort_unstable();
        Ok(files)
    }

    /// Opens only a plain file.
    fn open_file(&self, name: &str, flags: OFlags) -> io::Result<File> {
        let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::openat(&self.handle, name, flags, Mode::RUSR | Mode::WUSR)?);
        if !file.metadata()?.is_file() {
            return Err(io::Error::other(format!("{name} is not a plain file")));
        }
        Ok(file)
    }

    /// Makes a new file in the place of any old one, so that nothing is written through a link.
    fn create_file(&self, name: &str) -> io::Result<File> {
        self.remove_file(name)?;
        let file = self.open_file(name, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)?;
        if rustix::process::geteuid().is_root() {
            // It fails if the router has just changed its user, and then the file is already that user's.
            self.give_to_owner(&file).ok();
        }
        Ok(file)
    }

    fn remove_file(&self, name: &str) -> io::Result<()> {
        match rustix::fs::unlinkat(&self.handle, name, AtFlags::empty()) {
            Err(Errno::NOENT) => Ok(()),
            outcome => Ok(outcome?),
        }
    }

    pub fn open(&self, region: u64, kind: Kind) -> io::Result<File> {
        #[cfg(test)]
        self.faults.before_read()?;
        self.open_file(&kind.file_name(region), OFlags::RDONLY)
    }

    /// Has a file's reads and writes bypass the page cache, where the file system allows that. It spares a copy.
    pub fn set_direct(&self, file: &File, is_direct: bool) {
        let flags = if is_direct && self.allows_direct.load(Relaxed) { OFlags::DIRECT } else { OFlags::empty() };
        if rustix::fs::fcntl_setfl(file, flags).is_err() {
            self.allows_direct.store(false, Relaxed);
        }
    }

    /// Fills `buffer` as far as the file goes, and returns how far that is.
    pub fn read_at(&self, file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match file.read_at(&mut buffer[filled..], offset.saturating_add(filled as u64)) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // A direct read was not aligned: it follows a short one, or this file system has larger blocks.
                Err(error) if error.kind() == io::ErrorKind::InvalidInput && is_direct(file) => {
                    self.allows_direct.fetch_and(filled != 0, Relaxed);
                    rustix::fs::fcntl_setfl(file, OFlags::empty())?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    pub fn create(&self, region: u64, kind: Kind) -> io::Result<File> {
        self.create_file(&kind.file_name(region))
    }

    /// After an error the file is cut back to `offset`, if that can be done.
    pub fn append(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        #[cfg(test)]
        self.faults.before_write(&self.handle, file, offset, bytes)?;
        let mut outcome = file.write_all_at(bytes, offset);
        // As with reads, though here a short write means that the disk is full, which the next attempt shows.
        if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::InvalidInput) && is_direct(file) {
            self.set_direct(file, false);
            outcome = file.write_all_at(bytes, offset).inspect(|()| self.allows_direct.store(false, Relaxed));
        }
        outcome.inspect_err(|_| drop(file.set_len(offset)))
    }

    pub fn rename(&self, region: u64, from: Kind, to: Kind) -> io::Result<()> {
        Ok(rustix::fs::renameat(&self.handle, from.file_name(region), &self.handle, to.file_name(region))?)
    }

    /// A file that is not there is no error.
    pub fn remove(&self, region: u64, kind: Kind) -> io::Result<()> {
        self.remove_file(&kind.file_name(region))
    }

    /// Makes renames and removals outlast a loss of power.
    pub fn sync(&self) -> io::Result<()> {
        self.handle.sync_all()
    }
}

/// How far into a buffer direct reads and writes can start.
pub fn aligned_start(buffer: &[u8]) -> usize {
    buffer.as_ptr().addr().wrapping_neg() % DIRECT_ALIGNMENT
}

fn is_direct(file: &File) -> bool {
    rustix::fs::fcntl_getfl(file).is_ok_and(|flags| flags.contains(OFlags::DIRECT))
}
