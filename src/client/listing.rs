//! A folder's listing in the file-server protocol of ndn6-tools: names that each end in NUL, a folder's with a slash.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::wire::{Name, NameBuf};

/// `32=ls`, which follows a folder's name to name its listing.
pub const LISTING: Name<'static> = Name::trusted(b"\x20\x02ls");

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub name: OsString,
    pub is_folder: bool,
}

/// The name of a folder's listing.
pub fn name_of(folder: Name<'_>) -> NameBuf {
    folder.to_buf().with_suffix(LISTING)
}

/// These bytes as one element of a path, unless they could lead out of a folder or cannot name a file.
pub fn file_name(bytes: &[u8]) -> Option<&OsStr> {
    let is_special = matches!(bytes, b"" | b"." | b"..") || bytes.contains(&b'/') || bytes.contains(&0);
    (!is_special).then(|| OsStr::from_bytes(bytes))
}

pub fn encode(entries: &[Entry]) -> Vec<u8> {
    let mut listing = Vec::new();
    for entry in entries {
        listing.extend_from_slice(entry.name.as_bytes());
        listing.extend_from_slice(if entry.is_folder { b"/\0" } else { b"\0" });
    }
    listing
}

/// The entries in order and without repeats, or `None` if any is not a plain [`file_name`] or lacks its end.
pub fn parse(listing: &[u8]) -> Option<Vec<Entry>> {
    let mut entries = Vec::new();
    for item in listing.split_inclusive(|byte| *byte == 0) {
        let item = item.strip_suffix(b"\0")?;
        let folder = item.strip_suffix(b"/");
        entries.push(Entry { name: file_name(folder.unwrap_or(item))?.to_owned(), is_folder: folder.is_some() });
    }
    entries.sort();
    entries.dedup_by(|one, other| one.name == other.name);
    Some(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_holds_only_names_that_stay_in_their_folder() {
        let listing = b"...\0a b\n\xff\0sub/\0";
        let entries = parse(listing).unwrap();
        assert_eq!(entries.iter().map(|entry| entry.is_folder).collect::<Vec<_>>(), [false, false, true]);
        assert_eq!((encode(&entries), parse(b"")), (listing.to_vec(), Some(Vec::new())));
        for bad in [&b"..\0"[..], b"../\0", b"./\0", b"/\0", b"\0", b"/etc\0", b"a/b\0", b"a//\0", b"cut"] {
            assert_eq!(parse(bad), None, "{}", bad.escape_ascii());
        }
    }
}
