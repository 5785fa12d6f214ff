//! TOML files whose faults are reported by line and key. Keys are read in any letter case.

use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::FileError;

/// The parser takes some kilobytes for each table, so long lists are parsed this many bytes at a time.
const PIECE_BYTES: usize = 16 << 10;

/// A TOML document. The parser refuses nesting deeper than 80.
#[derive(Debug, Clone)]
pub struct TomlFile {
    name: String,
    text: String,
    /// Listed on first use, since only errors and `keys` need them.
    key_spans: OnceLock<Vec<KeySpan>>,
}

/// Where a key and its value are written. A table comes before what it holds.
#[derive(Debug, Clone)]
struct KeySpan {
    path: String,
    key: Range<usize>,
    value: Range<usize>,
}

impl TomlFile {
    /// Reads a file of at most `limit` bytes.
    pub fn read(path: &Path, limit: u64) -> Result<Self, FileError> {
        Ok(Self::new(path.display().to_string(), super::read(path, limit)?))
    }

    /// Errors will call it `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), key_spans: OnceLock::new() }
    }

    /// What errors call the file.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The decoded text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Deserialises the document. Use `deny_unknown_fields`, and avoid `flatten` and `untagged`,
    /// which lose positions.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, FileError> {
        T::deserialize(Deserializer::from(self.root()?)).map_err(|error| {
            let cause = error.message().replace("unknown field", "unknown key");
            let fault = FileError::new(&self.name, cause.replace("missing field", "missing key"));
            let Some(span) = error.span().filter(|span| !span.is_empty()) else { return fault };
            let holds = |range: &Range<usize>| range.start <= span.start && span.end <= range.end;
            let fault = fault.at_line(self.line_at(span.start));
            let exact = self.key_spans().iter().find(|entry| entry.value == span);
            match exact.or_else(|| self.key_spans().iter().rfind(|p| holds(&p.key) || holds(&p.value))) {
                Some(entry) => fault.at_key(&entry.path),
                None => fault,
            }
        })
    }

    /// As [`parse`](Self::parse), for a document that may hold millions of `[[key]]` tables, which `list` leads to.
    pub fn parse_long<T: DeserializeOwned, Item>(
        &self,
        key: &str,
        list: impl Fn(&mut T) -> &mut Vec<Item>,
    ) -> Result<T, FileError> {
        let parse = |text: &str| T::deserialize(Self::new("", text).root().ok().map(Deserializer::from)?).ok();
        let in_pieces = || {
            let (rest, pieces) = split_off_tables(&self.text, &format!("[[{key}]]"))?;
            let mut whole = parse(&rest)?;
            // Tables whose header is spelled otherwise would lose their place in the list.
            if !list(&mut whole).is_empty() {
                return None;
            }
            for piece in pieces {
                list(&mut whole).append(list(&mut parse(piece)?));
            }
            Some(whole)
        };
        // Only the whole document can say where a fault is.
        match in_pieces() {
            Some(document) => Ok(document),
            None => self.parse(),
        }
    }

    /// An error for a check made after parsing. `key` is a dotted path that counts the items of an
    /// array from 1, as in `face.2.uri`. A key that is left out gets the line of its table.
    pub fn error(&self, key: &str, cause: impl std::fmt::Display) -> FileError {
        let error = FileError::new(&self.name, cause).at_key(key);
        let mut path = key;
        loop {
            if let Some(entry) = self.key_spans().iter().find(|entry| entry.path == path) {
                return error.at_line(self.line_at(entry.key.start));
            }
            match path.rsplit_once('.') {
                Some((parent, _)) => path = parent,
                None => return error,
            }
        }
    }

    /// Every dotted path, in the order of the file. Bad syntax gives none.
    pub fn keys(&self) -> Vec<&str> {
        let mut key_spans: Vec<&KeySpan> = self.key_spans().iter().collect();
        key_spans.sort_by_key(|entry| entry.key.start);
        key_spans.into_iter().map(|entry| entry.path.as_str()).collect()
    }

    fn line_at(&self, offset: usize) -> usize {
        super::decode::line_of(self.text.as_bytes(), offset)
    }

    fn key_spans(&self) -> &[KeySpan] {
        self.key_spans.get_or_init(|| {
            let mut key_spans = Vec::new();
            if let Ok(root) = self.root() {
                list_table(root.get_ref(), "", &mut key_spans);
            }
            key_spans
        })
    }

    fn root(&self) -> Result<Spanned<DeTable<'_>>, FileError> {
        let mut root = DeTable::parse(&self.text).map_err(|error| self.syntax_error(&error))?;
        self.lower_keys(root.get_mut())?;
        Ok(root)
    }

    fn lower_keys(&self, table: &mut DeTable<'_>) -> Result<(), FileError> {
        for (_, value) in table.iter_mut() {
            self.lower_keys_within(value.get_mut())?;
        }
        if !table.keys().any(|key| key.get_ref().contains(char::is_uppercase)) {
            return Ok(());
        }
        for (key, value) in std::mem::take(table) {
            let lower = Spanned::new(key.span(), key.get_ref().to_lowercase().into());
            if table.insert(lower, value).is_some() {
                let error = FileError::new(&self.name, "given twice, in different letter case");
                return Err(error.at_line(self.line_at(key.span().start)).at_key(key.into_inner()));
            }
        }
        Ok(())
    }

    fn lower_keys_within(&self, value: &mut DeValue<'_>) -> Result<(), FileError> {
        match value {
            DeValue::Table(table) => self.lower_keys(table),
            DeValue::Array(items) => items.iter_mut().try_for_each(|item| self.lower_keys_within(item.get_mut())),
            _ => Ok(()),
        }
    }

    fn syntax_error(&self, error: &toml::de::Error) -> FileError {
        let Some(span) = error.span() else { return FileError::new(&self.name, error.message()) };
        let line = self.line_at(span.start);
        let written = self.text.lines().nth(line - 1).unwrap_or("");
        let fault = FileError::new(&self.name, format!("{}{}", error.message(), hint(written)));
        match written.split_once('=') {
            Some((key, _)) => fault.at_line(line).at_key(key.trim()),
            None => fault.at_line(line),
        }
    }
}

/// The text less the tables that have this header, and those tables in pieces of about [`PIECE_BYTES`] bytes.
///
/// A cut inside an array leaves a piece that does not parse. One inside a string might not, so it gives up on those.
fn split_off_tables<'a>(text: &'a str, header: &str) -> Option<(String, Vec<&'a str>)> {
    if text.contains("\"\"\"") || text.contains("'''") {
        return None;
    }
    let mut rest = String::new();
    let mut pieces = Vec::new();
    // Where the current piece began, while one is open.
    let mut start = None;
    let mut at = 0;
    for line in text.split_inclusive('\n') {
        if line.trim_start().starts_with('[') {
            let is_wanted = line.trim_start().starts_with(header);
            if let Some(begin) = start
                && (!is_wanted || at - begin >= PIECE_BYTES)
            {
                pieces.push(&text[begin..at]);
                start = None;
            }
            if is_wanted && start.is_none() {
                start = Some(at);
            }
        }
        if start.is_none() {
            rest.push_str(line);
        }
        at += line.len();
    }
    if let Some(begin) = start {
        pieces.push(&text[begin..]);
    }
    Some((rest, pieces))
}

/// The likely reason why a line is not TOML.
fn hint(line: &str) -> &'static str {
    let value = line.split_once('=').map_or("", |(_, value)| value);
    let value = value.split('#').next().unwrap_or("").trim();
    if line.contains(['“', '”', '‘', '’']) {
        " (use straight quotes, not curly ones)"
    } else if line.contains('\u{a0}') {
        " (the line holds a no-break space)"
    } else if value.contains(',') && value.chars().all(|c| c.is_ascii_digit() || c == ',') {
        " (write numbers as 0.5 or 100_000, without commas)"
    } else if value.starts_with('"') && value.contains('\\') {
        " (put text with backslashes in single quotes)"
    } else {
        ""
    }
}

fn list_table(table: &DeTable<'_>, prefix: &str, key_spans: &mut Vec<KeySpan>) {
    for (key, value) in table {
        list_value(format!("{prefix}{}", key.get_ref()), key.span(), value, key_spans);
    }
}

fn list_value(path: String, key: Range<usize>, value: &Spanned<DeValue<'_>>, key_spans: &mut Vec<KeySpan>) {
    key_spans.push(KeySpan { path: path.clone(), key, value: value.span() });
    match value.get_ref() {
        DeValue::Table(table) => list_table(table, &format!("{path}."), key_spans),
        DeValue::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                if item.get_ref().is_table() {
                    list_value(format!("{path}.{}", index + 1), item.span(), item, key_spans);
                }
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Config {
        #[serde(default)]
        face: Vec<Neighbour>,
        other: Option<toml::Table>,
    }

    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Neighbour {
        price: u32,
    }

    fn parse(text: &str) -> Result<Config, String> {
        let file = TomlFile::new("f", text);
        let whole = file.parse().map_err(|error| error.to_string());
        let in_pieces = file.parse_long("face", |config: &mut Config| &mut config.face);
        assert_eq!(in_pieces.map_err(|error| error.to_string()), whole);
        whole
    }

    #[test]
    fn a_long_list_is_cut_into_pieces_and_reads_as_it_does_whole() {
        let faces = |prices: Range<u32>| prices.map(|price| format!("[[face]]\nprice = {price}\n")).collect::<String>();
        let around = |middle: &str| format!("{}{middle}\n{}", faces(0..1000), faces(1000..2000));
        let plain = around("[other]\nlist = [\n[1],\n]");
        let (rest, pieces) = split_off_tables(&plain, "[[face]]").unwrap();
        assert_eq!((&*rest, pieces.len()), ("[other]\nlist = [\n[1],\n]\n", 4));
        assert!(parse(&plain).unwrap().face.iter().map(|face| face.price).eq(0..2000));
        assert!(parse(&around("[[FACE]]\nprice = 7")).unwrap_err().contains("given twice"));
        assert_eq!(parse(&around("[[ face ]]\nprice = 7")).unwrap().face[1000].price, 7);
        let quoted = around("[other]\ntext = '''\n[[face]]\nprice = 7\n[]'''");
        assert_eq!(parse(&quoted).unwrap().face.len(), 2000);
        assert!(parse(&around("prize = 1")).unwrap_err().starts_with("f:2001: face.1000.prize"));
    }

    #[test]
    fn keys_are_read_in_any_case() {
        assert_eq!(parse("[[Face]]\nPRICE = 3"), Ok(Config { face: vec![Neighbour { price: 3 }], other: None }));
        assert!(parse("[[face]]\nPrice = 3\nprice = 4").unwrap_err().contains("given twice"));
    }

    #[test]
    fn errors_name_line_and_key() {
        let start = "[[face]]\nprice = 1\n[[face]]\n";
        for (line, expected) in [
            ("price = \"x\"", "f:4: face.2.price: invalid type"),
            ("prize = 1", "f:4: face.2.prize: unknown key `prize`, expected `price`"),
            ("", "f:3: face.2: missing key `price`"),
            ("price = 0,5", "f:4: price: "),
        ] {
            let error = parse(&format!("{start}{line}")).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }

    #[test]
    fn a_later_check_finds_the_line_of_its_key_or_table() {
        let file = TomlFile::new("f", "[[face]]\nprice = 1\n[[face]]\nprice = 2");
        assert_eq!(file.error("face.2.price", "no").to_string(), "f:4: face.2.price: no");
        assert_eq!(file.error("face.2.uri", "no").to_string(), "f:3: face.2.uri: no");
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(parse(&format!("a = {}", "[".repeat(100_000))).is_err());
    }
}
