//! The `authorizations` and `rib` sections. As in NFD, what the file grants to nobody is refused to all.

use std::path::Path;

use super::info::Entry;
use super::section::Section;
use crate::daemon::auth::{Authorization, Certificate, Trust};
use crate::daemon::config::Config;
use crate::text::FileError;

const NOBODY: Trust = Trust::NOBODY;

pub fn read(file: &str, root: Section<'_>, folder: &Path, config: &mut Config) -> Result<(), FileError> {
    let warnings = &mut config.warnings;
    let [faces, fib, cs, strategy_choice, rib, announcements] = [NOBODY; 6];
    let mut granted = Authorization { faces, fib, cs, strategy_choice, rib, announcements, localhop: None };

    match root.section("authorizations", "authorize")? {
        Some(section) => section.entries.iter().try_for_each(|entry| authorize(entry, folder, &mut granted))?,
        None => warnings.push(FileError::new(file, "has no `authorizations`, so nobody may change faces or tables")),
    }

    let keys =
        "localhost_security localhop_security prefix_announcement_validation auto_prefix_propagate readvertise_nlsr";
    let rib = root.section("rib", keys)?.unwrap_or(Section { entries: &[] });
    let mut trust = |key| rib.once(key)?.map(|entry| validator(entry, folder, warnings)).transpose();
    granted.localhop = trust("localhop_security")?;
    granted.announcements = trust("prefix_announcement_validation")?.unwrap_or(NOBODY);
    match trust("localhost_security")? {
        Some(trust) => granted.rib = trust,
        None => warnings.push(FileError::new(file, "has no `rib.localhost_security`, so nobody may register a prefix")),
    }

    config.management.readvertise_nlsr = rib.flag("readvertise_nlsr", false)?;
    config.management.authorization = granted;
    Ok(())
}

fn authorize(entry: &Entry, folder: &Path, granted: &mut Authorization) -> Result<(), FileError> {
    // The example in NFD's sample has a stray `authorize` inside, which NFD passes over.
    let section = Section::of(entry, "certfile privileges authorize")?;
    let signer = section.value("certfile", |file| match file {
        "any" => Ok(None),
        _ => Certificate::load(&folder.join(file)).map(Some),
    })?;
    let signer = signer.ok_or_else(|| entry.fault("missing key `certfile`"))?;
    let privileges = section.section("privileges", "faces fib cs strategy-choice")?;
    for privilege in privileges.ok_or_else(|| entry.fault("missing section `privileges`"))?.entries {
        if !privilege.value.is_empty() {
            return Err(privilege.fault("expected one privilege on each line"));
        }
        let trust = match privilege.word().as_str() {
            "faces" => &mut granted.faces,
            "fib" => &mut granted.fib,
            "cs" => &mut granted.cs,
            _ => &mut granted.strategy_choice,
        };
        match (trust, &signer) {
            (trust, None) => *trust = Trust::Anyone,
            (Trust::Keys(keys), Some(certificate)) => keys.push(certificate.clone()),
            (_, Some(_)) => {}
        }
    }
    Ok(())
}

fn validator(entry: &Entry, folder: &Path, warnings: &mut Vec<FileError>) -> Result<Trust, FileError> {
    let trust = Trust::from_entries(entry.block()?, folder, warnings)?;
    if let Trust::Keys(_) = trust {
        warnings.push(entry.fault("has no rule, so it accepts what the keys of its trust anchors sign, and no other"));
    }
    Ok(trust)
}
