//! The section `[cache.disk]`.

use std::path::Path;

use serde::Deserialize;

use super::values::{Parsed, Size};
use crate::disk::Settings;
use crate::policy::AdmissionSpec;
use crate::text::{FileError, TomlFile};

/// With less, one run of large segments would be much of the whole.
const MIN_CAPACITY: u64 = 16_000_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Section {
    path: Parsed<String>,
    capacity: Size,
    admission: Option<Parsed<AdmissionSpec>>,
}

impl Section {
    /// A relative path starts from `folder`.
    pub fn build(self, file: &TomlFile, folder: &Path) -> Result<Settings, FileError> {
        if self.path.0.is_empty() || self.path.0.contains('\0') {
            return Err(file.error("cache.disk.path", "expected the path of a folder"));
        }
        if Path::new(&self.path.0).starts_with("~") {
            return Err(file.error("cache.disk.path", "~ is not expanded; write the whole path"));
        }
        if self.capacity.0 < MIN_CAPACITY {
            return Err(file.error("cache.disk.capacity", "expected at least 16 MB, such as \"500 GB\""));
        }
        let admission = self.admission.map(|spec| spec.0).unwrap_or_default();
        if admission.depends_on_replacement() {
            let cause = "this policy weighs Data against the memory cache's next victim, and the disk evicts by age; \
                         choose another, such as \"lce\" or \"2lru\"";
            return Err(file.error("cache.disk.admission", cause));
        }
        Ok(Settings { path: folder.join(self.path.0), capacity: self.capacity.0, admission })
    }
}
