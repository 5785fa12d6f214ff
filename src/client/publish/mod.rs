//! Publishing files as `<name>/v=<version>/seg=<n>`, the layout of ndn-tools and python-ndn.
//!
//! An object or a folder is a function from an Interest to its Data, which `Producer::answer_all` runs.

mod file;
mod folder;
mod object;

use std::time::Duration;

pub use file::{Publication, Source};
pub use folder::Folder;
pub use object::{Object, refusal, sign};

use crate::wire::Name;
use crate::wire::control::Signer;

/// How to cut and label an object's segments.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The bytes in each packet. By default 8000, or what fits beside a long name.
    pub segment_size: Option<usize>,
    /// How long a cached segment counts as fresh. By default 10 s.
    pub freshness: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { segment_size: None, freshness: Duration::from_secs(10) }
    }
}

impl Options {
    /// Says whether the segment size fits a packet, at least under the prefix itself.
    pub(crate) fn check(&self, prefix: Name<'_>, signer: &dyn Signer) -> Result<(), TooLarge> {
        Object::remote(prefix, 0, None, self, signer).map(drop)
    }
}

/// The segments asked for do not fit in a packet.
#[derive(Debug, thiserror::Error)]
#[error("with this name a packet has room for segments of at most {0} bytes")]
pub struct TooLarge(usize);
