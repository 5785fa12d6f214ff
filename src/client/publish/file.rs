//! Publishing one file, or what a stream gives.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use bytes::Bytes;
use tokio::task::JoinHandle;

use super::Options;
use super::object::{Content, Object};
use crate::client::{Client, ClientError, Error, Producer};
use crate::wire::{Component, Name, NameBuf};

/// A file up to this size is copied, and may then change or go while it is served.
const MAX_COPIED: u64 = 64 << 20;

/// The bytes to publish. Making one from a file or a stream blocks.
pub struct Source {
    content: Content,
    /// `None` unless they are those of a regular file.
    status: Option<fs::Metadata>,
}

impl Source {
    /// These bytes.
    pub fn new(bytes: impl Into<Bytes>) -> Self {
        Self { content: Content::Memory(bytes.into()), status: None }
    }

    /// A file. Up to 64 MiB are copied. A larger file is read as it is asked for, and must then stay as it is.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let file = File::open(path)?;
        let status = file.metadata()?;
        if !status.is_file() {
            return Self::read(file);
        }
        let content =
            if status.len() > MAX_COPIED { Content::File(file, status.clone()) } else { Self::read(file)?.content };
        Ok(Self { content, status: Some(status) })
    }

    /// All that a stream gives. More than 64 MiB are kept in a temporary file.
    pub fn read(mut stream: impl Read) -> io::Result<Self> {
        let mut start = Vec::new();
        stream.by_ref().take(MAX_COPIED + 1).read_to_end(&mut start)?;
        if start.len() as u64 <= MAX_COPIED {
            return Ok(Self::new(start));
        }
        let Ok(mut file) = tempfile::tempfile() else {
            // A read-only container has nowhere to put it.
            stream.read_to_end(&mut start)?;
            return Ok(Self::new(start));
        };
        file.write_all(&start)?;
        drop(start);
        io::copy(&mut stream, &mut file)?;
        let status = file.metadata()?;
        Ok(Self { content: Content::File(file, status), status: None })
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("size", &self.content.size()).finish_non_exhaustive()
    }
}

/// One version of an object, which is served until this is dropped.
#[derive(Debug)]
#[must_use = "dropping it ends the publication"]
pub struct Publication {
    name: NameBuf,
    size: u64,
    pub(crate) segments: u64,
    task: JoinHandle<Error>,
}

impl Client {
    /// Serves one version of an object in the background, as segments with metadata.
    ///
    /// The version is the one that `name` ends in. Otherwise it follows from a file's time of modification, so that
    /// caches stay useful when the same file is published again, or else from the present time.
    pub async fn publish(&self, name: Name<'_>, source: Source, options: &Options) -> Result<Publication, Error> {
        let version = name.last().and_then(|last| last.number(Component::VERSION));
        let prefix = if version.is_some() { name.parent().unwrap_or_default() } else { name };
        let mut object = Object::new(prefix, source.content, source.status, options, self.signer())
            .map_err(|too_large| ClientError::BadOption(too_large.to_string()))?;
        object.version = version.unwrap_or(object.version);
        let (name, size, segments) = (object.name(), object.size(), object.segments());
        // A route for this very version keeps its Interests from another producer of the same prefix.
        let producer = Producer::start(self, prefix, Some(name.clone())).await?;
        let serving =
            producer.answer_all(move |interest, signer| object.answer(interest, signer).map_err(ClientError::Input));
        Ok(Publication { name, size, segments, task: tokio::spawn(serving) })
    }
}

impl Publication {
    /// Its name, with the version.
    pub fn name(&self) -> Name<'_> {
        self.name.as_name()
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Waits until it can be served no longer, as when a large file has changed, and says why.
    pub async fn failed(mut self) -> Error {
        (&mut self.task).await.unwrap_or_else(|_| ClientError::Closed.into())
    }
}

impl Drop for Publication {
    fn drop(&mut self) {
        self.task.abort();
    }
}
