//! Objects that travel and are cached as one packet each, whatever their size.
//!
//! Such Data has the object's size as its content. Links and caches charge it for that many bytes.

use crate::lab::workload::{Catalog, Request};
use crate::table::Recent;

/// The bytes after the content of unsigned Data: a SignatureInfo of five, and an empty SignatureValue.
const SIGNATURE_BYTES: usize = 7;
/// As many as there can be unfinished requests.
const MAX_REMEMBERED_SIZES: usize = 1 << 20;

/// The content of an object's Data.
#[inline]
pub(super) fn content(size: u64) -> [u8; 8] {
    size.to_le_bytes()
}

/// The size in Data with such content. It may be in a link frame, where it comes last.
#[inline]
pub(super) fn declared_size(frame: &[u8]) -> u64 {
    let up_to_content = &frame[..frame.len().saturating_sub(SIGNATURE_BYTES)];
    up_to_content.last_chunk().map_or(0, |content| u64::from_le_bytes(*content))
}

/// Tells a repository how large an object is, since an Interest does not.
pub(super) struct ObjectSizes {
    /// Of the objects that a huge trace does not list, as their latest requests gave them.
    unlisted: Recent<u64>,
}

/// [`Recent`] needs keys whose bits are all well mixed.
#[inline]
pub(super) fn mixed(object: u64) -> u64 {
    xxhash_rust::xxh3::xxh3_64(&object.to_le_bytes())
}

impl ObjectSizes {
    pub fn new() -> Self {
        Self { unlisted: Recent::new(MAX_REMEMBERED_SIZES) }
    }

    #[inline]
    pub fn note(&mut self, request: &Request, catalog: &Catalog) {
        if request.object < catalog.len() || request.traced_size == 0 {
            return;
        }
        let size = catalog.bytes_for(request);
        match self.unlisted.touch(mixed(request.object)) {
            Some(known) => *known = size.max(*known),
            None => _ = self.unlisted.insert(mixed(request.object), size),
        }
    }

    #[inline]
    pub fn of(&mut self, object: u64, catalog: &Catalog) -> u64 {
        if object >= catalog.len()
            && let Some(size) = self.unlisted.peek(mixed(object))
        {
            return *size;
        }
        catalog.bytes_of(object)
    }
}
