//! Text of any length, a block of whole lines at a time.

use std::io::{self, Read};

use super::decode::not_utf8;
use super::{Encoding, FileError};

const BLOCK_BYTES: u64 = 256 << 10;
const MAX_LINE_BYTES: usize = 1 << 20;

/// Reads the text that [`decode`](super::decode) would give, in blocks that end where a line does.
pub struct LineBlocks<'a, R> {
    file: &'a str,
    source: R,
    encoding: Encoding,
    /// Whether bytes that are not UTF-8 are written as `%XX`, and not refused.
    pub escapes_bad_bytes: bool,
    /// What has been read of the line after the last block.
    rest: Vec<u8>,
    lines: usize,
}

/// Some lines, with `\n` at their ends.
pub struct LineBlock {
    /// The number of the first, counted from 1.
    pub first_line: usize,
    /// The lines.
    pub text: String,
}

impl LineBlock {
    /// Each line with its number.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (self.first_line..).zip(self.text.split_terminator('\n'))
    }
}

impl<'a, R: Read> LineBlocks<'a, R> {
    /// Errors will call the source `file`.
    pub fn new(file: &'a str, source: R, encoding: Encoding) -> Self {
        Self { file, source, encoding, escapes_bad_bytes: false, rest: Vec::new(), lines: 0 }
    }

    /// The next block, or `None` at the end.
    pub fn next_block(&mut self) -> Result<Option<LineBlock>, FileError> {
        let first_line = self.lines + 1;
        let bytes =
            self.whole_lines().map_err(|error| FileError::new(self.file, format!("cannot read it: {error}")))?;
        if bytes.is_empty() {
            return Ok(None);
        }
        let mut text = self.decode(bytes)?;
        if first_line == 1 {
            text = text.trim_start_matches('\u{feff}').to_owned();
        }
        // DOS tools end a file with Ctrl-Z.
        text.truncate(text.trim_end_matches('\u{1a}').len());
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        self.lines += text.bytes().filter(|&byte| byte == b'\n').count();
        Ok(Some(LineBlock { first_line, text }))
    }

    fn whole_lines(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = std::mem::take(&mut self.rest);
        loop {
            if self.source.by_ref().take(BLOCK_BYTES).read_to_end(&mut bytes)? < BLOCK_BYTES as usize {
                return Ok(bytes);
            }
            if let Some(end) = self.end_of_last_line(&bytes) {
                self.rest = bytes.split_off(end);
                return Ok(bytes);
            }
            if bytes.len() > MAX_LINE_BYTES {
                return Err(io::Error::other(format!("line {} is longer than the limit of 1 MiB", self.lines + 1)));
            }
        }
    }

    fn end_of_last_line(&self, bytes: &[u8]) -> Option<usize> {
        let width = if self.encoding == Encoding::Utf8 { 1 } else { 2 };
        let unit = |index: usize| match width {
            1 => u16::from(bytes[index]),
            _ => self.encoding.code_unit([bytes[2 * index], bytes[2 * index + 1]]),
        };
        let units = bytes.len() / width;
        // A final CR may be the first half of a CRLF.
        let ends_line = |&index: &usize| unit(index) == 0x0a || (unit(index) == 0x0d && index + 1 < units);
        (0..units).rfind(ends_line).map(|index| (index + 1) * width)
    }

    fn decode(&self, bytes: Vec<u8>) -> Result<String, FileError> {
        if self.encoding != Encoding::Utf8 {
            return super::decode::utf16(self.file, &bytes, self.encoding);
        }
        let error = match String::from_utf8(bytes) {
            Ok(text) => return Ok(text),
            Err(error) => error,
        };
        if !self.escapes_bad_bytes {
            return Err(not_utf8(self.file, &error, self.lines));
        }
        let mut text = String::new();
        for chunk in error.as_bytes().utf8_chunks() {
            text.push_str(chunk.valid());
            text.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
        }
        Ok(text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Vec<(usize, String)>, FileError> {
        let mut blocks = LineBlocks::new("f", bytes, Encoding::of(bytes).unwrap());
        let mut lines = Vec::new();
        while let Some(block) = blocks.next_block()? {
            lines.extend(block.lines().map(|(number, line)| (number, line.to_owned())));
        }
        Ok(lines)
    }

    #[test]
    fn no_line_is_split_or_doubled_where_a_block_ends() {
        // The padding moves each byte of a line, and of its end, onto the edge of a block.
        for (end, padding) in ["\n", "\r\n", "\r"].into_iter().flat_map(|end| (0..6).map(move |padding| (end, padding)))
        {
            let first = "x".repeat(BLOCK_BYTES as usize - 20 + padding);
            let text = format!("\u{feff}{first}{end}{}", format!("ü1{end}").repeat(20));
            let expected: Vec<_> = (1..).zip([first].into_iter().chain(vec!["ü1".to_owned(); 20])).collect();
            let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            assert!(
                read(text.as_bytes()).unwrap() == expected && read(&utf16).unwrap() == expected,
                "{end:?} {padding}"
            );
        }
    }

    #[test]
    fn a_bad_byte_in_a_later_block_is_refused_with_its_line() {
        let bytes = ["line\n".repeat(100_000).as_bytes(), b"Z\xfcrich\n"].concat();
        assert_eq!(read(&bytes).unwrap_err().to_string(), "f:100001: byte 0xFC is not UTF-8; save the file as UTF-8");
        assert!(
            read(&vec![b'x'; 2 << 20]).unwrap_err().to_string().ends_with("line 1 is longer than the limit of 1 MiB")
        );
    }
}
