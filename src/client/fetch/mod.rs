//! Fetching an object: find its version, then keep a window of Interests for its segments in flight.

mod discovery;
mod output;
mod pipeline;
mod window;

use std::time::Duration;

pub use discovery::discover;
pub use output::OutputFile;
pub use pipeline::segments;

use super::ClientError;
use crate::wire::control::{SignatureInfo, signature_type};
use crate::wire::{Component, Data, NameBuf, sha256};

/// The ContentType with which a producer refuses.
const APPLICATION_NACK: u32 = 3;

/// How to fetch.
#[derive(Clone, Debug)]
pub struct Options {
    /// Never take Data that a cache holds past its freshness period.
    pub fresh: bool,
    /// Keep asking for an object that has no route yet.
    pub wait: bool,
    /// The most Interests in flight.
    pub max_window: usize,
    pub lifetime: Duration,
    /// Give up after this long without progress.
    pub timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        let (lifetime, timeout) = (Duration::from_secs(4), Duration::from_secs(30));
        Self { fresh: false, wait: false, max_window: 256, lifetime, timeout }
    }
}

/// How far a transfer has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// Written to the output so far.
    pub segments: u64,
    pub bytes: u64,
    /// Known once a segment has named the last one.
    pub total_segments: Option<u64>,
    pub retransmissions: u64,
    pub congestion_marks: u64,
}

/// An object that has been found.
#[derive(Debug)]
pub struct Discovered {
    /// Its name, with the version and without a segment.
    pub object: NameBuf,
    /// No producer answered, so it came from a cache that may hold an old version.
    pub may_be_old: bool,
    /// The segment that came with the discovery.
    first: Option<Segment>,
}

impl Discovered {
    fn named(object: NameBuf) -> Self {
        Self { object, may_be_old: false, first: None }
    }

    /// The object that `data` is a segment of, or that it is all of.
    pub(super) fn from_data(data: &Data<'_>) -> Result<Self, ClientError> {
        let (object, number) = data.name().split_segment();
        let mut first = Segment::check(data, number.unwrap_or(0))?;
        if number.is_none() {
            first.last = Some(0);
        }
        Ok(Self { first: Some(first), ..Self::named(object.to_buf()) })
    }
}

#[derive(Debug)]
struct Segment {
    number: u64,
    last: Option<u64>,
    content: Vec<u8>,
}

impl Segment {
    /// A digest is verified. Other signatures need a trust policy, which a file transfer does not have.
    fn check(data: &Data<'_>, number: u64) -> Result<Self, ClientError> {
        let fault = |fault| Err(ClientError::BadData(data.name().to_buf(), fault));
        let is_digest =
            SignatureInfo::parse(data.signature_info()).is_ok_and(|info| info.kind == signature_type::DIGEST);
        if is_digest && data.signature_value() != sha256(data.signed_bytes()) {
            return fault("is damaged: it does not match its digest");
        }
        if data.content_type() == APPLICATION_NACK {
            return fault("was refused by its producer");
        }
        let last = data.final_block_id().and_then(|last| last.number(Component::SEGMENT));
        Ok(Self { number, last, content: data.content().to_vec() })
    }
}
