//! Strategies as NFD names them: `/localhost/nfd/strategy/<name>[/v=<n>[/<key>~<value>]...]`.

use super::{KNOWN, StrategySpec};
use crate::policy::spec::Term;
use crate::wire::{Component, Name, NameBuf, tlv};

const PREFIX: Name<'static> = Name::trusted(b"\x08\x09localhost\x08\x03nfd\x08\x08strategy");

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    /// No such strategy, or a version that does not exist yet: status 404.
    #[error("unknown strategy")]
    Unknown,
    /// An older version or a bad parameter: status 409.
    #[error("{0}")]
    Unusable(String),
}

fn version(strategy: &str) -> u64 {
    if matches!(strategy, "best-route" | "multicast" | "asf") { 5 } else { 1 }
}

/// Older scripts, the public testbed's among them, write `%FD%05` for `v=5`.
fn read_version(component: Component<'_>) -> Option<u64> {
    match component.value() {
        [0xFD, number @ ..] if component.kind() == Component::GENERIC => tlv::nni(number).ok(),
        _ => component.number(Component::VERSION),
    }
}

impl StrategySpec {
    /// The full name, with its version and the parameters that were given.
    pub(crate) fn nfd_name(&self) -> NameBuf {
        let name = PREFIX.to_buf().with(Component::generic(&self.term.name));
        let name = name.with_number(Component::VERSION, version(&self.term.name));
        let parameters = self.term.arguments.iter().map(|(key, value)| format!("{key}~{value}"));
        parameters.fold(name, |name, parameter| name.with(Component::generic(&parameter)))
    }

    pub(crate) fn from_nfd_name(name: Name<'_>) -> Result<Self, NameError> {
        let mut components = name.strip_prefix(PREFIX).ok_or(NameError::Unknown)?.components();
        let own = components.next();
        let descriptor = KNOWN
            .all()
            .into_iter()
            .find(|descriptor| own == Some(Component::generic(descriptor.name)))
            .ok_or(NameError::Unknown)?;
        let current = version(descriptor.name);
        let asked = components.next().map_or(Some(current), read_version);
        let asked = asked.filter(|asked| *asked <= current).ok_or(NameError::Unknown)?;
        if asked < current {
            return Err(NameError::Unusable(format!("{} is at version {current}, not {asked}", descriptor.name)));
        }
        let mut arguments: Vec<(String, String)> = Vec::new();
        let mut given = Vec::new();
        for component in components {
            if descriptor.parameters.is_empty() {
                return Err(NameError::Unusable(format!("{} takes no parameters", descriptor.name)));
            }
            let pair = str::from_utf8(component.value()).ok().and_then(|text| text.split_once('~'));
            let pair = pair.filter(|(key, value)| !key.is_empty() && !value.is_empty());
            let (key, value) = pair.ok_or_else(|| NameError::Unusable("write a parameter as key~value".into()))?;
            // NFD ignores keys that it does not know, and takes the last of a repeated one, but reports them all.
            given.push((key.to_owned(), value.to_owned()));
            if descriptor.parameters.iter().any(|parameter| parameter.name == key) {
                arguments.retain(|(earlier, _)| earlier != key);
                arguments.push((key.to_owned(), value.to_owned()));
            }
        }
        let listed: Vec<_> = arguments.iter().map(|(key, value)| format!("{key}={value}")).collect();
        let text = if listed.is_empty() {
            descriptor.name.to_owned()
        } else {
            format!("{}({})", descriptor.name, listed.join(", "))
        };
        let term = Term { name: descriptor.name.to_owned(), arguments };
        let mut spec = Self::from_term(text, term).map_err(|error| NameError::Unusable(error.to_string()))?;
        spec.term.arguments = given;
        Ok(spec)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(tail: &str) -> Result<StrategySpec, NameError> {
        StrategySpec::from_nfd_name(format!("/localhost/nfd/strategy/{tail}").parse::<NameBuf>().unwrap().as_name())
    }

    #[test]
    fn versions_and_parameters_follow_nfd() {
        assert_eq!(read("multicast").unwrap().nfd_name().to_string(), "/localhost/nfd/strategy/multicast/v=5");
        let spec = read("best-route/v=5/retx-suppression-max~500/other~1").unwrap();
        assert_eq!(spec.to_string(), "best-route(retx-suppression-max=500)");
        assert_eq!(StrategySpec::from_nfd_name(spec.nfd_name().as_name()), Ok(spec));
        for unknown in ["nope", "best-route/v=6", "best-route/retx-suppression-max~500"] {
            assert_eq!(read(unknown), Err(NameError::Unknown), "{unknown}");
        }
        for unusable in ["best-route/v=4", "best-route/v=5/x", "multicast/v=5/retx-suppression-max~1"] {
            assert!(matches!(read(unusable), Err(NameError::Unusable(_))), "{unusable}");
        }
    }
}
