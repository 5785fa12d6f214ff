//! ndn-cxx's validator rules: which keys may sign which names.

use super::pattern::{Expansion, MAX_COMPONENTS};
use super::signed::{DIGEST_IDENTITY, PacketKind};
use super::{Pattern, Refusal, Signed};
use crate::text::FileError;
use crate::text::info::Entry;
use crate::wire::control::signature_type;
use crate::wire::{Component, Name, NameBuf};

/// The words of `sig-type`. ndn-cxx has none for Ed25519.
const SIGNATURE_TYPES: [(&str, u64); 4] = [
    ("ecdsa-sha256", signature_type::ECDSA),
    ("rsa-sha256", signature_type::RSA),
    ("sha256", signature_type::DIGEST),
    ("ed25519", signature_type::ED25519),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    id: String,
    kind: PacketKind,
    /// Any one makes the rule apply. With none, it always does.
    filters: Vec<NameTest>,
    /// Any one lets the packet pass.
    checkers: Vec<Checker>,
}

#[derive(Clone, Debug, PartialEq)]
enum NameTest {
    Related(NameBuf, Relation),
    Matches(Pattern),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Relation {
    Equal,
    Prefix,
    StrictPrefix,
}

#[derive(Clone, Debug, PartialEq)]
struct Checker {
    signature_type: u64,
    signer: SignerTest,
}

#[derive(Clone, Debug, PartialEq)]
enum SignerTest {
    Any,
    /// The signer's identity is a prefix of the packet's name.
    Hierarchical,
    /// A relation tests the signer's identity, and a pattern its whole KeyLocator.
    Locator(NameTest),
    HyperRelation {
        key: Box<(Pattern, Expansion)>,
        relation: Relation,
        packet: Box<(Pattern, Expansion)>,
    },
}

/// Judges the names and the kind of signature, by the first rule that applies. It verifies nothing.
pub(super) fn check(rules: &[Rule], signed: &Signed<'_>) -> Result<(), Refusal> {
    let name = signed.name();
    let locator = signed.locator().ok_or(Refusal::NoKey)?;
    // A name too long for patterns must not slip past a filter to a laxer rule.
    if name.len().max(locator.len()) > MAX_COMPONENTS {
        return Err(Refusal::NameTooLong);
    }
    let rule = rules.iter().find(|rule| rule.applies(signed.kind, name)).ok_or(Refusal::NoRule)?;
    let mut checkers =
        rule.checkers.iter().filter(|checker| checker.signature_type == signed.signature_type).peekable();
    if checkers.peek().is_none() {
        let kind = SIGNATURE_TYPES.iter().find(|row| row.1 == signed.signature_type).map_or("unknown", |row| row.0);
        let kind = if signed.is_digest() { "sha256: a digest, made without a key" } else { kind };
        return Err(Refusal::SignatureType { rule: rule.id.clone(), kind });
    }
    if checkers.any(|checker| checker.signer.passes(name, locator)) {
        return Ok(());
    }
    Err(Refusal::Signer { rule: rule.id.clone(), key: locator.to_buf() })
}

impl Rule {
    /// Any kind of key may sign Data under its own identity.
    pub(super) fn hierarchical() -> Self {
        let checker = |signature_type| Checker { signature_type, signer: SignerTest::Hierarchical };
        let checkers = [signature_type::ECDSA, signature_type::RSA, signature_type::ED25519].map(checker).into();
        Self { id: "hierarchical".into(), kind: PacketKind::Data, filters: Vec::new(), checkers }
    }

    pub(super) fn is_for_interests(&self) -> bool {
        self.kind == PacketKind::Interest
    }

    /// Whether a digest, which anyone can make, may be enough.
    pub(super) fn takes_digests(&self) -> bool {
        self.checkers.iter().any(|checker| checker.signature_type == signature_type::DIGEST)
    }

    fn applies(&self, kind: PacketKind, name: Name<'_>) -> bool {
        self.kind == kind && (self.filters.is_empty() || self.filters.iter().any(|filter| filter.passes(name)))
    }

    /// Reads a `rule` section.
    pub(super) fn parse(entry: &Entry) -> Result<Self, FileError> {
        let fields = Fields::of(entry, &["id", "for", "filter", "checker"])?;
        let kind = fields.choice("for", &[("data", PacketKind::Data), ("interest", PacketKind::Interest)])?;
        let filters = fields.all("filter").map(|filter| NameTest::parse(Fields::of(filter, &NameTest::KEYS)?));
        let checkers: Vec<_> = fields.all("checker").map(Checker::parse).collect::<Result<_, _>>()?;
        if checkers.is_empty() {
            return Err(entry.fault("missing section `checker`"));
        }
        let id = crate::text::printable(&fields.required("id")?.parsed::<String>()?);
        Ok(Self { id, kind, filters: filters.collect::<Result<_, _>>()?, checkers })
    }
}

impl NameTest {
    const KEYS: [&str; 4] = ["type", "name", "relation", "regex"];

    fn passes(&self, name: Name<'_>) -> bool {
        match self {
            Self::Related(given, relation) => relation.holds(given.as_name(), name),
            Self::Matches(pattern) => pattern.matches(name),
        }
    }

    fn parse(fields: Fields<'_>) -> Result<Self, FileError> {
        fields.choice("type", &[("name", ())])?;
        match fields.optional("regex")? {
            Some(regex) => Fields::of(fields.0, &["type", "regex"]).and_then(|_| regex.parsed().map(Self::Matches)),
            None => Ok(Self::Related(fields.required("name")?.parsed()?, fields.choice("relation", &Relation::WORDS)?)),
        }
    }
}

impl Relation {
    const WORDS: [(&str, Self); 3] =
        [("equal", Self::Equal), ("is-prefix-of", Self::Prefix), ("is-strict-prefix-of", Self::StrictPrefix)];

    fn holds(self, left: Name<'_>, right: Name<'_>) -> bool {
        match self {
            Self::Equal => left == right,
            Self::Prefix => right.starts_with(left),
            Self::StrictPrefix => right.starts_with(left) && left != right,
        }
    }
}

impl Checker {
    fn parse(entry: &Entry) -> Result<Self, FileError> {
        let fields = Fields::of(entry, &["type", "sig-type", "key-locator"])?;
        let is_hierarchical = fields.choice("type", &[("hierarchical", true), ("customized", false)])?;
        let signature_type = match fields.optional("sig-type")? {
            Some(_) => fields.choice("sig-type", &SIGNATURE_TYPES)?,
            None => signature_type::ECDSA,
        };
        let signer = match (is_hierarchical, fields.optional("key-locator")?) {
            (true, None) => SignerTest::Hierarchical,
            (true, Some(locator)) => return Err(locator.fault("only a checker of type `customized` takes this")),
            (false, None) if signature_type == signature_type::DIGEST => SignerTest::Any,
            (false, _) => SignerTest::parse(fields.required("key-locator")?)?,
        };
        Ok(Self { signature_type, signer })
    }
}

impl SignerTest {
    fn passes(&self, name: Name<'_>, locator: Name<'_>) -> bool {
        match self {
            Self::Any => true,
            Self::Hierarchical => identity(locator).is_some_and(|identity| name.starts_with(identity)),
            Self::Locator(test @ NameTest::Matches(_)) => test.passes(locator),
            Self::Locator(test) if locator == DIGEST_IDENTITY => test.passes(locator),
            Self::Locator(test) => identity(locator).is_some_and(|identity| test.passes(identity)),
            Self::HyperRelation { key, relation, packet } => {
                let expanded = key.0.expand(locator, &key.1).zip(packet.0.expand(name, &packet.1));
                expanded.is_some_and(|(key, packet)| relation.holds(key.as_name(), packet.as_name()))
            }
        }
    }

    fn parse(entry: &Entry) -> Result<Self, FileError> {
        let fields = Fields::of(entry, &["type", "name", "relation", "regex", "hyper-relation"])?;
        let Some(hyper) = fields.optional("hyper-relation")? else { return NameTest::parse(fields).map(Self::Locator) };
        Fields::of(entry, &["type", "hyper-relation"])?.choice("type", &[("name", ())])?;
        let fields = Fields::of(hyper, &["k-regex", "k-expand", "h-relation", "p-regex", "p-expand"])?;
        let side = |regex, expand| {
            let pattern: Pattern = fields.required(regex)?.parsed()?;
            let expansion = fields.required(expand)?.read(|text| pattern.expansion(text))?;
            Ok::<_, FileError>(Box::new((pattern, expansion)))
        };
        Ok(Self::HyperRelation {
            key: side("k-regex", "k-expand")?,
            relation: fields.choice("h-relation", &Relation::WORDS)?,
            packet: side("p-regex", "p-expand")?,
        })
    }
}

/// What comes before the last `KEY` that is followed by one to three components.
fn identity(locator: Name<'_>) -> Option<Name<'_>> {
    let length = locator.len();
    let mut candidates = (length.saturating_sub(4)..length.saturating_sub(1)).rev();
    candidates.find(|at| locator.get(*at) == Some(Component::generic("KEY"))).map(|at| locator.prefix(at))
}

/// A section whose keys are all known. Unlike elsewhere in `nfd.conf`, a repeated key is an error: it could be meant to
/// restrict.
#[derive(Clone, Copy)]
pub(super) struct Fields<'a>(&'a Entry);

impl<'a> Fields<'a> {
    pub fn of(entry: &'a Entry, keys: &[&str]) -> Result<Self, FileError> {
        match entry.block()?.iter().find(|child| !keys.contains(&&*child.word())) {
            Some(child) => Err(child.fault(format!("unexpected key, expected one of `{}`", keys.join("`, `")))),
            None => Ok(Self(entry)),
        }
    }

    fn all(self, key: &str) -> impl Iterator<Item = &'a Entry> {
        self.0.children.iter().filter(move |child| child.key.eq_ignore_ascii_case(key))
    }

    pub fn optional(self, key: &str) -> Result<Option<&'a Entry>, FileError> {
        match self.all(key).nth(1) {
            Some(second) => Err(second.fault("this key is given twice")),
            None => Ok(self.all(key).next()),
        }
    }

    pub fn required(self, key: &str) -> Result<&'a Entry, FileError> {
        self.optional(key)?.ok_or_else(|| self.0.fault(format!("missing key `{key}`")))
    }

    pub fn choice<T: Copy>(self, key: &str, choices: &[(&str, T)]) -> Result<T, FileError> {
        self.required(key)?.read(|text| {
            let chosen = choices.iter().find(|(word, _)| text.eq_ignore_ascii_case(word));
            let words = || choices.iter().map(|(word, _)| *word).collect::<Vec<_>>().join("`, `");
            chosen.map(|(_, value)| *value).ok_or_else(|| format!("expected one of `{}`, not `{text}`", words()))
        })
    }
}
