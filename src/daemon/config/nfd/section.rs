//! Typed access to the entries of one section.

use std::fmt::Display;
use std::str::FromStr;

use super::info::Entry;
use crate::daemon::config::values::whole;
use crate::text::FileError;

/// Entries whose keys are all known. Where a key is given twice the last one counts, as in NFD.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub entries: &'a [Entry],
}

impl<'a> Section<'a> {
    /// `keys` lists the accepted keys, with spaces between them.
    pub fn new(entries: &'a [Entry], keys: &str) -> Result<Self, FileError> {
        match entries.iter().find(|entry| !keys.split(' ').any(|key| entry.key.eq_ignore_ascii_case(key))) {
            Some(entry) => Err(entry.fault(format!("unknown key, expected one of `{}`", keys.replace(' ', "`, `")))),
            None => Ok(Self { entries }),
        }
    }

    pub fn of(entry: &'a Entry, keys: &str) -> Result<Self, FileError> {
        Self::new(entry.block()?, keys)
    }

    pub fn all(self, key: &str) -> impl Iterator<Item = &'a Entry> {
        self.entries.iter().filter(move |entry| entry.key.eq_ignore_ascii_case(key))
    }

    /// The repeats that NFD accepts are merged by now, in `repeats`.
    pub fn once(self, key: &str) -> Result<Option<&'a Entry>, FileError> {
        let mut copies = self.all(key);
        match (copies.next(), copies.next()) {
            (_, Some(second)) => Err(second.fault("this section is given twice; merge the two")),
            (first, None) => Ok(first),
        }
    }

    pub fn section(self, key: &str, keys: &str) -> Result<Option<Self>, FileError> {
        self.once(key)?.map(|entry| Self::of(entry, keys)).transpose()
    }

    pub fn value<T, E: Display>(self, key: &str, parse: impl Fn(&str) -> Result<T, E>) -> Result<Option<T>, FileError> {
        self.all(key).try_fold(None, |_, entry| entry.read(&parse).map(Some))
    }

    pub fn parsed<T: FromStr<Err: Display>>(self, key: &str) -> Result<Option<T>, FileError> {
        self.value(key, str::parse)
    }

    pub fn number(self, key: &str, min: u64, max: u64) -> Result<Option<u64>, FileError> {
        self.value(key, |text| whole(text, min, max))
    }

    pub fn flag(self, key: &str, default: bool) -> Result<bool, FileError> {
        let flag = self.value(key, |text| match text.to_lowercase().as_str() {
            "yes" => Ok(true),
            "no" => Ok(false),
            _ => Err(format!("expected `yes` or `no`, not `{text}`")),
        });
        Ok(flag?.unwrap_or(default))
    }
}
