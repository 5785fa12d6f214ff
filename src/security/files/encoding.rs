//! The encodings of keys and certificates in files: binary, bare base64, or PEM's labelled blocks.

use std::io::Read;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

use crate::text::{self, FileError};

const MAX_FILE: u64 = 64 << 10;

/// The blocks of a file. A binary file begins with `first_byte`, and like bare base64 is one block.
pub(super) fn read(path: &Path, first_byte: u8) -> Result<Vec<Vec<u8>>, FileError> {
    let mut bytes = Vec::new();
    let size = std::fs::File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
    let is_read = size.is_ok_and(|size| size as u64 <= MAX_FILE);
    if is_read && bytes.first() == Some(&first_byte) {
        return Ok(vec![bytes]);
    }
    let text = if is_read { text::decode(&path.display().to_string(), bytes)? } else { text::read(path, MAX_FILE)? };
    blocks(&text).ok_or_else(|| FileError::new(path.display(), "is not in base64, or has other text around it"))
}

fn blocks(text: &str) -> Option<Vec<Vec<u8>>> {
    if !text.contains("-----BEGIN") {
        return Some(vec![decode(text)?]);
    }
    // ndnd and OpenSSL put headers such as `Name: /net` in a block.
    let is_header = |line: &&str| line.contains(':') && !line.contains("-----BEGIN") && !line.contains("-----END");
    let text: String = text.split(['\r', '\n']).filter(|line| !is_header(line)).collect();
    text.split("-----BEGIN").skip(1).map(|block| decode(block.split("-----").nth(1)?)).collect()
}

pub(super) fn decode(text: &str) -> Option<Vec<u8>> {
    let digits: String = text.split_whitespace().collect();
    STANDARD_NO_PAD.decode(digits.trim_end_matches('=')).ok()
}

/// Bare base64 in lines of 64, as ndnsec reads and writes it.
pub fn base64_lines(bytes: &[u8]) -> String {
    bytes.chunks(48).map(|line| STANDARD.encode(line) + "\n").collect()
}

pub(super) fn pem(label: &str, bytes: &[u8]) -> String {
    format!("-----BEGIN {label}-----\n{}-----END {label}-----\n", base64_lines(bytes))
}
