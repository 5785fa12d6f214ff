//! TOML files whose faults are reported by line and key. Keys are read in any letter case.

use std::ops::Range;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::FileError;

/// A TOML document with valid syntax. The parser refuses nesting deeper than 80.
#[derive(Debug, Clone)]
pub struct TomlFile {
    name: String,
    text: String,
    line_starts: Vec<usize>,
    places: Vec<Place>,
}

/// Where a key and its value are written. A table comes before what it holds.
#[derive(Debug, Clone)]
struct Place {
    path: String,
    key: Range<usize>,
    value: Range<usize>,
}

impl TomlFile {
    /// Reads a file of at most `limit` bytes.
    pub fn read(path: &Path, limit: u64) -> Result<Self, FileError> {
        Self::new(path.display().to_string(), super::read(path, limit)?)
    }

    /// Checks the syntax of `text`; errors will call it `name`.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Result<Self, FileError> {
        let text = text.into();
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
        let line_starts = line_starts.collect();
        let mut file = Self { name: name.into(), text, line_starts, places: Vec::new() };
        let mut places = Vec::new();
        list_table(file.root()?.get_ref(), "", &mut places);
        file.places = places;
        Ok(file)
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
        T::deserialize(toml::de::Deserializer::from(self.root()?)).map_err(|error| {
            let cause = error.message().replace("unknown field", "unknown key");
            let fault = FileError::new(&self.name, cause.replace("missing field", "missing key"));
            let Some(span) = error.span().filter(|span| !span.is_empty()) else { return fault };
            let holds = |range: &Range<usize>| range.start <= span.start && span.end <= range.end;
            let fault = fault.at_line(self.line_at(span.start));
            let exact = self.places.iter().find(|place| place.value == span);
            match exact.or_else(|| self.places.iter().rfind(|p| holds(&p.key) || holds(&p.value))) {
                Some(place) => fault.at_key(&place.path),
                None => fault,
            }
        })
    }

    /// An error for a check made after parsing. `key` is a dotted path that counts the items of an
    /// array from 1, as in `face.2.uri`. A key that is left out gets the line of its table.
    pub fn error(&self, key: &str, cause: impl std::fmt::Display) -> FileError {
        let error = FileError::new(&self.name, cause).at_key(key);
        let mut path = key;
        loop {
            if let Some(place) = self.places.iter().find(|place| place.path == path) {
                return error.at_line(self.line_at(place.key.start));
            }
            match path.rsplit_once('.') {
                Some((parent, _)) => path = parent,
                None => return error,
            }
        }
    }

    /// Every dotted path, in the order of the file.
    pub fn keys(&self) -> Vec<&str> {
        let mut places: Vec<&Place> = self.places.iter().collect();
        places.sort_by_key(|place| place.key.start);
        places.into_iter().map(|place| place.path.as_str()).collect()
    }

    fn line_at(&self, offset: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    fn root(&self) -> Result<Spanned<DeTable<'_>>, FileError> {
        let mut root = DeTable::parse(&self.text).map_err(|error| self.syntax_error(&error))?;
        self.lower_keys(root.get_mut())?;
        Ok(root)
    }

    fn lower_keys(&self, table: &mut DeTable<'_>) -> Result<(), FileError> {
        for (key, mut value) in std::mem::take(table) {
            self.lower_keys_within(value.get_mut())?;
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
        let written = self.text[self.line_starts[line - 1]..].lines().next().unwrap_or("");
        let fault = FileError::new(&self.name, format!("{}{}", error.message(), hint(written)));
        match written.split_once('=') {
            Some((key, _)) => fault.at_line(line).at_key(key.trim()),
            None => fault.at_line(line),
        }
    }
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

fn list_table(table: &DeTable<'_>, prefix: &str, places: &mut Vec<Place>) {
    for (key, value) in table {
        list_value(format!("{prefix}{}", key.get_ref()), key.span(), value, places);
    }
}

fn list_value(path: String, key: Range<usize>, value: &Spanned<DeValue<'_>>, places: &mut Vec<Place>) {
    places.push(Place { path: path.clone(), key, value: value.span() });
    match value.get_ref() {
        DeValue::Table(table) => list_table(table, &format!("{path}."), places),
        DeValue::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                if item.get_ref().is_table() {
                    list_value(format!("{path}.{}", index + 1), item.span(), item, places);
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
        face: Vec<Face>,
    }

    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Face {
        price: u32,
    }

    fn parse(text: &str) -> Result<Config, String> {
        TomlFile::new("f", text).and_then(|file| file.parse()).map_err(|error| error.to_string())
    }

    #[test]
    fn keys_are_read_in_any_case() {
        assert_eq!(parse("[[Face]]\nPRICE = 3"), Ok(Config { face: vec![Face { price: 3 }] }));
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
        let file = TomlFile::new("f", "[[face]]\nprice = 1\n[[face]]\nprice = 2").unwrap();
        assert_eq!(file.error("face.2.price", "no").to_string(), "f:4: face.2.price: no");
        assert_eq!(file.error("face.2.uri", "no").to_string(), "f:3: face.2.uri: no");
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(parse(&format!("a = {}", "[".repeat(100_000))).is_err());
    }
}
