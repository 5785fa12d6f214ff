//! Sweeps inside a policy's parameters, and swept values as numbers.

use toml::Value;

use super::keys::as_text;
use super::workload::bytes_of;
use crate::lab::units::{parse_duration, parse_rate};
use crate::pipeline::Capacity;
use crate::policy::spec::Term;

/// A value that tells an experiment from others, as a number.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SweptNumber {
    /// A scenario's key, or a policy's parameter as in `admission.fix.p`.
    pub key: String,
    pub value: f64,
    pub unit: Option<&'static str>,
}

impl SweptNumber {
    /// Its field in JSON and its column in CSV, such as `topology.delay_s`.
    pub fn field(&self) -> String {
        match self.unit {
            Some(unit) => format!("{}_{}", self.key, unit.replace('/', "_per_")),
            None => self.key.clone(),
        }
    }

    /// The value of a swept key that has been read without fault, unless it is a word.
    pub(super) fn of_key(key: &str, value: &Value) -> Option<Self> {
        let text = as_text(value);
        let plain = text.parse::<f64>().ok();
        let with = |unit| move |number| (number, Some(unit));
        let seconds = || parse_duration(&text).ok().map(|time| (time.as_secs_f64(), Some("s")));
        let bytes = || bytes_of(value).map(|bytes| (bytes as f64, Some("bytes")));
        let (value, unit) = match key.rsplit('.').next()? {
            "rate" if key == "workload.rate" => plain.map(with("requests/s")),
            "rate" => parse_rate(&text).ok().map(with("bits/s")),
            "delay" | "timeout" | "freshness" => seconds(),
            "shuffle_every" | "churn" | "lifetime" => plain.map(with("requests")).or_else(seconds),
            "chunk_size" => plain.map(with("bytes")).or_else(bytes),
            "capacity" => match text.parse() {
                Ok(Capacity::Packets(packets)) => Some((packets as f64, Some("packets"))),
                Ok(Capacity::Bytes(bytes)) => Some((bytes as f64, Some("bytes"))),
                Err(_) => plain.map(with("packets")).or_else(bytes),
            },
            "queue" => plain.map(with("packets")),
            "warmup" | "requests" | "volume" => plain.map(with("requests")),
            "budget" => share_of(value).map(|share| (share, Some("share"))),
            "path" | "trace" => None,
            _ => plain.map(|number| (number, None)),
        }?;
        value.is_finite().then(|| Self { key: key.to_owned(), value, unit })
    }

    /// The numbers that are written in a policy of this `kind`.
    pub(super) fn of_policy(kind: &str, policy: &str) -> Vec<Self> {
        let mut numbers = Vec::new();
        for term in policy.split('*').filter_map(|term| term.parse::<Term>().ok()) {
            for (parameter, text) in &term.arguments {
                if let Some(value) = text.parse().ok().filter(|value: &f64| value.is_finite()) {
                    numbers.push(Self { key: format!("{kind}.{}.{parameter}", term.name), value, unit: None });
                }
            }
        }
        numbers
    }
}

/// A plain number, or one in per cent.
pub(super) fn share_of(value: &Value) -> Option<f64> {
    let text = as_text(value);
    match text.trim().strip_suffix('%') {
        Some(percent) => Some(percent.trim().parse::<f64>().ok()? / 100.0),
        None => text.parse().ok(),
    }
}

/// Writes out the lists inside policies, so that `fix(p=[0.1, 1])` sweeps as `["fix(p=0.1)", "fix(p=1)"]` does.
pub(super) fn expand_policies(key: &str, value: Value) -> Result<Value, String> {
    let choices = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
    let has_list = |choice: &Value| choice.as_str().is_some_and(|text| text.contains(['[', ']']));
    let is_policy = matches!(key.rsplit('.').next(), Some("admission" | "replacement" | "strategy"));
    if !is_policy || !choices.iter().any(has_list) {
        return Ok(value);
    }
    let mut expanded = Vec::new();
    for choice in choices {
        match choice.as_str() {
            Some(text) => expanded.extend(expand(text)?.into_iter().map(Value::String)),
            None => expanded.push(choice.clone()),
        }
        check_count(expanded.len())?;
    }
    Ok(Value::Array(expanded))
}

fn expand(policy: &str) -> Result<Vec<String>, String> {
    crate::policy::spec::check_length(policy).map_err(|error| error.to_string())?;
    let malformed = || format!("{policy:?} has a faulty list; write it as in fix(p=[0.01, 0.1])");
    let (mut starts, mut rest) = (vec![String::new()], policy);
    while let Some((before, after)) = rest.split_once('[') {
        let (list, after) = after.split_once(']').ok_or_else(malformed)?;
        let items: Vec<&str> = list.split(',').map(str::trim).collect();
        if !before.trim_end().ends_with('=') || list.contains('[') || items.contains(&"") {
            return Err(malformed());
        }
        check_count(starts.len() * items.len())?;
        starts =
            starts.iter().flat_map(|start| items.iter().map(move |item| format!("{start}{before}{item}"))).collect();
        rest = after;
    }
    if rest.contains(']') {
        return Err(malformed());
    }
    Ok(starts.into_iter().map(|start| start + rest).collect())
}

fn check_count(count: usize) -> Result<(), String> {
    if count > super::MAX_EXPERIMENTS {
        return Err(format!("its lists make more than the limit of {} combinations", super::MAX_EXPERIMENTS));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_inside_a_policy_multiply_and_faulty_ones_are_refused() {
        assert_eq!(
            expand("coa(kappa=[1,2]) * fix(p=[0.1, 1])").unwrap(),
            [(1, "0.1"), (1, "1"), (2, "0.1"), (2, "1")].map(|(kappa, p)| format!("coa(kappa={kappa}) * fix(p={p})"))
        );
        for faulty in ["fix(p=[0.1)", "fix(p=0.1])", "fix(p=[])", "fix(p=[1,,2])", "fix(p=[[1]])", "[lce, lcd]"] {
            assert!(expand(faulty).unwrap_err().contains("faulty list"), "{faulty}");
        }
        assert!(expand(&"fix(p=[1,2,3,4]) * ".repeat(40)).unwrap_err().contains("limit of 10000"));
    }

    #[test]
    fn a_value_with_a_unit_is_a_number_in_the_base_unit() {
        for (key, text, field, number) in [
            ("topology.delay", "5 ms", "topology.delay_s", 0.005),
            ("link.2.rate", "10 Mb/s", "link.2.rate_bits_per_s", 1e7),
            ("cache.capacity", "2 MB", "cache.capacity_bytes", 2e6),
            ("cache.capacity", "300", "cache.capacity_packets", 300.0),
            ("cache.budget", "0.5%", "cache.budget_share", 0.005),
            ("workload.churn", "1 h", "workload.churn_s", 3600.0),
        ] {
            let found = SweptNumber::of_key(key, &text.into()).unwrap();
            assert_eq!((found.field().as_str(), found.value), (field, number));
        }
        assert_eq!(SweptNumber::of_key("topology.rate", &"unlimited".into()), None);
    }
}
