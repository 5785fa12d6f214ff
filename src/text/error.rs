//! The error that points into a user's file.

use std::fmt;

/// Enough for any message of ours; only a quoted run of garbage is longer.
const MAX_PART_CHARS: usize = 700;

/// What is wrong with a file, and where. Prints as `file:line: key: cause`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileError {
    file: String,
    line: Option<usize>,
    key: Option<String>,
    cause: String,
}

impl FileError {
    /// A fault of `file` as a whole.
    pub fn new(file: impl fmt::Display, cause: impl fmt::Display) -> Self {
        Self { file: file.to_string(), line: None, key: None, cause: cause.to_string() }
    }

    /// Places the fault on a line, counted from 1.
    #[must_use]
    pub fn at_line(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// Names the key or column at fault.
    #[must_use]
    pub fn at_key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(key.into());
        self
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_escaped(f, &self.file)?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        for part in self.key.iter().chain([&self.cause]) {
            f.write_str(": ")?;
            write_escaped(f, part)?;
        }
        Ok(())
    }
}

impl std::error::Error for FileError {}

/// Messages quote the file, which must not be able to drive the terminal or fill it.
fn write_escaped(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    match text.char_indices().nth(MAX_PART_CHARS) {
        Some((end, _)) => write!(f, "{}...", printable(&text[..end])),
        None => f.write_str(&printable(text)),
    }
}

/// Text from a file or a peer with its control characters escaped, so that it cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() { printable.extend(c.escape_default()) } else { printable.push(c) }
    }
    printable
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_file_line_key_and_cause_without_control_characters() {
        let error = FileError::new("a.toml", "bad `\x1b[2J`").at_line(3).at_key("cache.capacity");
        assert_eq!(error.to_string(), "a.toml:3: cache.capacity: bad `\\u{1b}[2J`");
    }
}
