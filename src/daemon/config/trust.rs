//! The TOML keys that name certificates, rules and keys: `[authorize]` and `[[verify]]`.

use std::cmp::Reverse;
use std::path::Path;

use serde::Deserialize;

use super::Config;
use super::values::{List, Parsed};
use crate::daemon::auth::{self, Authorization, Certificate, Trust};
use crate::sys::wall_clock;
use crate::text::{FileError, TomlFile};
use crate::wire::NameBuf;

/// Workers compare each Data's name with all of them.
const MAX_VERIFIED_PREFIXES: usize = 64;

/// `"anyone"`, `"nobody"`, the files of certificates, or one file of rules.
type Signers = Option<List<Parsed<String>>>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Authorize {
    default: Signers,
    faces: Signers,
    fib: Signers,
    cs: Signers,
    strategy_choice: Signers,
    rib: Signers,
    announcements: Signers,
    localhop: Signers,
}

impl Authorize {
    pub fn build(
        self,
        file: &TomlFile,
        folder: &Path,
        warnings: &mut Vec<FileError>,
    ) -> Result<Authorization, FileError> {
        let mut written = |key: &str, signers: Signers| {
            let trust = signers.map(|list| trust(&list.values(), folder, warnings)).transpose();
            trust.map_err(|cause| file.error(&format!("authorize.{key}"), cause))
        };
        let default = written("default", self.default)?.unwrap_or_default();
        let localhop = written("localhop", self.localhop)?;
        let mut or_default = |key, signers| written(key, signers).map(|trust| trust.unwrap_or_else(|| default.clone()));
        Ok(Authorization {
            faces: or_default("faces", self.faces)?,
            fib: or_default("fib", self.fib)?,
            cs: or_default("cs", self.cs)?,
            strategy_choice: or_default("strategy_choice", self.strategy_choice)?,
            rib: or_default("rib", self.rib)?,
            announcements: or_default("announcements", self.announcements)?,
            localhop,
        })
    }
}

fn trust(signers: &[String], folder: &Path, warnings: &mut Vec<FileError>) -> Result<Trust, String> {
    match signers {
        [word] if word.eq_ignore_ascii_case("anyone") => return Ok(Trust::Anyone),
        [word] if word.eq_ignore_ascii_case("nobody") => return Ok(Trust::NOBODY),
        [file] => {
            if let Some(rules) = Trust::load_rules(&folder.join(file), warnings).map_err(|error| error.to_string())? {
                return Ok(rules);
            }
        }
        _ => {}
    }
    let certificates: Result<Vec<_>, _> = signers.iter().map(|file| Certificate::load(&folder.join(file))).collect();
    let expected = "expected \"anyone\", \"nobody\", certificate files or one file of rules";
    certificates.map(|keys| Trust::Keys(keys.into())).map_err(|error| format!("{error}; {expected}"))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Verify {
    prefix: Parsed<NameBuf>,
    trust: Parsed<String>,
}

pub fn verified_prefixes(
    sections: Vec<Verify>,
    file: &TomlFile,
    folder: &Path,
    warnings: &mut Vec<FileError>,
) -> Result<auth::cache::Settings, FileError> {
    let mut settings = auth::cache::Settings::new();
    for (Verify { prefix: Parsed(prefix), trust }, number) in sections.into_iter().zip(1..) {
        let fault = |key, cause: String| file.error(&format!("verify.{number}.{key}"), cause);
        if number > MAX_VERIFIED_PREFIXES {
            return Err(fault("prefix", format!("at most {MAX_VERIFIED_PREFIXES} prefixes can be verified")));
        }
        if settings.iter().any(|(earlier, _)| *earlier == prefix) {
            return Err(fault("prefix", "this prefix is given twice".into()));
        }
        let trust = Trust::load(&folder.join(trust.0), warnings).map_err(|error| fault("trust", error.to_string()))?;
        settings.push((prefix, trust));
    }
    settings.sort_by_key(|(prefix, _)| Reverse(prefix.as_name().len()));
    Ok(settings)
}

/// What is unwise in either form of config.
pub fn warnings(config: &Config) -> Vec<String> {
    let (authorization, now) = (&config.management.authorization, wall_clock::unix_ms());
    let trusts = authorization.trusts().into_iter().chain(config.verified_prefixes.iter().map(|(_, trust)| trust));
    let mut warnings = auth::anchor_warnings(trusts, now);
    if authorization.localhop.as_ref().is_some_and(Trust::admits_strangers) {
        warnings
            .push("`localhop` accepts anyone, so any neighbour can register any prefix and draw its Interests".into());
    }
    let own = config.management.key.iter().flat_map(|key| key.date_warnings(now));
    warnings.extend(own.map(|fault| format!("management's {fault}")));
    warnings
}
