//! A validator's config, as a file of its own or a section of `nfd.conf`: `rule`s and `trust-anchor`s.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::encoding;
use crate::security::rules::{Fields, Rule};
use crate::security::{Anchors, Certificate, Trust};
use crate::text::info::{self, Entry};
use crate::text::{self, FileError};

const MAX_RULE_FILE: u64 = 1 << 20;
const MAX_ANCHOR_FILES: usize = 4096;

/// A file or folder of anchors that is read again from time to time.
#[derive(Clone, Debug, PartialEq)]
pub struct AnchorSource {
    path: PathBuf,
    is_folder: bool,
    period: Duration,
}

impl Trust {
    /// Reads a rule file, or a certificate that is then the anchor of hierarchical trust.
    pub fn load(path: &Path, warnings: &mut Vec<FileError>) -> Result<Self, FileError> {
        match Self::load_rules(path, warnings)? {
            Some(trust) => Ok(trust),
            None => Ok(Self::hierarchical(vec![Certificate::load(path)?])),
        }
    }

    /// `None` if the file is not one of rules.
    pub fn load_rules(path: &Path, warnings: &mut Vec<FileError>) -> Result<Option<Self>, FileError> {
        // A pipe can be read only once, and is left for the certificate that it more likely holds.
        let text = if path.is_file() { text::read(path, MAX_RULE_FILE).ok() } else { None };
        let Some(text) = text.filter(|text| text.contains('{')) else { return Ok(None) };
        let entries = info::parse(&path.display().to_string(), &text, &|path| text::read(path, MAX_RULE_FILE))?;
        Self::from_entries(&entries, path.parent().unwrap_or(path), warnings).map(Some)
    }

    /// Anchors without rules admit their own keys alone. An anchor of type `any` turns all checks off, as in ndn-cxx.
    pub fn from_entries(entries: &[Entry], folder: &Path, warnings: &mut Vec<FileError>) -> Result<Self, FileError> {
        if let Some(other) = entries.iter().find(|entry| !["rule", "trust-anchor"].contains(&&*entry.word())) {
            return Err(other.fault("unknown key, expected one of `trust-anchor`, `rule`"));
        }
        let mut anchors = Anchors::default();
        for entry in entries.iter().filter(|entry| entry.word() == "trust-anchor") {
            let fields = Fields::of(entry, &["type", "file-name", "dir", "refresh", "base64-string"])?;
            let types = ["any", "file", "dir", "base64"].map(|word| (word, word));
            match fields.choice("type", &types)? {
                "any" => return Ok(Self::Anyone),
                "base64" => anchors.push(fields.required("base64-string")?.read(inline_certificate)?),
                kind => anchors.add_files(entry, fields, kind == "dir", folder, warnings)?,
            }
        }
        let rules = entries.iter().filter(|entry| entry.word() == "rule").map(Rule::parse);
        let rules: Vec<_> = rules.collect::<Result<_, _>>()?;
        Ok(if rules.is_empty() { Self::Keys(anchors) } else { Self::Rules(rules.into(), anchors) })
    }

    /// How often [`refresh`](Self::refresh) is due.
    pub fn refresh_period(&self) -> Option<Duration> {
        self.anchors()?.refreshed.iter().map(|(source, _)| source.period).min()
    }

    /// Reads again the anchors that have a `refresh`. One that cannot be read is no longer trusted.
    pub fn refresh(&mut self, warnings: &mut Vec<FileError>) {
        if let Self::Keys(anchors) | Self::Rules(_, anchors) = self {
            for (source, certificates) in &mut anchors.refreshed {
                *certificates = read_anchors(&source.path, source.is_folder, warnings);
            }
        }
    }
}

impl Anchors {
    fn add_files(
        &mut self,
        entry: &Entry,
        fields: Fields<'_>,
        is_folder: bool,
        folder: &Path,
        warnings: &mut Vec<FileError>,
    ) -> Result<(), FileError> {
        let path = folder.join(fields.required(if is_folder { "dir" } else { "file-name" })?.parsed::<PathBuf>()?);
        let period = fields.optional("refresh")?.map(|refresh| refresh.read(refresh_period)).transpose()?;
        if !is_folder && period.is_none() {
            self.push(Certificate::load(&path).map_err(|cause| entry.fault(cause))?);
            return Ok(());
        }
        let mut faults = Vec::new();
        let certificates = read_anchors(&path, is_folder, &mut faults);
        if certificates.is_empty() && faults.is_empty() {
            faults.push(FileError::new(path.display(), "holds no certificate"));
        }
        warnings.extend(faults.into_iter().map(|cause| entry.fault(cause)));
        match period {
            Some(period) => self.refreshed.push((AnchorSource { path, is_folder, period }, certificates)),
            None => self.fixed.extend(certificates),
        }
        Ok(())
    }
}

fn read_anchors(path: &Path, is_folder: bool, faults: &mut Vec<FileError>) -> Vec<Certificate> {
    let mut files = vec![path.to_owned()];
    if is_folder {
        let listed =
            path.read_dir().and_then(|files| files.take(MAX_ANCHOR_FILES + 1).map(|file| Ok(file?.path())).collect());
        files = listed.unwrap_or_else(|error| {
            faults.push(FileError::new(path.display(), format!("cannot read it: {error}")));
            Vec::new()
        });
        if files.len() > MAX_ANCHOR_FILES {
            faults
                .push(FileError::new(path.display(), format!("has more than {MAX_ANCHOR_FILES} files; none is used")));
            files.clear();
        }
        // Opening a pipe would block.
        files.retain(|file| file.is_file());
        files.sort();
    }
    files.iter().filter_map(|file| Certificate::load(file).map_err(|fault| faults.push(fault)).ok()).collect()
}

fn inline_certificate(text: &str) -> Result<Certificate, &'static str> {
    Certificate::parse(&encoding::decode(text).ok_or("is not base64")?)
}

fn refresh_period(text: &str) -> Result<Duration, String> {
    let mut units = [('h', 3600), ('m', 60), ('s', 1)].into_iter();
    let seconds =
        units.find_map(|(unit, seconds)| Some(u64::from(text.strip_suffix(unit)?.parse::<u32>().ok()?) * seconds));
    match seconds {
        Some(0) => Ok(Duration::from_secs(3600)),
        Some(seconds) => Ok(Duration::from_secs(seconds)),
        None => Err(format!("expected a whole number and `h`, `m` or `s`, not `{text}`")),
    }
}
