//! What an HTTP response says of its file, and reading a part of that file.

use std::io;
use std::ops::Range;
use std::time::SystemTime;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::{self, HeaderMap};
use hyper::{Response, StatusCode};
use xxhash_rust::xxh3::Xxh3;

use crate::client::metadata::unix_nanoseconds;

const NANOSECONDS_PER_SECOND: u64 = 1_000_000_000;

/// One version of a file. Two responses belong together only if all of this is equal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Resource {
    pub size: u64,
    pub modified: Option<SystemTime>,
    tag: Option<Vec<u8>>,
}

impl Resource {
    /// Reads the head of a response of status 200 or 206. Also gives the offset at which its body starts.
    pub fn parse(status: StatusCode, headers: &HeaderMap) -> Option<(Self, u64)> {
        let text = |name| headers.get(name)?.to_str().ok();
        let (start, size) = match status {
            StatusCode::OK => (0, text(header::CONTENT_LENGTH)?.parse().ok()?),
            StatusCode::PARTIAL_CONTENT => {
                let (range, size) = text(header::CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
                (range.split_once('-')?.0.parse().ok()?, size.parse().ok()?)
            }
            _ => return None,
        };
        let modified = text(header::LAST_MODIFIED).and_then(|date| httpdate::parse_http_date(date).ok());
        let tag = headers.get(header::ETAG).map(|tag| tag.as_bytes().to_vec());
        Some((Self { size, modified, tag }, start))
    }

    /// The time of modification in nanoseconds, with a hash in place of the part below a second; or only the hash.
    /// It is `None` if nothing would tell that the file has changed.
    pub fn version(&self, segment_size: u64, key: crate::wire::Name<'_>) -> Option<u64> {
        let nanoseconds = self.modified.map(unix_nanoseconds);
        let mut hasher = Xxh3::new();
        for number in [self.size, segment_size] {
            hasher.update(&number.to_le_bytes());
        }
        hasher.update(key.as_bytes());
        hasher.update(self.tag.as_deref().unwrap_or_default());
        match (nanoseconds, &self.tag) {
            (Some(nanoseconds), _) => Some(nanoseconds.saturating_add(hasher.digest() % NANOSECONDS_PER_SECOND)),
            (None, Some(tag)) if !tag.starts_with(b"W/") => Some(hasher.digest() >> 1),
            (None, _) => None,
        }
    }

    /// Reads `range` of this version from a response. It is `None` if the response is not of this version.
    pub async fn read(&self, response: Response<Incoming>, range: Range<u64>) -> io::Result<Option<Bytes>> {
        if response.status().is_server_error() {
            return Err(io::Error::other(format!("it answered {}", response.status())));
        }
        let parsed = Self::parse(response.status(), response.headers());
        let Some((_, start)) = parsed.filter(|(resource, _)| resource == self) else { return Ok(None) };
        let mut to_skip = range.start.checked_sub(start).ok_or_else(|| io::Error::other("it sent another range"))?;
        let length = (range.end - range.start) as usize;
        let mut bytes = Vec::with_capacity(length);
        let mut body = response.into_body();
        while bytes.len() < length {
            let frame = body.frame().await.ok_or(io::ErrorKind::UnexpectedEof)?.map_err(io::Error::other)?;
            let Ok(data) = frame.into_data() else { continue };
            let skipped = to_skip.min(data.len() as u64);
            to_skip -= skipped;
            let wanted = &data[skipped as usize..];
            bytes.extend_from_slice(&wanted[..wanted.len().min(length - bytes.len())]);
        }
        Ok(Some(bytes.into()))
    }
}
