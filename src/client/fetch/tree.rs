//! Copying a published folder with all that is in it, many files at a time.
//!
//! Nothing is written outside the target: a listed name is one plain element of a path, and a link that is already in
//! the target is never followed.

use std::collections::HashMap;
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::{Discovered, Downloader, Event, OutputFile, TaskId, WHOLE};
use crate::client::ClientError;
use crate::client::listing::{self, Entry};
use crate::client::metadata::Metadata;
use crate::wire::{Component, Name, NameBuf};

/// Files and listings that are under way at once.
const MAX_TASKS: usize = 64;
const MAX_LISTING: usize = 256 << 20;
/// A smaller file is fetched anew after an interruption, which is cheaper than keeping track of its part.
const MIN_RESUMED_SIZE: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub struct TreeProgress {
    pub files: u64,
    pub bytes: u64,
    /// Files that were already there.
    pub unchanged: u64,
    /// Files and folders that were left out.
    pub failed: u64,
    /// Some came from a cache while no producer answered.
    pub may_be_old: bool,
}

/// A file or a folder to copy.
struct Item {
    name: NameBuf,
    path: PathBuf,
    is_folder: bool,
}

enum Stage {
    Discovery,
    Listing(ListingBuffer),
    File(Box<(OutputFile, Metadata)>),
}

/// Refuses to grow beyond `MAX_LISTING`.
#[derive(Default)]
struct ListingBuffer(Vec<u8>);

impl Write for ListingBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MAX_LISTING {
            return Err(io::Error::other("a listing is longer than 256 MiB"));
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ListingBuffer {
    fn entries(&self, folder: Name<'_>) -> Result<Vec<Entry>, ClientError> {
        let fault = "has a listing with a name that cannot be a file's";
        listing::parse(&self.0).ok_or_else(|| ClientError::BadData(folder.to_buf(), fault))
    }
}

struct TreeCopy<'a> {
    downloader: &'a mut Downloader,
    resumes: bool,
    waiting: Vec<Item>,
    running: HashMap<TaskId, (Item, Stage)>,
    progress: TreeProgress,
}

impl Downloader {
    /// The entries of a published folder, and whether they came from a cache while no producer answered.
    pub async fn list(&mut self, folder: Name<'_>) -> Result<(Vec<Entry>, bool), ClientError> {
        let found = self.discover(listing::name_of(folder).as_name()).await?;
        let may_be_old = found.may_be_old;
        let mut buffer = ListingBuffer::default();
        self.session.transfer(found, WHOLE);
        loop {
            match self.next_event().await?.1 {
                Event::Content(bytes) => buffer.write_all(&bytes).map_err(ClientError::Output)?,
                Event::Failed(error) => return Err(error),
                _ => return Ok((buffer.entries(folder)?, may_be_old)),
            }
        }
    }

    /// Copies a published folder into `target`, which is made if need be. With `resumes`, a file of the right size and
    /// time is left alone, and a large one goes on from where it was interrupted.
    ///
    /// `report` hears the progress, and of each item that is left out. The copy ends early only if the network or the
    /// disk fails.
    pub async fn copy_tree(
        &mut self,
        folder: Name<'_>,
        target: &Path,
        resumes: bool,
        mut report: impl FnMut(&TreeProgress, Option<(&Path, ClientError)>),
    ) -> Result<TreeProgress, ClientError> {
        let (entries, may_be_old) = self.list(folder).await?;
        fs::create_dir_all(target).map_err(ClientError::Output)?;
        let progress = TreeProgress { may_be_old, ..TreeProgress::default() };
        let mut copy = TreeCopy { downloader: self, resumes, waiting: Vec::new(), running: HashMap::new(), progress };
        copy.add_entries(folder, target, entries);
        while copy.start_waiting() {
            let (id, event) = copy.downloader.next_event().await?;
            let Some((item, stage)) = copy.running.remove(&id) else { continue };
            match copy.advance(&item, id, stage, event) {
                Ok(Some((id, stage))) => drop(copy.running.insert(id, (item, stage))),
                Ok(None) => {}
                Err(error) if affects_all(&error) => return Err(error),
                Err(error) => {
                    copy.downloader.session.cancel(id);
                    copy.progress.failed += 1;
                    report(&copy.progress, Some((&item.path, error)));
                }
            }
            report(&copy.progress, None);
        }
        Ok(copy.progress)
    }
}

/// Whether the remaining items would fail in the same way.
fn affects_all(error: &ClientError) -> bool {
    match error {
        ClientError::NoRoute(_) | ClientError::TimedOut(..) | ClientError::Closed => true,
        ClientError::Output(cause) => matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded),
        _ => false,
    }
}

impl TreeCopy<'_> {
    fn add_entries(&mut self, folder: Name<'_>, path: &Path, entries: Vec<Entry>) {
        // The last to be added is the first to be taken.
        for Entry { name, is_folder } in entries.into_iter().rev() {
            let component = Component::generic(name.as_bytes());
            self.waiting.push(Item { name: folder.to_buf().with(component), path: path.join(name), is_folder });
        }
    }

    /// Starts as many items as there is room for, and says whether any is under way.
    fn start_waiting(&mut self) -> bool {
        while self.running.len() < MAX_TASKS
            && let Some(item) = self.waiting.pop()
        {
            let name = if item.is_folder { listing::name_of(item.name.as_name()) } else { item.name.clone() };
            let id = self.downloader.session.discover(name.as_name(), Instant::now());
            self.running.insert(id, (item, Stage::Discovery));
        }
        !self.running.is_empty()
    }

    /// Returns the item's task and stage after this event, or `None` if it is done.
    fn advance(
        &mut self,
        item: &Item,
        id: TaskId,
        mut stage: Stage,
        event: Event,
    ) -> Result<Option<(TaskId, Stage)>, ClientError> {
        match (event, &mut stage) {
            (Event::Failed(error), _) => return Err(error),
            (Event::Discovered(found), _) => return self.start_transfer(item, found),
            (Event::Content(bytes), Stage::Listing(buffer)) => buffer.write_all(&bytes).map_err(ClientError::Output)?,
            (Event::Content(bytes), Stage::File(file)) => {
                file.0.write_all(&bytes).map_err(ClientError::Output)?;
                self.progress.bytes += bytes.len() as u64;
            }
            (Event::Content(_), Stage::Discovery) => unreachable!("a discovery has no content"),
            (Event::Finished(_), _) => {
                self.finish(item, stage)?;
                return Ok(None);
            }
        }
        Ok(Some((id, stage)))
    }

    fn start_transfer(&mut self, item: &Item, found: Discovered) -> Result<Option<(TaskId, Stage)>, ClientError> {
        self.progress.may_be_old |= found.may_be_old;
        let existing = fs::symlink_metadata(&item.path).ok();
        if existing.as_ref().is_some_and(|it| if item.is_folder { !it.is_dir() } else { !it.is_file() }) {
            let cause = "something of another kind is already there, and a link is not followed";
            return Err(ClientError::Output(io::Error::other(cause)));
        }
        if item.is_folder {
            if existing.is_none() {
                fs::create_dir(&item.path).map_err(ClientError::Output)?;
            }
            return Ok(Some((
                self.downloader.session.transfer(found, WHOLE),
                Stage::Listing(ListingBuffer::default()),
            )));
        }
        let metadata = found.metadata.clone();
        if metadata.is_folder() {
            return Err(ClientError::BadData(item.name.clone(), "is no longer a file"));
        }
        let is_unchanged = |it: fs::Metadata| {
            metadata.size == Some(it.len()) && metadata.modified.is_some() && metadata.modified == it.modified().ok()
        };
        if self.resumes && existing.is_some_and(is_unchanged) {
            self.progress.unchanged += 1;
            return Ok(None);
        }
        let mut file = OutputFile::create(&item.path).map_err(ClientError::Output)?;
        let mut start = 0;
        if self.resumes && metadata.size.is_none_or(|size| size >= MIN_RESUMED_SIZE) {
            start = file.resume(&found).map_err(ClientError::Output)?;
        }
        let id = self.downloader.session.transfer(found, start..u64::MAX);
        Ok(Some((id, Stage::File(Box::new((file, metadata))))))
    }

    fn finish(&mut self, item: &Item, stage: Stage) -> Result<(), ClientError> {
        match stage {
            Stage::Listing(buffer) => {
                self.add_entries(item.name.as_name(), &item.path, buffer.entries(item.name.as_name())?);
            }
            Stage::File(file) => {
                let (file, metadata) = *file;
                file.commit_as_copy(&metadata).map_err(ClientError::Output)?;
                self.progress.files += 1;
            }
            Stage::Discovery => unreachable!("a discovery ends with its result"),
        }
        Ok(())
    }
}
