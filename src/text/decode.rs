//! From bytes on disk to a string with `\n` line ends.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::string::FromUtf8Error;

use bytesize::ByteSize;

use super::{Container, Encoding, FileError, plain};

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
/// Legacy code pages cannot be told apart, so they are refused, except in XML that declares Latin-1.
pub fn decode(file: &str, bytes: Vec<u8>) -> Result<String, FileError> {
    if let Some(container) = Container::of(&bytes) {
        return Err(FileError::new(file, container.refusal()));
    }
    let mut text = match Encoding::of(&bytes) {
        None => return Err(FileError::new(file, "this is a binary file, not text")),
        // An editor that saves as UTF-8 leaves an XML declaration as it was, so UTF-8 is tried first.
        Some(Encoding::Utf8) => String::from_utf8(bytes)
            .or_else(|error| declared_latin1(error.as_bytes()).ok_or_else(|| not_utf8(file, &error, 0)))?,
        Some(encoding) => utf16(file, &bytes, encoding)?,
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

/// The refusal of bytes that follow `lines_above` lines of a file.
pub(super) fn not_utf8(file: &str, error: &FromUtf8Error, lines_above: usize) -> FileError {
    let at = error.utf8_error().valid_up_to();
    let cause = format!("byte 0x{:02X} is not UTF-8; save the file as UTF-8", error.as_bytes()[at]);
    FileError::new(file, cause).at_line(lines_above + line_of(error.as_bytes(), at))
}

pub(super) fn utf16(file: &str, bytes: &[u8], encoding: Encoding) -> Result<String, FileError> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    char::decode_utf16(pairs.iter().map(|pair| encoding.code_unit(*pair)))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| rest.is_empty())
        .ok_or_else(|| FileError::new(file, "starts as UTF-16 but is cut short or damaged"))
}

/// As in browsers, Latin-1 stands for Windows-1252, which has letters in place of its unused controls.
fn declared_latin1(bytes: &[u8]) -> Option<String> {
    const FROM_0X80: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let encoding = plain(str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?);
    let letter = |&byte: &u8| match byte {
        0x80..=0x9f => FROM_0X80.chars().nth(usize::from(byte - 0x80)),
        _ => Some(char::from(byte)),
    };
    let is_latin1 = ["iso88591", "latin1", "windows1252", "cp1252"].contains(&encoding.as_str());
    if is_latin1 { bytes.iter().map(letter).collect() } else { None }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_of(text: &[u8], offset: usize) -> usize {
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
    fn xml_that_declares_latin1_is_read_as_that() {
        let xml = |encoding: &str, body: &[u8]| {
            decode("f", [format!("<?xml version='1.0' encoding='{encoding}'?>").as_bytes(), body].concat())
        };
        assert!(xml("ISO-8859-1", b"Z\xfcrich").unwrap().ends_with(">Zürich"));
        assert!(xml("windows-1252", b"\x80\x8a\x9f").unwrap().ends_with(">€ŠŸ"));
        assert!(xml("ISO-8859-1", "Zürich".as_bytes()).unwrap().ends_with(">Zürich"));
        assert!(xml("ISO-8859-15", b"\xa4").is_err() && xml("UTF-8", b"\xfc").is_err());
    }

    #[test]
    fn binary_data_and_archives_are_named_as_such() {
        let refusal = |bytes: Vec<u8>| decode("f", bytes).unwrap_err().to_string();
        for bytes_of in [u32::to_le_bytes, u32::to_be_bytes] {
            assert_eq!(refusal((1..300).flat_map(bytes_of).collect()), "f: this is a binary file, not text");
        }
        assert!(refusal(b"\xfd7zXZ\0\0".to_vec()).starts_with("f: this is compressed with xz"));
    }

    #[test]
    fn an_endless_file_stops_at_the_limit() {
        let error = read(Path::new("/dev/zero"), 1024).unwrap_err();
        assert_eq!(error.to_string(), "/dev/zero: larger than the limit of 1.0 KiB");
    }
}
