//! From bytes on disk to a string with `\n` line ends.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use bytesize::ByteSize;

use super::FileError;

/// Reads and [`decode`]s a file of at most `limit` bytes. Pipes and devices stop at the limit too.
pub fn read(path: &Path, limit: u64) -> Result<String, FileError> {
    let name = path.display().to_string();
    let unreadable = |error| FileError::new(&name, format!("cannot read it: {error}"));
    let too_large = || FileError::new(&name, format!("larger than the limit of {}", ByteSize(limit)));
    let file = File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }
    decode(&name, bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and turns CRLF and CR into LF.
/// Legacy code pages cannot be told apart, so they are refused.
pub fn decode(file: &str, bytes: Vec<u8>) -> Result<String, FileError> {
    let mut text = match bytes.as_slice() {
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => {
            let cause = "this is a compressed file or a workbook; unpack it, or save it as text";
            return Err(FileError::new(file, cause));
        }
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(file, &bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(file, &bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).map_err(|error| {
            let valid = error.utf8_error().valid_up_to();
            let byte = error.as_bytes()[valid];
            FileError::new(file, format!("byte 0x{byte:02X} is not UTF-8; save the file as UTF-8"))
                .at_line(line_of(error.as_bytes(), valid))
        })?,
    };
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    match text.find('\0') {
        Some(at) => {
            Err(FileError::new(file, "holds a NUL byte; save it as UTF-8 text").at_line(line_of(text.as_bytes(), at)))
        }
        None => Ok(text),
    }
}

fn utf16(file: &str, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, FileError> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    char::decode_utf16(pairs.iter().map(|pair| unit(*pair)))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| rest.is_empty())
        .ok_or_else(|| FileError::new(file, "starts as UTF-16 but is cut short or damaged"))
}

/// The line, counted from 1, that holds the byte at `offset`.
pub(super) fn line_of(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_and_line_end_gives_the_same_text() {
        let clean = "a = \"Zürich\"\nb = 2\n";
        for end in ["\n", "\r\n", "\r"] {
            for mark in ["", "\u{feff}"] {
                let text = format!("{mark}{}", clean.replace('\n', end));
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, text.into_bytes()] {
                    assert_eq!(decode("f", bytes).unwrap(), clean);
                }
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let error = decode("f", b"a\nZ\xfcrich\n".to_vec()).unwrap_err();
        assert_eq!(error.to_string(), "f:2: byte 0xFC is not UTF-8; save the file as UTF-8");
    }

    #[test]
    fn an_endless_file_stops_at_the_limit() {
        let error = read(Path::new("/dev/zero"), 1024).unwrap_err();
        assert_eq!(error.to_string(), "/dev/zero: larger than the limit of 1.0 KiB");
    }
}
