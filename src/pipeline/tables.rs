//! What workers read without a lock: faces, routes, strategy choices and rules.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Rules, Tracer};
use crate::policy::Pricing;
use crate::strategy::{RibClient, Strategy, StrategySpec};
use crate::table::{FaceId, FaceInfo, Faces, MAX_DEPTH, NextHop, NextHops, PrefixMap};
use crate::wire::Name;

/// The names that a router's config gives to faces.
pub type FaceNames = Arc<Mutex<HashMap<FaceId, String>>>;

#[derive(Clone)]
pub(super) struct StrategyChoice {
    spec: Arc<StrategySpec>,
    pub strategy: Arc<dyn Strategy>,
}

/// One version of the tables. [`Control::update`](super::Control::update) makes the next, which shares all that
/// it leaves unchanged.
#[derive(Clone)]
pub struct Tables {
    /// Rises with each update.
    pub(super) version: u64,
    pub(super) faces: Faces,
    pub(super) fib: PrefixMap<NextHops>,
    pub(super) strategies: PrefixMap<StrategyChoice>,
    pub(crate) rules: Rules,
    /// All versions share them. Forwarding never reads them.
    pub(crate) face_names: FaceNames,
    pub(crate) tracer: Option<Arc<dyn Tracer>>,
    pub(crate) rib_client: Option<Arc<dyn RibClient>>,
    pub(crate) cache_verifier: Option<Arc<dyn super::CacheVerifier>>,
    /// Whether the cache has any capacity, and so counts in the tags.
    pub(super) is_cache: bool,
    /// Rises whenever a route gains a next hop.
    pub(super) hops_gained: u64,
    pricing: Pricing,
    border_links: Vec<(f64, f64)>,
}

impl Tables {
    /// The most components that a route's or a strategy's prefix may have.
    pub const MAX_PREFIX_DEPTH: usize = MAX_DEPTH;

    pub(super) fn new(seed: u64, workers: usize) -> Self {
        Self {
            version: 0,
            faces: Faces::new(workers),
            fib: PrefixMap::new(seed),
            strategies: PrefixMap::new(seed),
            rules: Rules::default(),
            face_names: FaceNames::default(),
            tracer: None,
            rib_client: None,
            cache_verifier: None,
            is_cache: false,
            hops_gained: 0,
            pricing: Pricing::default(),
            border_links: Vec::new(),
        }
    }

    /// The face with this id.
    pub fn face(&self, id: FaceId) -> Option<FaceInfo> {
        self.faces.get(id).map(|face| face.info)
    }

    /// Adds a face, or changes one and keeps its counters.
    pub fn set_face(&mut self, id: FaceId, info: FaceInfo) {
        let was_border = self.is_border(id);
        self.faces.set(id, info, None);
        if was_border || info.price.is_some() {
            self.reprice();
        }
    }

    /// Removes a face. Next hops and PIT records that name it no longer have any effect.
    pub fn remove_face(&mut self, id: FaceId) {
        let was_border = self.is_border(id);
        self.faces.remove(id);
        if was_border {
            self.reprice();
        }
    }

    fn is_border(&self, id: FaceId) -> bool {
        self.face(id).is_some_and(|info| info.price.is_some())
    }

    /// Gives the (price, share) of every border link of a domain that has several border routers. With none
    /// given, this router's own border faces are all that there are.
    pub fn set_border_links(&mut self, links: &[(f64, f64)]) {
        self.border_links = links.to_vec();
        self.reprice();
    }

    pub(super) fn set_pricing(&mut self, pricing: Pricing) {
        self.pricing = pricing;
        self.reprice();
    }

    fn reprice(&mut self) {
        let borders: Vec<_> =
            self.faces.iter().filter_map(|face| Some((face.id, face.info, face.info.price?))).collect();
        let own: Vec<_> = borders.iter().map(|(_, info, price)| (*price, info.share)).collect();
        let links = if self.border_links.is_empty() { &own } else { &self.border_links };
        for (id, info, price) in borders {
            self.faces.set(id, info, Some(self.pricing.weight(price, links)));
        }
    }

    /// The next hops of exactly this prefix, cheapest first.
    pub fn next_hops(&self, prefix: Name<'_>) -> &[NextHop] {
        self.fib.get(prefix).map_or(&[], |route| &route.value)
    }

    /// The longest prefix of `name` that has a route, and its next hops.
    pub fn route_for(&self, name: Name<'_>) -> Option<(Name<'_>, &[NextHop])> {
        self.fib.longest_match(name).map(|route| (route.prefix(), &route.value[..]))
    }

    /// Replaces a prefix's next hops, which should name different faces; none removes the route.
    /// Returns `false`, and changes nothing, if the prefix is too long.
    pub fn set_route(&mut self, prefix: Name<'_>, hops: &[NextHop]) -> bool {
        if hops.is_empty() {
            self.fib.remove(prefix);
            return true;
        }
        let mut old_faces: smallvec::SmallVec<[FaceId; 4]> =
            self.next_hops(prefix).iter().map(|hop| hop.face).collect();
        old_faces.sort_unstable();
        let gains = hops.len() > old_faces.len() || hops.iter().any(|hop| old_faces.binary_search(&hop.face).is_err());
        self.hops_gained += u64::from(gains);
        let mut hops = smallvec::SmallVec::<[NextHop; 4]>::from_slice(hops);
        hops.sort_by_key(|hop| hop.cost);
        self.fib.insert(prefix, NextHops::new(&hops))
    }

    /// Every route, in no particular order.
    pub fn routes(&self) -> impl Iterator<Item = (Name<'_>, &[NextHop])> {
        self.fib.iter().map(|route| (route.prefix(), &route.value[..]))
    }

    /// How many prefixes have a route.
    pub fn route_count(&self) -> usize {
        self.fib.len()
    }

    /// Chooses the strategy for a prefix. It starts afresh. Returns `false` if the prefix is too long.
    pub fn set_strategy(&mut self, prefix: Name<'_>, spec: &StrategySpec) -> bool {
        self.strategies.insert(prefix, StrategyChoice { spec: Arc::new(spec.clone()), strategy: spec.instance() })
    }

    /// Withdraws a prefix's choice. `/` always keeps one.
    pub fn unset_strategy(&mut self, prefix: Name<'_>) {
        if !prefix.is_empty() {
            self.strategies.remove(prefix);
        }
    }

    /// Every strategy choice, in no particular order.
    pub fn strategies(&self) -> impl Iterator<Item = (Name<'_>, &StrategySpec)> {
        self.strategies.iter().map(|choice| (choice.prefix(), &*choice.value.spec))
    }

    /// The strategy for a name, and how many of the name's bytes decided that, unless longer names may have another.
    #[inline]
    pub(super) fn strategy_for(&self, name: Name<'_>) -> (&dyn Strategy, Option<usize>) {
        let walk = self.strategies.walk(name);
        let choice = self.strategies.confirm(walk, name).expect("`/` always has a strategy");
        (&*choice.value.strategy, walk.deciding_len)
    }
}
