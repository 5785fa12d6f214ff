//! Policy names as scenarios may write them: the router's own, and the oracles.

use crate::policy::{AdmissionSpec, ReplacementSpec, SpecError, admission, replacement};
use crate::strategy::{self, StrategySpec};

/// `inrr` keeps the distance between every two routers.
pub(super) const MAX_INRR_ROUTERS: usize = 20_000;
/// `belady` keeps four bytes for each request.
pub(super) const MAX_BELADY_REQUESTS: u64 = 1_000_000_000;

pub(super) enum AdmissionTerm {
    Real(AdmissionSpec),
    IdealBlind,
    IdealCoa,
    Optimum,
}

pub(super) enum Replacement {
    Real(ReplacementSpec),
    Belady,
}

pub(super) enum Strategy {
    Real(StrategySpec),
    Inrr,
}

pub(super) fn admission(text: &str) -> Result<Vec<AdmissionTerm>, String> {
    let term = |text: &str| match text.trim().to_lowercase().replace('_', "-").as_str() {
        "ideal-blind" => Ok(AdmissionTerm::IdealBlind),
        "ideal-coa" => Ok(AdmissionTerm::IdealCoa),
        "optimum" => Ok(AdmissionTerm::Optimum),
        _ => {
            text.parse().map(AdmissionTerm::Real).map_err(|error| or_oracles(&error, "ideal-blind, ideal-coa, optimum"))
        }
    };
    text.split('*').map(term).collect()
}

/// The replacement policy that some term of an admission policy brings with it.
pub(super) fn own_replacement(text: &str) -> Option<String> {
    let mut terms = text.split('*').filter_map(|term| term.parse::<AdmissionSpec>().ok());
    terms.find_map(|term| term.own_replacement()).map(|replacement| replacement.to_string())
}

pub(super) fn replacement(text: &str) -> Result<Replacement, String> {
    if text.trim().eq_ignore_ascii_case("belady") {
        return Ok(Replacement::Belady);
    }
    text.parse().map(Replacement::Real).map_err(|error| or_oracles(&error, "belady"))
}

pub(super) fn strategy(text: &str) -> Result<Strategy, String> {
    if text.trim().eq_ignore_ascii_case("inrr") {
        return Ok(Strategy::Inrr);
    }
    text.parse().map(Strategy::Real).map_err(|error| or_oracles(&error, "inrr"))
}

/// What a parameter of some term of `policy` means, which also gives its unit.
pub(super) fn parameter_help(policy: &str, key: &str) -> Option<&'static str> {
    policy.split('*').find_map(|term| {
        let name = term.split('(').next()?.trim().to_lowercase().replace('_', "-");
        let parameters = (admission::KNOWN.find(&name).map(|found| found.parameters))
            .or_else(|| replacement::KNOWN.find(&name).map(|found| found.parameters))
            .or_else(|| strategy::KNOWN.find(&name).map(|found| found.parameters))?;
        Some(parameters.iter().find(|parameter| parameter.name.eq_ignore_ascii_case(key))?.help)
    })
}

/// Whether `text` has a term of this name.
pub(crate) fn mentions(text: &str, name: &str) -> bool {
    text.split('*').any(|term| term.split('(').next().is_some_and(|word| word.trim().eq_ignore_ascii_case(name)))
}

fn or_oracles(error: &SpecError, oracles: &str) -> String {
    match error.to_string() {
        message if message.starts_with("unknown") => format!("{message}, {oracles}"),
        message if message.contains("is an oracle") => {
            format!("the oracles here are {oracles}, and take no parameters")
        }
        message => message,
    }
}
