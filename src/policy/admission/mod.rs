//! Admission: whether passing Data is kept.

mod btw;
mod coa;
mod delays;
mod density;
mod fix;
mod lac;
mod lac_plus;
mod lcd;
mod lce;
mod miss_cost;
mod never;
mod offer;
mod probcache;
mod probcache_plus;
mod two_lru;
mod wave;
mod worth;

use std::str::FromStr;
use std::sync::Arc;

pub use offer::{Offer, Request, Victim};

use super::known::Known;
use super::spec::{Descriptor, Parameter, Params, SpecError, check_length, known_by_text};
use super::{Pricing, ReplacementSpec};
use crate::table::hash_object;
use crate::wire::Name;

pub(crate) static KNOWN: Known<Factory> = Known::new("admission policy", TABLE);

pub(crate) const TABLE: &[Descriptor<Factory>] = &[
    lce::DESCRIPTOR,
    never::DESCRIPTOR,
    fix::DESCRIPTOR,
    lcd::DESCRIPTOR,
    probcache::DESCRIPTOR,
    probcache_plus::DESCRIPTOR,
    btw::DESCRIPTOR,
    wave::DESCRIPTOR,
    two_lru::DESCRIPTOR,
    coa::DESCRIPTOR,
    lac::DESCRIPTOR,
    lac_plus::DESCRIPTOR,
    worth::DESCRIPTOR,
    density::DESCRIPTOR,
];

/// The bound of a policy that keeps something for each object.
const OBJECTS: Parameter =
    Parameter { name: "objects", default: "32768", help: "how many recent objects to keep track of" };

/// An entry for an object takes up to 128 bytes, so their table takes at most an eighth of a capacity in bytes.
const CACHE_BYTES_PER_OBJECT: u64 = 1024;

fn objects(params: &Params) -> Result<usize, SpecError> {
    Ok(params.integer(OBJECTS.name, 1..=1 << 24)? as usize)
}

/// One term of an admission policy, for one shard of one cache.
pub trait Admission: Send {
    /// How much this Data deserves a place. The weights of all terms are multiplied, and the product is the
    /// probability of keeping it, so a weight may exceed 1.
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64;

    /// Whether to call [`on_interest`](Self::on_interest). Asked once.
    fn watches_interests(&self) -> bool {
        false
    }

    /// Hears of every Interest for a name in this shard, hit or miss.
    fn on_interest(&mut self, _request: &mut Request<'_>) {}

    /// Whether offers should name their [`victim`](Offer::victim). Asked once.
    fn contests(&self) -> bool {
        false
    }

    /// A hint that a name with this hash comes soon. Given only to terms that watch Interests.
    fn prefetch(&self, _hash: u64) {}

    /// The bytes of its tables, which count against a capacity in bytes. It is asked often, so must be quick.
    fn memory(&self) -> usize {
        0
    }
}

/// The shard that an instance serves.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Site {
    /// How many packets it holds when full: at least 1, and an estimate if the capacity is in bytes.
    pub slots: usize,
    /// How many shards the cache has.
    pub shards: usize,
    /// The key of the name hash.
    pub(crate) seed: u64,
    /// The whole cache's capacity, if that is in bytes.
    pub(crate) cache_bytes: Option<u64>,
}

impl Site {
    /// A key for the object that a name is a chunk of: the hash of the name less any segment number.
    #[inline]
    pub fn object_key(&self, name: Name<'_>) -> u64 {
        hash_object(name, self.seed).0
    }

    /// How many of `wanted` objects a table of all shards may hold, so that it leaves a small cache its room.
    fn affordable_objects(&self, wanted: usize) -> usize {
        self.cache_bytes.map_or(wanted, |bytes| wanted.min((bytes / CACHE_BYTES_PER_OBJECT).max(1) as usize))
    }
}

/// [`Site`] under a plainer name.
pub type ShardInfo = Site;

type Make = dyn Fn(&Site) -> Box<dyn Admission> + Send + Sync;

/// Makes one router's instances of an admission policy. State that its shards share lives in the closure.
#[derive(Clone)]
pub struct Factory {
    make: Arc<Make>,
    pricing: Option<Pricing>,
    replacement: Option<&'static str>,
}

impl Factory {
    /// `make` is called for each shard.
    pub fn new<A: Admission + 'static>(make: impl Fn(&Site) -> A + Send + Sync + 'static) -> Self {
        Self { make: Arc::new(move |site| Box::new(make(site))), pricing: None, replacement: None }
    }

    /// Also sets how this router's border faces turn prices into cost tags.
    pub(crate) fn with_pricing(self, pricing: Pricing) -> Self {
        Self { pricing: Some(pricing), ..self }
    }

    /// Also puts the replacement policy of this name in the place of the one that is configured.
    #[must_use]
    pub fn with_replacement(self, name: &'static str) -> Self {
        Self { replacement: Some(name), ..self }
    }
}

/// An admission policy as users write it, such as `coa * fix(p=0.01)`. The default is `lce`.
#[derive(Clone)]
pub struct AdmissionSpec {
    text: String,
    terms: Vec<Arc<dyn Fn() -> Factory + Send + Sync>>,
}

known_by_text!(AdmissionSpec, "lce");

impl FromStr for AdmissionSpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        check_length(text)?;
        let mut spec = Self { text: text.trim().to_owned(), terms: Vec::new() };
        for term in text.split('*') {
            let choice = KNOWN.resolve(term.parse()?)?;
            if let Some(replacement) = choice.build().replacement {
                replacement.parse::<ReplacementSpec>()?;
            }
            spec.terms.push(Arc::new(move || choice.build()));
        }
        Ok(spec)
    }
}

impl AdmissionSpec {
    /// A policy of your own, which prints as `name`. `make` is called for each shard.
    pub fn custom<A: Admission + 'static>(name: &str, make: impl Fn(&Site) -> A + Send + Sync + 'static) -> Self {
        let factory = Factory::new(make);
        Self { text: name.to_owned(), terms: vec![Arc::new(move || factory.clone())] }
    }

    /// The product of two policies.
    #[must_use]
    pub fn times(mut self, other: Self) -> Self {
        self.text = format!("{self} * {other}");
        self.terms.extend(other.terms);
        self
    }

    pub(crate) fn pricing(&self) -> Pricing {
        self.terms.iter().find_map(|term| term().pricing).unwrap_or_default()
    }

    /// The replacement policy that some term brings with it.
    pub(crate) fn own_replacement(&self) -> Option<ReplacementSpec> {
        self.terms.iter().find_map(|term| term().replacement)?.parse().ok()
    }

    /// Whether it needs to see victims, or brings its own replacement policy.
    pub(crate) fn depends_on_replacement(&self) -> bool {
        let site = Site { slots: 1, shards: 1, seed: 0, cache_bytes: None };
        self.own_replacement().is_some() || self.instances([site].into_iter()).iter().any(|chain| chain.contests)
    }

    /// One router's instances, one for each site.
    pub(crate) fn instances(&self, sites: impl Iterator<Item = Site>) -> Vec<AdmissionChain> {
        let factories: Vec<Factory> = self.terms.iter().map(|term| term()).collect();
        sites.map(|site| AdmissionChain::new(factories.iter().map(|factory| (factory.make)(&site)).collect())).collect()
    }
}

/// The terms of one shard's policy.
pub(crate) struct AdmissionChain {
    terms: Vec<Box<dyn Admission>>,
    pub watches_interests: bool,
    pub contests: bool,
}

impl AdmissionChain {
    fn new(terms: Vec<Box<dyn Admission>>) -> Self {
        let watches_interests = terms.iter().any(|term| term.watches_interests());
        Self { watches_interests, contests: terms.iter().any(|term| term.contests()), terms }
    }

    /// Every term sees every offer, since some learn from them.
    #[inline(always)]
    pub fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        match &mut self.terms[..] {
            [only] => only.weight(offer),
            terms => terms.iter_mut().map(|term| term.weight(offer)).product(),
        }
    }

    #[inline]
    pub fn on_interest(&mut self, request: &mut Request<'_>) {
        for term in &mut self.terms {
            term.on_interest(request);
        }
    }

    pub fn memory(&self) -> usize {
        self.terms.iter().map(|term| term.memory()).sum()
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        if self.watches_interests {
            for term in &self.terms {
                term.prefetch(hash);
            }
        }
    }
}
