//! The version of each object that its producer last gave.
//!
//! Without a producer, NFD's cache answers discovery with its oldest version. A gateway that has seen a later one must
//! not go back to that.

use std::collections::HashMap;

use crate::client::fetch::Discovered;
use crate::client::metadata::Metadata;
use crate::wire::{Name, NameBuf};

/// All are forgotten when they take more.
const MAX_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct Versions {
    latest: HashMap<NameBuf, Metadata>,
    bytes: usize,
}

impl Versions {
    /// Remembers what a producer gave, or improves on what a cache gave.
    pub fn update(&mut self, name: Name<'_>, found: &mut Discovered) {
        if !found.is_versioned() {
            return;
        }
        if found.may_be_old {
            // Another consumer may have brought the cache a still later one.
            if let Some(latest) = self.latest.get(name.as_bytes()).filter(|latest| latest.name > found.metadata.name) {
                *found = Discovered::new(latest.clone());
                found.may_be_old = true;
            }
            return;
        }
        let size =
            |metadata: &Metadata| size_of::<(NameBuf, Metadata)>() + 2 * metadata.name.as_name().as_bytes().len();
        if self.bytes > MAX_BYTES {
            *self = Self::default();
        }
        self.bytes += size(&found.metadata);
        if let Some(replaced) = self.latest.insert(name.to_buf(), found.metadata.clone()) {
            self.bytes -= size(&replaced);
        }
    }
}
