//! Files that hold keys, and just enough DER to find the key inside.

use std::io::Read;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use crate::text::{self, FileError};

pub(super) const INTEGER: u8 = 0x02;
pub(super) const BIT_STRING: u8 = 0x03;
pub(super) const OCTET_STRING: u8 = 0x04;
pub(super) const OBJECT_ID: u8 = 0x06;
pub(super) const SEQUENCE: u8 = 0x30;

const MAX_FILE: u64 = 64 << 10;

/// The value of the first element, which must have this tag, and the bytes after it.
pub(super) fn split(bytes: &[u8], tag: u8) -> Option<(&[u8], &[u8])> {
    match bytes.strip_prefix(&[tag])? {
        [length @ 0..=0x7F, rest @ ..] | [0x81, length, rest @ ..] => rest.split_at_checked(usize::from(*length)),
        [0x82, high, low, rest @ ..] => rest.split_at_checked(u16::from_be_bytes([*high, *low]).into()),
        _ => None,
    }
}

/// The bytes in a file that is binary and begins with `first_byte`, or is base64 with or without PEM's frame.
pub(super) fn read(path: &Path, first_byte: u8) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::new();
    let size = std::fs::File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
    let is_read = size.is_ok_and(|size| size as u64 <= MAX_FILE);
    if is_read && bytes.first() == Some(&first_byte) {
        return Ok(bytes);
    }
    let text = if is_read { text::decode(&path.display().to_string(), bytes)? } else { text::read(path, MAX_FILE)? };
    // OpenSSL may write a block of curve parameters ahead of the key.
    let last_block = text.rsplit_once("-----BEGIN").and_then(|(_, block)| block.split("-----").nth(1));
    let digits: String = last_block.unwrap_or(&text).split_whitespace().collect();
    STANDARD_NO_PAD
        .decode(digits.trim_end_matches('='))
        .map_err(|_| FileError::new(path.display(), "is not in base64, or has other text around it"))
}
