//! NFD's own `nfd.conf`. A setting that we cannot honour is a warning, or an error if passing over it would let in
//! more than NFD does.

mod faces;
mod repeats;
mod section;
mod security;

#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use super::Config;
use super::static_config::Prefix;
use super::values::set;
use crate::daemon::end_hosts::Propagation;
use crate::daemon::logging::LogLevel;
use crate::pipeline::Capacity;
use crate::strategy::StrategySpec;
use crate::text::{self, FileError, info};
use crate::wire::NameBuf;
use info::Entry;
use section::Section;

const MAX_INCLUDE_BYTES: u64 = 1 << 20;

pub fn read(name: &str, text: &str, folder: &Path) -> Result<Config, FileError> {
    let entries = info::parse(name, text, &|path| text::read(path, MAX_INCLUDE_BYTES))?;
    let mut config = Config::empty();
    let entries = repeats::merge(entries, &mut config.warnings);
    let root = Section::new(&entries, "general log forwarder tables face_system authorizations rib")?;
    if let Some(general) = root.section("general", "user group")? {
        config.account.user = general.parsed("user")?;
        config.account.group = general.parsed("group")?;
    }
    if let Some(entry) = root.once("log")? {
        log(entry, &mut config)?;
    }
    if let Some(forwarder) = root.section("forwarder", "default_hop_limit")? {
        let limit = forwarder.number("default_hop_limit", 0, 255)?;
        config.rules.default_hop_limit = limit.map(|limit| limit as u8).filter(|&limit| limit != 0);
    }
    if let Some(entry) = root.once("tables")? {
        tables(entry, &mut config)?;
    }
    for entry in root.all("face_system") {
        faces::read(entry, &mut config)?;
    }
    security::read(name, root, folder, &mut config)?;
    for rib in root.all("rib") {
        propagation(Section { entries: &rib.children }, &mut config)?;
    }
    Ok(config)
}

/// Like NFD, it passes over other keys, the sample's `base_retry_wait` and `max_retry_wait` among them.
fn propagation(rib: Section<'_>, config: &mut Config) -> Result<(), FileError> {
    let Some(entry) = rib.once("auto_prefix_propagate")? else { return Ok(()) };
    if rib.once("localhop_security")?.is_some() {
        config.warnings.push(entry.fault("ignored: a hub, which has `localhop_security`, propagates no prefixes"));
        return Ok(());
    }
    let section = Section { entries: &entry.children };
    let mut number = |key, min| {
        section.number(key, min, u32::MAX.into()).unwrap_or_else(|fault| {
            config.warnings.push(fault);
            None
        })
    };
    let mut settings = Propagation::default();
    set(&mut settings.cost, number("cost", 0));
    set(&mut settings.timeout, number("timeout", 1).map(Duration::from_millis));
    set(&mut settings.refresh, number("refresh_interval", 1).map(Duration::from_secs));
    config.end_hosts.propagation = Some(settings);
    Ok(())
}

fn log(section: &Entry, config: &mut Config) -> Result<(), FileError> {
    for entry in section.block()? {
        let level = entry.read(|text| match text.to_uppercase().as_str() {
            "NONE" => Ok(LogLevel::Off),
            "FATAL" | "ERROR" => Ok(LogLevel::Error),
            "WARN" => Ok(LogLevel::Warn),
            "INFO" => Ok(LogLevel::Info),
            "DEBUG" => Ok(LogLevel::Debug),
            "TRACE" | "ALL" => Ok(LogLevel::Trace),
            _ => Err(format!("expected one of NONE, ERROR, WARN, INFO, DEBUG, TRACE, ALL, not `{text}`")),
        })?;
        match entry.word().as_str() {
            "default_level" => config.log.level = Some(level),
            _ => config.warnings.push(entry.fault("ignored: there is one log level; `namefwd trace` shows packets")),
        }
    }
    Ok(())
}

fn tables(entry: &Entry, config: &mut Config) -> Result<(), FileError> {
    let tables = Section::of(entry, "cs_max_packets cs_policy cs_unsolicited_policy strategy_choice network_region")?;
    set(&mut config.cache.capacity, tables.number("cs_max_packets", 0, u64::MAX)?.map(Capacity::Packets));
    set(&mut config.cache.replacement, tables.value("cs_policy", |text| text.replace('_', "-").parse())?);
    set(&mut config.rules.unsolicited, tables.parsed("cs_unsolicited_policy")?);
    let listed = |key| tables.once(key)?.map_or(Ok(&[][..]), Entry::block);

    let mut seen = HashSet::new();
    for choice in listed("strategy_choice")? {
        let Prefix(prefix) = choice.key.parse().map_err(|cause| choice.fault(cause))?;
        if !seen.insert(prefix.clone()) {
            return Err(choice.fault("this prefix already has a strategy"));
        }
        config.static_config.strategies.push((prefix, choice.read(strategy)?));
    }
    for region in listed("network_region")? {
        if !region.value.is_empty() {
            return Err(region.fault("expected one name on each line"));
        }
        config.rules.regions.push(region.key.parse().map_err(|cause| region.fault(cause))?);
    }
    Ok(())
}

fn strategy(text: &str) -> Result<StrategySpec, String> {
    let name = text.parse::<NameBuf>().map_err(|cause| cause.to_string())?;
    StrategySpec::from_nfd_name(name.as_name()).map_err(|cause| {
        format!("{cause}; expected /localhost/nfd/strategy/NAME, with a name that `namefwd policies` lists")
    })
}
