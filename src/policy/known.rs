//! The policies or strategies of one kind that this process knows: the built-in ones, and those that it has added.

use parking_lot::RwLock;

use super::spec::{
    ADMISSION_ORACLES, Choice, Descriptor, REPLACEMENT_ORACLES, STRATEGY_ORACLES, SpecError, Term, list,
};
use super::{admission, replacement};
use crate::strategy;

/// It only grows, so text that once named a policy always names that one.
pub(crate) struct Known<T: 'static> {
    kind: &'static str,
    built_in: &'static [Descriptor<T>],
    added: RwLock<Vec<Descriptor<T>>>,
}

fn is_oracle(name: &str) -> bool {
    ADMISSION_ORACLES.iter().chain(REPLACEMENT_ORACLES).chain(STRATEGY_ORACLES).any(|oracle| oracle.0 == name)
}

/// Which kind has a policy or an oracle of this name.
fn kind_of(name: &str) -> Option<&'static str> {
    admission::KNOWN
        .kind_if_named(name, ADMISSION_ORACLES)
        .or_else(|| replacement::KNOWN.kind_if_named(name, REPLACEMENT_ORACLES))
        .or_else(|| strategy::KNOWN.kind_if_named(name, STRATEGY_ORACLES))
}

/// Whether users can write it: their text is put in lower case, and `_` in a name is read as `-`.
fn is_word(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

impl<T> Known<T> {
    /// `kind` is what messages call one of them.
    pub const fn new(kind: &'static str, built_in: &'static [Descriptor<T>]) -> Self {
        Self { kind, built_in, added: RwLock::new(Vec::new()) }
    }

    pub fn all(&self) -> Vec<Descriptor<T>> {
        self.built_in.iter().chain(self.added.read().iter()).copied().collect()
    }

    pub fn find(&self, name: &str) -> Option<Descriptor<T>> {
        self.built_in.iter().chain(self.added.read().iter()).find(|descriptor| descriptor.name == name).copied()
    }

    fn kind_if_named(&self, name: &str, oracles: &[(&str, &str)]) -> Option<&'static str> {
        (self.find(name).is_some() || oracles.iter().any(|oracle| oracle.0 == name)).then_some(self.kind)
    }

    /// Finds the term's descriptor, and checks its arguments.
    pub fn resolve(&self, term: Term) -> Result<Choice<T>, SpecError> {
        let name = term.name;
        if let Some(descriptor) = self.find(&name) {
            return descriptor.with_arguments(term.arguments);
        }
        let fault = match kind_of(&name) {
            Some(kind) if kind != self.kind => {
                let article = if kind.starts_with('a') { "an" } else { "a" };
                format!("unknown {} {name:?}, which is {article} {kind}", self.kind)
            }
            Some(_) => format!("{name:?} is an oracle, which only the simulator can run"),
            None => format!("unknown {} {name:?}", self.kind),
        };
        Err(SpecError(format!("{fault}; use one of: {}", list(self.all().iter().map(|descriptor| descriptor.name)))))
    }

    /// Those of `descriptors` that are not known yet, if all of them can be added.
    pub fn check_new(&self, descriptors: &[Descriptor<T>]) -> Result<Vec<Descriptor<T>>, SpecError> {
        let mut new: Vec<Descriptor<T>> = Vec::new();
        for descriptor in descriptors {
            let name = descriptor.name;
            let refuse = |cause: &str| Err(SpecError(format!("cannot add the {} {name:?}: {cause}", self.kind)));
            let namesake = self.find(name).or_else(|| new.iter().find(|other| other.name == name).copied());
            if namesake.is_some_and(|known| std::ptr::fn_addr_eq(known.build, descriptor.build)) {
                continue;
            }
            if namesake.is_some() || is_oracle(name) {
                return refuse("the name is taken");
            }
            if !is_word(name)
                || !descriptor.parameters.iter().all(|parameter| is_word(&parameter.name.replace('_', "-")))
            {
                return refuse("write its name and its parameters' names with a to z, digits and hyphens");
            }
            if let Err(error) = descriptor.with_arguments(Vec::new()) {
                return refuse(&format!("it does not accept its own defaults: {error}"));
            }
            new.push(*descriptor);
        }
        Ok(new)
    }

    /// `descriptors` must come from [`check_new`](Self::check_new).
    pub fn extend(&self, descriptors: Vec<Descriptor<T>>) {
        self.added.write().extend(descriptors);
    }
}
