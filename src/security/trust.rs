//! Whose signature counts.

use std::sync::Arc;

use super::Certificate;
use super::files::AnchorSource;
use super::rules::Rule;
use crate::text::{FileError, info};
use crate::wire::Name;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Trust {
    /// Nothing is checked.
    #[default]
    Anyone,
    /// Exactly these keys, whatever they sign. With none, nobody.
    Keys(Anchors),
    /// What the rules allow, through a chain of certificates that ends in an anchor.
    Rules(Arc<[Rule]>, Anchors),
}

/// Certificates that are trusted because the user says so. As in ndn-cxx, their signatures and dates play no part.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Anchors {
    pub(super) fixed: Vec<Certificate>,
    /// Those that are read again from time to time.
    pub(super) refreshed: Vec<(AnchorSource, Vec<Certificate>)>,
}

impl Anchors {
    pub fn iter(&self) -> impl Iterator<Item = &Certificate> {
        self.fixed.iter().chain(self.refreshed.iter().flat_map(|(_, certificates)| certificates))
    }

    pub fn push(&mut self, certificate: Certificate) {
        self.fixed.push(certificate);
    }

    /// A locator may name any certificate of an anchor's key.
    pub(super) fn named_by(&self, locator: Name<'_>) -> impl Iterator<Item = &Certificate> {
        self.iter().filter(move |anchor| locator.starts_with(anchor.key_name()))
    }
}

impl From<Vec<Certificate>> for Anchors {
    fn from(fixed: Vec<Certificate>) -> Self {
        Self { fixed, refreshed: Vec::new() }
    }
}

impl Trust {
    pub const NOBODY: Self = Self::Keys(Anchors { fixed: Vec::new(), refreshed: Vec::new() });

    /// Each key may sign Data, and so certify keys, under its own identity.
    pub fn hierarchical(anchors: Vec<Certificate>) -> Self {
        Self::Rules([Rule::hierarchical()].into(), anchors.into())
    }

    /// Reads text that has only `rule` sections.
    pub fn from_rules(text: &str, anchors: Vec<Certificate>) -> Result<Self, FileError> {
        let entries = info::parse("rules", text, &|path| Err(FileError::new(path.display(), "cannot be included")))?;
        let rules = entries.iter().map(|entry| match entry.word().as_str() {
            "rule" => Rule::parse(entry),
            _ => Err(entry.fault("expected `rule`")),
        });
        Ok(Self::Rules(rules.collect::<Result<_, _>>()?, anchors.into()))
    }

    pub fn anchors(&self) -> Option<&Anchors> {
        match self {
            Self::Anyone => None,
            Self::Keys(anchors) | Self::Rules(_, anchors) => Some(anchors),
        }
    }

    /// Whether a command needs no key.
    pub fn admits_strangers(&self) -> bool {
        match self {
            Self::Anyone => true,
            Self::Keys(_) => false,
            Self::Rules(rules, _) => rules.iter().any(|rule| rule.is_for_interests() && rule.takes_digests()),
        }
    }

    /// A line for each anchor that is outside its validity period, or soon will be.
    pub fn warnings(&self, now: u64) -> impl Iterator<Item = String> {
        self.anchors().into_iter().flat_map(Anchors::iter).filter_map(move |anchor| match anchor.check_dates(now) {
            Err(fault) => Some(format!("{fault}, but is trusted for as long as it is named")),
            Ok(()) => anchor.date_warning(now),
        })
    }
}
