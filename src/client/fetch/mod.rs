//! Fetching objects: find a version, then keep a window of Interests for its segments in flight.
//!
//! A [`Session`] decides everything and does no I/O. A [`Downloader`] drives one on a client's face.

mod blocking;
mod detour;
mod discovery;
mod downloader;
mod intact;
mod naming;
mod object;
mod output;
mod segment;
mod session;
mod transfer;
mod tree;
mod verifier;
mod window;

#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

pub(super) use blocking::read_whole;
pub use downloader::Downloader;
pub use intact::remember_intact_packets;
pub use object::{Object, Reader};
pub use output::OutputFile;
pub use session::{Event, Session, TaskId};
pub use tree::TreeProgress;
pub use verifier::TrustFile;

use super::ClientError;
use super::metadata::Metadata;
use naming::Naming;
use segment::Segment;

/// The range of all of an object's bytes.
pub const WHOLE: Range<u64> = 0..u64::MAX;
/// The largest window.
pub const MAX_WINDOW: u16 = 8192;

/// How to fetch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Never take Data that a cache holds past its freshness period.
    pub fresh: bool,
    /// Keep asking for an object that has no route yet.
    pub wait: bool,
    /// Ask only for metadata, and never for the bare name.
    pub(crate) needs_metadata: bool,
    /// If a segment answers before the metadata does, look a moment longer for that, since it has the size.
    pub(crate) wants_size: bool,
    /// The most Interests in flight, from 1 to the default of 8192. Below this, the window follows the path.
    pub max_window: usize,
    /// The lifetime of each Interest. By default 4 s.
    pub lifetime: Duration,
    /// Give up after this long without progress. By default 30 s.
    pub timeout: Duration,
    pub(crate) trust: Option<TrustFile>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            fresh: false,
            wait: false,
            needs_metadata: false,
            wants_size: false,
            max_window: MAX_WINDOW.into(),
            lifetime: Duration::from_secs(4),
            timeout: Duration::from_secs(30),
            trust: None,
        }
    }
}

impl Options {
    /// Verifies every packet by a file, which is read now: a certificate, whose key and those that it certifies may each
    /// sign under their own names, or validator rules in ndn-cxx's syntax. Without this only digests are checked.
    pub fn with_trust(mut self, file: impl AsRef<std::path::Path>) -> Result<Self, super::Error> {
        let (trust, warnings) = TrustFile::load(file.as_ref()).map_err(ClientError::Setting)?;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        self.trust = Some(trust);
        Ok(self)
    }

    fn check(&self) -> Result<(), ClientError> {
        let times = Duration::from_millis(1)..=Duration::from_secs(100 * 365 * 86_400);
        if !times.contains(&self.lifetime) || !times.contains(&self.timeout) {
            return Err(ClientError::BadOption("lifetime and timeout must be from 1 ms to a century".into()));
        }
        if !(1..=MAX_WINDOW.into()).contains(&self.max_window) {
            return Err(ClientError::BadOption(format!("max_window must be from 1 to {MAX_WINDOW}")));
        }
        Ok(())
    }
}

/// Whether a generic component reads as a version of the oldest naming convention.
pub fn is_old_version(component: crate::wire::Component<'_>) -> bool {
    Naming::of_version(component) == Some(Naming::Markers)
}

/// How far a transfer has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// Given out so far.
    pub segments: u64,
    pub bytes: u64,
    /// What `bytes` will reach. Without metadata it is an estimate.
    pub total_bytes: Option<u64>,
    pub retransmissions: u64,
    pub congestion_marks: u64,
}

/// An object that has been found.
#[derive(Debug)]
pub struct Discovered {
    pub metadata: Metadata,
    /// No producer answered, so it came from a cache that may hold an old version.
    pub may_be_old: bool,
    /// The key whose signature was verified.
    signer: Option<crate::wire::NameBuf>,
    naming: Naming,
    /// The segment that came with the discovery.
    first: Option<Segment>,
}

impl Discovered {
    /// Whether its name has a version, so that the same name always means the same bytes.
    pub fn is_versioned(&self) -> bool {
        self.metadata.name.as_name().last().and_then(Naming::of_version).is_some()
    }
}
