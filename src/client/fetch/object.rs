//! One object as the library's users see it: found, and then read as a stream.

use std::ops::{Bound, RangeBounds};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::SystemTime;
use std::{fmt, io};

use bytes::Bytes;
use tokio::io::{AsyncRead, ReadBuf};

use super::{Discovered, Downloader, Event, Options, Progress, TaskId};
use crate::client::{Client, ClientError, Error};
use crate::wire::Name;

/// An object that has been found.
pub struct Object {
    downloader: Box<Downloader>,
    pub(crate) found: Discovered,
}

/// An object's bytes, in order. It fetches only while it is read, and checks digests as it goes.
pub struct Reader {
    downloader: Box<Downloader>,
    task: TaskId,
    state: State,
    /// What is left of a chunk that did not fit the caller's buffer.
    unread: Bytes,
}

enum State {
    Running,
    Finished(Progress),
    Failed,
}

impl Client {
    /// Finds the newest version of an object, or the one that `name` ends in.
    pub async fn fetch(&self, name: Name<'_>, options: &Options) -> Result<Object, Error> {
        options.check()?;
        let mut downloader = Box::new(Downloader::new(self, options));
        let mut found = downloader.discover(name).await?;
        if options.wants_size {
            downloader.add_metadata(name, &mut found).await;
        }
        Ok(Object { downloader, found })
    }
}

impl Object {
    /// Its name, with the version.
    pub fn name(&self) -> Name<'_> {
        self.found.metadata.name.as_name()
    }

    /// Its size in bytes, if the producer tells it.
    pub fn size(&self) -> Option<u64> {
        self.found.metadata.size
    }

    /// When it was last changed, if the producer tells it.
    pub fn modified(&self) -> Option<SystemTime> {
        self.found.metadata.modified
    }

    /// Whether it came from a cache while no producer answered, so that a newer version may exist.
    pub fn may_be_old(&self) -> bool {
        self.found.may_be_old
    }

    /// Fetches these bytes of it, or all with `..`. The range may end past the object's end, but not start there.
    pub fn into_reader(mut self, range: impl RangeBounds<u64>) -> Reader {
        let start = match range.start_bound() {
            Bound::Included(first) => *first,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(end) => *end,
            Bound::Unbounded => u64::MAX,
        };
        let state = if start < end { State::Running } else { State::Finished(Progress::default()) };
        let task = self.downloader.session.transfer(self.found, start..end.max(start));
        Reader { downloader: self.downloader, task, state, unread: Bytes::new() }
    }
}

impl Reader {
    /// The next bytes, or `None` at the end. After an error every call fails. Cancelling the call loses nothing.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Error> {
        std::future::poll_fn(|cx| self.poll_chunk(cx)).await
    }

    pub(crate) fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Error>> {
        while self.unread.is_empty() {
            match self.state {
                State::Running => {}
                State::Finished(_) => return Poll::Ready(Ok(None)),
                State::Failed => return Poll::Ready(Err(ClientError::AlreadyFailed.into())),
            }
            match ready!(self.downloader.poll_event(cx)) {
                Ok((_, Event::Content(bytes))) => self.unread = bytes.into(),
                Ok((_, Event::Finished(progress))) => self.state = State::Finished(progress),
                Ok((_, Event::Failed(error))) | Err(error) => {
                    self.state = State::Failed;
                    return Poll::Ready(Err(error.into()));
                }
                Ok(_) => {}
            }
        }
        Poll::Ready(Ok(Some(std::mem::take(&mut self.unread))))
    }

    pub(crate) fn has_skipped_signature(&self) -> bool {
        self.downloader.session.has_skipped_signature()
    }

    /// It is `None` between the arrival of the last segment and the end of reading.
    pub(crate) fn progress(&self) -> Option<Progress> {
        match self.state {
            State::Finished(progress) => Some(progress),
            State::Running | State::Failed => self.downloader.session.progress(self.task),
        }
    }
}

impl AsyncRead for Reader {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if let Some(mut chunk) = ready!(self.poll_chunk(cx))? {
            buffer.put_slice(&chunk.split_to(chunk.len().min(buffer.remaining())));
            self.unread = chunk;
        }
        Poll::Ready(Ok(()))
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Object").field("name", &self.name()).field("size", &self.size()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("progress", &self.progress()).finish_non_exhaustive()
    }
}
