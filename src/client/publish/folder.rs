//! Publishing a tree of files, with the file-server protocol of ndn6-tools.
//!
//! A name is the prefix, a generic component for each element of a path, and then what is asked of that file. Nothing
//! outside the folder can be reached: a path must resolve to a place inside it, before and after it is opened.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::Options;
use super::object::{Content, Object, refusal};
use crate::client::listing::{self, Entry, LISTING};
use crate::client::metadata::METADATA;
use crate::wire::control::Signer;
use crate::wire::{Component, Interest, Name, NameBuf};

/// The most files and listings that are kept open for their next segments. All are closed when there are more.
const MAX_OPEN: usize = 128;
/// They are also closed after this long, so that a deleted file soon stops being served.
const OPEN_TIME: Duration = Duration::from_secs(5);

pub struct Folder {
    prefix: NameBuf,
    /// Absolute, and free of links.
    root: PathBuf,
    options: Options,
    /// By their names with the version.
    open: HashMap<NameBuf, Object>,
    opened_since: Instant,
}

/// An Interest's name, taken apart.
struct Request<'a> {
    /// The prefix and the path's components.
    name: Name<'a>,
    /// `None` if some component cannot be a file's name.
    path: Option<PathBuf>,
    is_listing: bool,
    /// What follows the path and `32=ls`.
    suffix: Name<'a>,
}

impl Folder {
    pub fn open(prefix: Name<'_>, path: &Path, options: Options) -> io::Result<Self> {
        let root = path.canonicalize()?;
        let folder =
            Self { prefix: prefix.to_buf(), root, options, open: HashMap::new(), opened_since: Instant::now() };
        fs::read_dir(descriptor_path(&folder.open_inside(&folder.root)?))?;
        Ok(folder)
    }

    /// Discovery of a file that cannot be served is refused. Any other Interest for one gets no answer.
    pub fn answer(&mut self, interest: &Interest<'_>, signer: &dyn Signer) -> Option<Vec<u8>> {
        let request = self.parse(interest.split_digest().0)?;
        if self.open.len() >= MAX_OPEN || self.opened_since.elapsed() > OPEN_TIME {
            self.open.clear();
            self.opened_since = Instant::now();
        }
        // A name with a version may find its object open. One without must see the file as it is now.
        let versioned = request.name.len() + usize::from(request.is_listing) + 1;
        if let Some(object) = self.open.get(interest.name().prefix(versioned).as_bytes()) {
            return object.answer(interest, signer).ok()?;
        }
        let is_discovery = request.suffix.starts_with(METADATA);
        let Ok(object) = self.load(&request, signer) else {
            return is_discovery.then(|| refusal(interest.name(), signer));
        };
        let data = if is_discovery {
            // A folder's metadata is also found without `32=ls`, so it is named after the Interest.
            Some(object.metadata(interest.name().prefix(versioned - 1), signer))
        } else {
            object.answer(interest, signer).ok()?
        };
        self.open.insert(object.name(), object);
        data
    }

    fn parse<'a>(&self, name: Name<'a>) -> Option<Request<'a>> {
        let mut path = Some(self.root.clone());
        let mut length = self.prefix.as_name().len();
        for component in name.strip_prefix(self.prefix.as_name())?.components() {
            if component.kind() != Component::GENERIC {
                break;
            }
            path = path.zip(listing::file_name(component.value())).map(|(path, element)| path.join(element));
            length += 1;
        }
        let rest = name.strip_prefix(name.prefix(length))?;
        let after_listing = rest.strip_prefix(LISTING);
        let suffix = after_listing.unwrap_or(rest);
        Some(Request { name: name.prefix(length), path, is_listing: after_listing.is_some(), suffix })
    }

    fn load(&self, request: &Request<'_>, signer: &dyn Signer) -> io::Result<Object> {
        let file = self.open_inside(request.path.as_ref().ok_or(ErrorKind::InvalidInput)?)?;
        let status = file.metadata()?;
        let (prefix, content) = if status.is_dir() {
            (listing::name_of(request.name), Content::Memory(self.list(&file)?.into()))
        } else if status.is_file() && !request.is_listing {
            (request.name.to_buf(), Content::File(file, status.clone()))
        } else {
            return Err(ErrorKind::InvalidInput.into());
        };
        Object::new(prefix.as_name(), content, Some(status), &self.options, signer).map_err(io::Error::other)
    }

    /// Where a path leads, if that is a regular file or a folder inside the root. Devices and pipes are never opened.
    fn resolve(&self, path: &Path) -> io::Result<(PathBuf, fs::Metadata)> {
        let target = path.canonicalize()?;
        let status = target.metadata()?;
        if !target.starts_with(&self.root) || !(status.is_file() || status.is_dir()) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        Ok((target, status))
    }

    fn open_inside(&self, path: &Path) -> io::Result<File> {
        let (target, _) = self.resolve(path)?;
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK | libc::O_NOCTTY;
        let file = File::options().read(true).custom_flags(flags).open(target)?;
        // Someone may have put a link in the path meanwhile, so the kernel is asked what was opened.
        if !descriptor_path(&file).read_link()?.starts_with(&self.root) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        Ok(file)
    }

    /// A link is listed only if it leads to a file. Links to folders could make the tree endless.
    fn list(&self, folder: &File) -> io::Result<Vec<u8>> {
        let mut entries = Vec::new();
        for entry in fs::read_dir(descriptor_path(folder))? {
            let entry = entry?;
            let kind = entry.file_type()?;
            let leads_to_file = kind.is_symlink() && self.resolve(&entry.path()).is_ok_and(|(_, it)| it.is_file());
            if kind.is_dir() || kind.is_file() || leads_to_file {
                entries.push(Entry { name: entry.file_name(), is_folder: kind.is_dir() });
            }
        }
        entries.sort();
        Ok(listing::encode(&entries))
    }
}

/// A path that leads to the open file, whatever has been renamed since.
fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}
