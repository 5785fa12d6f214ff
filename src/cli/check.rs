//! `namefwd check`.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::Outcome;
use crate::daemon::config::{Config, Source};
use crate::lab::{self, Scenario};
use crate::security::Trust;
use crate::sys::wall_clock;
use crate::text::{FileError, counted};

/// Validate a config, trust rules or a scenario, without running it
#[derive(clap::Args)]
pub(super) struct Args {
    /// A TOML config, NFD's nfd.conf, a file of trust rules, or a scenario
    file: PathBuf,
}

pub(super) fn run(Args { file }: Args) -> Outcome {
    let is_scenario_key = |key: &&str| ["topology", "workload", "run", "case"].contains(key);
    let source = Source::read(&file)?;
    let summary = match (Config::from_source(&source, &file), &source) {
        (Err(_), Source::Toml(toml)) if toml.keys().iter().any(is_scenario_key) => scenario(&file)?,
        (Err(_), Source::Nfd(text)) if begins_with_rules(text) => rules(&file)?,
        (read, _) => config(&read?, &file)?,
    };
    outln!("{}: {summary}", file.display())
}

fn begins_with_rules(text: &str) -> bool {
    let mut words = text.lines().filter_map(|line| line.split([';', '#', '{']).next()?.split_whitespace().next());
    matches!(words.next(), Some("rule" | "trust-anchor"))
}

fn rules(file: &Path) -> Outcome<String> {
    let mut warnings = Vec::new();
    let trust = Trust::load_rules(file, &mut warnings)?;
    let trust = trust.ok_or_else(|| FileError::new(file.display(), "is not a regular file with sections in braces"))?;
    warnings.extend(trust.warnings(wall_clock::unix_ms()).map(|warning| FileError::new(file.display(), warning)));
    warn(&warnings);
    Ok(match trust.anchors() {
        Some(anchors) => format!("valid trust rules with {}", counted(anchors.iter().count(), "anchor")),
        None => "valid trust rules that accept everything".into(),
    })
}

fn scenario(file: &Path) -> Outcome<String> {
    let scenario = Scenario::load(file, &lab::Options::default())?;
    for summary in &scenario.file_summaries {
        note!("note: {summary}");
    }
    warn(&scenario.notes);
    Ok(format!("a valid scenario with {}", counted(scenario.experiments.len(), "combination")))
}

fn config(config: &Config, file: &Path) -> Outcome<String> {
    config.check_certificates()?;
    warn(&config.warnings);
    // The file may be meant for another host, so this is no error.
    if let Err(error) = config.account.look_up() {
        note!("warning: {}: the router would not start on this host: {error}", file.display());
    }
    let Config { cache, static_config, .. } = config;
    let disk = config.disk.as_ref().map_or(String::new(), |disk| {
        format!(
            "; disk cache of {} at {:?}, admission {}",
            bytesize::ByteSize(disk.capacity),
            disk.path,
            disk.admission
        )
    });
    Ok(format!(
        "a valid config with {}, {} and {}; cache of {}, admission {}, replacement {}{disk}",
        counted(config.listeners.len() + usize::from(config.http.is_some()), "listener"),
        counted(static_config.faces.len(), "face"),
        counted(static_config.routes.len(), "route"),
        cache.capacity,
        cache.admission,
        cache.replacement_in_use(),
    ))
}

fn warn(warnings: &[impl Display]) {
    for warning in warnings {
        note!("warning: {warning}");
    }
}
