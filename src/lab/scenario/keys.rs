//! A scenario's values by dotted key, their sweeps, and readers whose errors name the line.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use toml::Value;

use super::schema;
use crate::lab::topology::LinkChange;
use crate::lab::units::{parse_duration, parse_rate};
use crate::text::{FileError, TomlFile, plain};

#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub value: Value,
    /// Where the file has it; `None` for `--set`.
    pub path: Option<String>,
    /// Sweeps nest in this order, outermost first.
    pub order: usize,
}

impl Entry {
    pub fn choices(&self) -> &[Value] {
        self.value.as_array().map_or(std::slice::from_ref(&self.value), Vec::as_slice)
    }

    pub fn check_sweep(&self, file: &TomlFile, key: &str) -> Result<(), FileError> {
        match self.choices() {
            [] if !schema::takes_list(key) => Err(self.error(file, key, "a sweep needs at least one value")),
            _ => Ok(()),
        }
    }

    pub fn error(&self, file: &TomlFile, key: &str, cause: impl Display) -> FileError {
        match &self.path {
            Some(path) => file.error(path, cause),
            None => FileError::new("--set", cause).at_key(key),
        }
    }
}

/// The values of one case and, once [`Self::combination`] has chosen among them, of one experiment.
#[derive(Debug, Clone)]
pub(super) struct Keys<'a> {
    file: &'a TomlFile,
    entries: Arc<BTreeMap<String, Entry>>,
    /// The value that each swept key has here.
    chosen: Vec<(String, Value)>,
}

impl<'a> Keys<'a> {
    pub fn new(file: &'a TomlFile) -> Self {
        Self { file, entries: Arc::default(), chosen: Vec::new() }
    }

    /// A key that overrides another keeps that one's place among the sweeps.
    pub fn insert(&mut self, key: &str, entry: &Entry) {
        let order = self.entries.get(key).map_or(entry.order, |old| old.order);
        Arc::make_mut(&mut self.entries).insert(key.to_owned(), Entry { order, ..entry.clone() });
    }

    pub fn remove_table(&mut self, table: &str) {
        Arc::make_mut(&mut self.entries).retain(|key, _| key.split('.').next() != Some(table));
    }

    fn sweeps(&self) -> Vec<(&String, &Entry)> {
        let is_sweep = |(key, entry): &(&String, &Entry)| entry.value.is_array() && !schema::takes_list(key);
        let mut sweeps: Vec<_> = self.entries.iter().filter(is_sweep).collect();
        sweeps.sort_by_key(|(_, entry)| entry.order);
        sweeps
    }

    pub fn combinations(&self) -> usize {
        self.sweeps().iter().fold(1, |count, (_, entry)| count.saturating_mul(entry.choices().len()))
    }

    pub fn combination(&self, mut index: usize) -> Self {
        let mut chosen = Vec::new();
        for (key, entry) in self.sweeps().into_iter().rev() {
            let choices = entry.choices();
            chosen.insert(0, (key.clone(), choices[index % choices.len()].clone()));
            index /= choices.len();
        }
        Self { chosen, ..self.clone() }
    }

    pub fn chosen(&self) -> &[(String, Value)] {
        &self.chosen
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        let chosen = self.chosen.iter().find(|(swept, _)| swept == key).map(|(_, value)| value);
        chosen.or_else(|| Some(&self.entries.get(key)?.value))
    }

    pub fn is_from_file(&self, key: &str) -> bool {
        self.entries.get(key).is_some_and(|entry| entry.path.is_some())
    }

    /// The `wanted` keys with their values, as text that is equal when they are.
    pub fn summary(&self, wanted: impl Fn(&str) -> bool) -> String {
        let keys = self.entries.keys().filter(|key| wanted(key));
        keys.filter_map(|key| Some(format!("{key}={}\n", self.get(key)?))).collect()
    }

    /// The items of a repeated table, as `link.1`, `link.2`, ...
    pub fn items(&self, table: &str) -> Vec<String> {
        let number = |key: &String| key.strip_prefix(table)?.split('.').nth(1)?.parse::<u32>().ok();
        let numbers: std::collections::BTreeSet<u32> = self.entries.keys().filter_map(number).collect();
        numbers.into_iter().map(|number| format!("{table}.{number}")).collect()
    }

    pub fn error(&self, key: &str, cause: impl Display) -> FileError {
        match self.entries.get(key) {
            Some(entry) => entry.error(self.file, key, cause),
            None => self.file.error(key, cause),
        }
    }

    /// Reads a key with `read`, whose error is the cause.
    pub fn read<T>(&self, key: &str, read: impl FnOnce(&Value) -> Result<T, String>) -> Result<Option<T>, FileError> {
        self.get(key).map(read).transpose().map_err(|cause| self.error(key, cause))
    }

    pub fn text(&self, key: &str) -> Result<Option<String>, FileError> {
        self.read(key, |value| value.as_str().map(str::to_owned).ok_or_else(|| expected("text in quotes", value)))
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>, FileError> {
        self.read(key, |value| value.as_bool().ok_or_else(|| expected("true or false", value)))
    }

    pub fn count(&self, key: &str, range: RangeInclusive<u64>) -> Result<Option<u64>, FileError> {
        self.read(key, |value| count_of(value, range))
    }

    pub fn number(&self, key: &str, range: RangeInclusive<f64>) -> Result<Option<f64>, FileError> {
        self.read(key, |value| {
            let wanted = format!("a number from {} to {}", range.start(), range.end());
            number_of(value).filter(|number| range.contains(number)).ok_or_else(|| expected(&wanted, value))
        })
    }

    pub fn duration(&self, key: &str) -> Result<Option<Duration>, FileError> {
        self.read(key, |value| parse_duration(&as_text(value)))
    }

    /// One of a few words, in any letter case and with any punctuation.
    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>, FileError> {
        self.read(key, |value| {
            let found = choices.iter().find(|(word, _)| plain(word) == plain(&as_text(value)));
            let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
            found.map(|(_, choice)| *choice).ok_or_else(|| expected(&format!("one of {}", words.join(", ")), value))
        })
    }

    /// The four keys that describe a link, in the table `table`.
    pub fn link(&self, table: &str) -> Result<LinkChange, FileError> {
        Ok(LinkChange {
            delay: self.duration(&format!("{table}.delay"))?,
            rate: self.read(&format!("{table}.rate"), |value| parse_rate(&as_text(value)))?,
            queue: self.count(&format!("{table}.queue"), 0..=10_000_000)?.map(|packets| packets as usize),
            loss: self.number(&format!("{table}.loss"), 0.0..=1.0)?,
        })
    }
}

/// A number, in quotes or not.
fn number_of(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|integer| integer as f64)).or_else(|| value.as_str()?.parse().ok())
}

/// A whole number, which may be written as `1e8`.
pub(super) fn count_of(value: &Value, range: RangeInclusive<u64>) -> Result<u64, String> {
    let whole = number_of(value).filter(|float| float.fract() == 0.0).map(|float| float as i64);
    let count = value.as_integer().or(whole).and_then(|integer| u64::try_from(integer).ok());
    let wanted = format!("a whole number from {} to {}", range.start(), range.end());
    count.filter(|count| range.contains(count)).ok_or_else(|| expected(&wanted, value))
}

/// A value without its quotes.
pub(super) fn as_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub(super) fn expected(wanted: &str, found: &Value) -> String {
    format!("expected {wanted}, found {found}")
}
