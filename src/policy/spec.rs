//! The one syntax that names policies and strategies: `name` or `name(key=value, ...)`.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

const MAX_TEXT_LEN: usize = 1024;
/// Names and summaries of what sees more than a router can, and so runs only in the simulator.
pub(crate) const ADMISSION_ORACLES: &[(&str, &str)] = &[
    ("ideal-blind", "Keep Data whose true request rate exceeds the victim's"),
    ("ideal-coa", "Keep Data whose true request rate times price exceeds the victim's"),
    ("optimum", "Hold the objects with the highest rate times price from the start"),
];
pub(crate) const REPLACEMENT_ORACLES: &[(&str, &str)] = &[("belady", "Evict the packet that is next asked for last")];
pub(crate) const STRATEGY_ORACLES: &[(&str, &str)] = &[("inrr", "The nearest copy, wherever it is")];

/// Why text names no policy or strategy. The message gives the accepted values.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(pub(crate) String);

impl SpecError {
    /// An error with this message, for a fault that the readers of [`Params`] do not find.
    pub fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }
}

/// A parameter of a policy or strategy.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Parameter {
    /// Its key, in lower case.
    pub name: &'static str,
    /// Its value if none is given, as a user would write it.
    pub default: &'static str,
    /// What it means, for `namefwd policies`.
    pub help: &'static str,
}

/// A policy or strategy by name: a built-in one, or one for a [`Registry`](crate::Registry).
pub struct Descriptor<T> {
    /// What users write: lower-case letters, digits and hyphens.
    pub name: &'static str,
    /// What it does, in a line.
    pub summary: &'static str,
    /// All that `build` reads.
    pub parameters: &'static [Parameter],
    /// Checks the arguments and makes a `T`. It is also called just to check them, and must accept again what it once has.
    pub build: fn(&Params) -> Result<T, SpecError>,
}

impl<T> Clone for Descriptor<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Descriptor<T> {}

impl<T> std::fmt::Debug for Descriptor<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Descriptor").field(&self.name).finish()
    }
}

/// A name and its arguments, in lower case and not yet checked against any table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Term {
    pub name: String,
    pub arguments: Vec<(String, String)>,
}

impl FromStr for Term {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        check_length(text)?;
        let text = text.trim().to_lowercase();
        let malformed = |hint| SpecError(format!("{text:?} is not of the form name or name(key=value, ...){hint}"));
        let (name, inside) = match text.split_once('(') {
            Some((name, rest)) => (name.trim(), rest.strip_suffix(')').ok_or_else(|| malformed(""))?),
            None => (&*text, ""),
        };
        if name.is_empty() {
            return Err(malformed(""));
        }
        let mut arguments = Vec::new();
        for argument in inside.split(',').map(str::trim).filter(|argument| !argument.is_empty()) {
            let is_decimals = !arguments.is_empty() && argument.bytes().all(|byte| byte.is_ascii_digit());
            let hint = if is_decimals { "; write decimals with a point" } else { "" };
            let (key, value) = argument.split_once('=').ok_or_else(|| malformed(hint))?;
            arguments.push((key.trim().to_owned(), value.trim().to_owned()));
        }
        Ok(Self { name: name.replace('_', "-"), arguments })
    }
}

pub(crate) fn check_length(text: &str) -> Result<(), SpecError> {
    match text.len() {
        ..=MAX_TEXT_LEN => Ok(()),
        _ => Err(SpecError(format!("the text is longer than {MAX_TEXT_LEN} bytes"))),
    }
}

impl<T> Descriptor<T> {
    /// Checks the arguments.
    pub(crate) fn with_arguments(self, arguments: Vec<(String, String)>) -> Result<Choice<T>, SpecError> {
        let name = self.name;
        for (position, (key, _)) in arguments.iter().enumerate() {
            if !self.parameters.iter().any(|parameter| parameter.name == key) {
                let known = list(self.parameters.iter().map(|parameter| parameter.name));
                let known = if known.is_empty() { "none".to_owned() } else { known };
                return Err(SpecError(format!("{name} has no parameter {key:?}; it takes {known}")));
            }
            if arguments[..position].iter().any(|(earlier, _)| earlier == key) {
                return Err(SpecError(format!("{name}: {key} is given twice")));
            }
        }
        let params = Params { owner: self.name, declared: self.parameters, given: arguments };
        (self.build)(&params)?;
        Ok(Choice { build: self.build, params })
    }
}

pub(super) fn list<'a>(names: impl Iterator<Item = &'a str>) -> String {
    names.collect::<Vec<_>>().join(", ")
}

/// A descriptor with arguments that it accepts.
pub(crate) struct Choice<T> {
    build: fn(&Params) -> Result<T, SpecError>,
    pub params: Params,
}

impl<T> Choice<T> {
    /// A new instance that shares nothing with earlier ones.
    pub fn build(&self) -> T {
        (self.build)(&self.params).expect("these arguments were accepted when they were parsed")
    }
}

/// The arguments that a user gave, with defaults for those left out. Errors name the policy and the accepted values.
#[derive(Clone, Debug)]
pub struct Params {
    owner: &'static str,
    declared: &'static [Parameter],
    pub(crate) given: Vec<(String, String)>,
}

impl Params {
    fn find(&self, key: &str) -> Option<&str> {
        let given = self.given.iter().find(|(name, _)| name == key).map(|(_, value)| &**value);
        given.or_else(|| self.declared.iter().find(|parameter| parameter.name == key).map(|found| found.default))
    }

    /// An argument as it was written, but in lower case. Empty if the descriptor does not declare it.
    pub fn text(&self, key: &str) -> &str {
        self.find(key).unwrap_or_default()
    }

    /// Refuses an argument. `accepted` completes "KEY must be".
    pub fn error(&self, key: &str, accepted: impl Display) -> SpecError {
        match self.find(key) {
            Some(text) => SpecError(format!("{}: {key} must be {accepted}, not {text:?}", self.owner)),
            None => SpecError(format!("{} does not declare the parameter {key:?}", self.owner)),
        }
    }

    fn within<N: FromStr + PartialOrd + Display>(
        &self,
        key: &str,
        kind: &str,
        range: RangeInclusive<N>,
    ) -> Result<N, SpecError> {
        let number = self.text(key).parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| self.error(key, format_args!("{kind} from {} to {}", range.start(), range.end())))
    }

    /// A number within `range`.
    pub fn number(&self, key: &str, range: RangeInclusive<f64>) -> Result<f64, SpecError> {
        self.within(key, "a number", range)
    }

    /// A whole number within `range`.
    pub fn integer(&self, key: &str, range: RangeInclusive<u64>) -> Result<u64, SpecError> {
        self.within(key, "a whole number", range)
    }

    /// The value that goes with the word that was given.
    pub fn choice<T: Copy>(&self, key: &str, options: &[(&str, T)]) -> Result<T, SpecError> {
        let found = options.iter().find(|(name, _)| *name == self.text(key)).map(|(_, value)| *value);
        found.ok_or_else(|| self.error(key, format_args!("one of {}", list(options.iter().map(|option| option.0)))))
    }
}

/// Lets a spec with a `text` field print, compare and default as that text.
macro_rules! known_by_text {
    ($spec:ty, $default:literal) => {
        impl std::fmt::Display for $spec {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&self.text)
            }
        }

        impl std::fmt::Debug for $spec {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(&self.text, f)
            }
        }

        impl PartialEq for $spec {
            fn eq(&self, other: &Self) -> bool {
                self.text == other.text
            }
        }

        impl Default for $spec {
            fn default() -> Self {
                $default.parse().expect("the default is in the table")
            }
        }
    };
}
pub(crate) use known_by_text;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::policy::{AdmissionSpec, ReplacementSpec};
    use crate::strategy::StrategySpec;

    #[test]
    fn errors_give_the_accepted_values() {
        for (text, expected) in [
            ("lcx", "unknown admission policy \"lcx\"; use one of: lce, never, "),
            ("fix(p=2)", "fix: p must be a number from 0 to 1, not \"2\""),
            ("fix(p=nan)", "fix: p must be a number from 0 to 1"),
            ("fix(q=1)", "fix has no parameter \"q\"; it takes p"),
            ("lce(p=1)", "it takes none"),
            ("fix(p=1, p=0)", "p is given twice"),
            ("fix(p=0,5)", "write decimals with a point"),
            ("lcd * ", "is not of the form"),
            ("ideal-coa", "only the simulator can run"),
        ] {
            let error = text.parse::<AdmissionSpec>().unwrap_err().to_string();
            assert!(error.contains(expected), "{text}: {error}");
        }
    }

    #[test]
    fn case_and_spaces_do_not_matter_and_the_text_is_kept() {
        let text = "CoA*Fix( P = 0.5 )";
        assert_eq!(text.parse::<AdmissionSpec>().unwrap().to_string(), text);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_text_gives_a_spec_or_a_message(text in "(fix|coa|lru|spr|kappa|p|[()=,* .0-9é-]){0,12}") {
            let errors = [
                text.parse::<AdmissionSpec>().err(),
                text.parse::<ReplacementSpec>().err(),
                text.parse::<StrategySpec>().err(),
            ];
            prop_assert!(errors.iter().flatten().count() >= 2);
        }
    }
}
