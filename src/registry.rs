//! Policies and strategies that a program adds to the built-in ones.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::policy::{Descriptor, Factory, Replacement, SpecError, admission, replacement};
use crate::strategy::{self, Strategy};

/// Keeps two threads from adding different things under one name.
static INSTALLING: Mutex<()> = Mutex::new(());

/// Policies and strategies of your own, by name.
///
/// Once it is [installed](Self::install), its names work wherever the built-in ones do in this process: in configs,
/// management commands, scenarios, reports, testbeds and `str::parse`.
///
/// ```
/// use namefwd::Registry;
/// use namefwd::policy::{Admission, AdmissionSpec, Descriptor, Factory, Offer};
///
/// struct EdgeOnly;
///
/// impl Admission for EdgeOnly {
///     fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
///         f64::from(offer.position_on_path() == offer.caches_on_path())
///     }
/// }
///
/// let edge_only = Descriptor {
///     name: "edge-only",
///     summary: "Keep Data only in the cache next to its client",
///     parameters: &[],
///     build: |_| Ok(Factory::new(|_| EdgeOnly)),
/// };
/// Registry::new().admission(edge_only).install()?;
/// "edge-only * fix(p=0.1)".parse::<AdmissionSpec>()?;
/// # Ok::<(), namefwd::policy::SpecError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a registry does nothing until it is installed"]
pub struct Registry {
    admissions: Vec<Descriptor<Factory>>,
    replacements: Vec<Descriptor<Box<dyn Replacement>>>,
    strategies: Vec<Descriptor<Arc<dyn Strategy>>>,
}

impl Registry {
    /// A registry that adds nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an admission policy. Its `build` is called for each router, and the [`Factory`] for each shard.
    pub fn admission(mut self, descriptor: Descriptor<Factory>) -> Self {
        self.admissions.push(descriptor);
        self
    }

    /// Adds a replacement policy. Its `build` is called for each shard.
    pub fn replacement(mut self, descriptor: Descriptor<Box<dyn Replacement>>) -> Self {
        self.replacements.push(descriptor);
        self
    }

    /// Adds a strategy. Its `build` is called for each prefix that it is chosen for.
    pub fn strategy(mut self, descriptor: Descriptor<Arc<dyn Strategy>>) -> Self {
        self.strategies.push(descriptor);
        self
    }

    /// Makes its names known for the rest of the process. Do this before a config or scenario is read.
    ///
    /// It fails, and adds nothing, if a name is taken or cannot be written, or if a descriptor refuses its own defaults.
    /// Installing the same registry again changes nothing.
    pub fn install(&self) -> Result<(), SpecError> {
        let _installing = INSTALLING.lock();
        let admissions = admission::KNOWN.check_new(&self.admissions)?;
        let replacements = replacement::KNOWN.check_new(&self.replacements)?;
        let strategies = strategy::KNOWN.check_new(&self.strategies)?;
        replacement::KNOWN.extend(replacements);
        admission::KNOWN.extend(admissions);
        strategy::KNOWN.extend(strategies);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::{AdmissionSpec, Parameter, ReplacementSpec};
    use crate::strategy::StrategySpec;

    fn renamed<T>(descriptor: Descriptor<T>, name: &'static str) -> Descriptor<T> {
        Descriptor { name, ..descriptor }
    }

    #[test]
    fn installed_names_parse_with_their_parameters_and_may_be_installed_again() {
        let registry = Registry::new()
            .admission(renamed(admission::KNOWN.find("fix").unwrap(), "my-fix"))
            .replacement(renamed(replacement::KNOWN.find("fifo").unwrap(), "my-fifo"))
            .strategy(renamed(strategy::KNOWN.find("nrr").unwrap(), "my-nrr"));
        assert!("my-fix".parse::<AdmissionSpec>().is_err());
        assert_eq!([registry.install(), registry.install()], [Ok(()), Ok(())]);
        assert!("lcd * My_Fix(p=0.5)".parse::<AdmissionSpec>().is_ok() && "my-fifo".parse::<ReplacementSpec>().is_ok());
        assert!("my-fix(p=2)".parse::<AdmissionSpec>().unwrap_err().to_string().starts_with("my-fix: p must be"));
        assert_eq!("nope".parse::<AdmissionSpec>().unwrap_err().to_string().matches("my-fix").count(), 1);
        let spec: StrategySpec = "my-nrr(radius=2)".parse().unwrap();
        assert_eq!(StrategySpec::from_nfd_name(spec.nfd_name().as_name()), Ok(spec));
    }

    #[test]
    fn a_faulty_registry_adds_nothing() {
        let fix = admission::KNOWN.find("fix").unwrap();
        let bad_default = &[Parameter { name: "p", default: "2", help: "" }];
        for (descriptor, expected) in [
            (renamed(fix, "lce"), "the name is taken"),
            (renamed(fix, "optimum"), "the name is taken"),
            (renamed(fix, "My Fix"), "a to z"),
            (Descriptor { name: "bad-default", parameters: bad_default, ..fix }, "its own defaults"),
            (Descriptor { name: "undeclared", parameters: &[], ..fix }, "does not declare the parameter \"p\""),
        ] {
            let error = Registry::new().admission(renamed(fix, "sound")).admission(descriptor).install().unwrap_err();
            assert!(error.to_string().contains(expected), "{error}");
        }
        assert!("sound".parse::<AdmissionSpec>().is_err());
    }
}
