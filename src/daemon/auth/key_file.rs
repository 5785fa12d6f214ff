//! Reads the files that hold keys and certificates, in binary or in base64.

use std::io::Read;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use crate::text::{self, FileError};

const MAX_FILE: u64 = 64 << 10;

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
