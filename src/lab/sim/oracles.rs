//! The policies that see more than a router can. They plug into the core as any other does.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::belady::Future;
use super::ranks::RankClasses;
use super::wiring::face_at;
use crate::lab::network::Network;
use crate::lab::policies::{self, AdmissionTerm};
use crate::lab::workload::{Catalog, Chunk};
use crate::policy::{Admission, AdmissionSpec, Offer, ReplacementSpec};
use crate::strategy::{Strategy, StrategyCx, StrategySpec};
use crate::table::FaceId;
use crate::wire::Name;

/// What the oracles know. Only the run's own thread uses it; it has locks because policies must be `Sync`.
pub(super) struct GlobalState {
    pub network: Network,
    pub prices: Vec<f64>,
    /// Only if some router uses `belady`.
    pub future: Option<Future>,
    /// With the present ranks.
    catalog: Mutex<Catalog>,
    /// The routers that hold each chunk, if any router uses `inrr`.
    holders: Mutex<HashMap<Chunk, SmallVec<[u32; 4]>>>,
    /// By router, its distance to every other.
    distances: Vec<OnceLock<Vec<u16>>>,
}

impl GlobalState {
    pub fn new(network: Network, future: Option<Future>) -> Arc<Self> {
        Arc::new(Self {
            prices: network.prices(),
            future,
            catalog: Mutex::new(network.catalog.clone()),
            holders: Mutex::default(),
            distances: vec![OnceLock::new(); network.graph.len()],
            network,
        })
    }

    pub fn set_epoch(&self, epoch: u64) {
        self.catalog.lock().set_epoch(epoch);
    }

    pub fn rank_class(&self, classes: &RankClasses, object: u64) -> usize {
        classes.class_of(object, &self.catalog.lock())
    }

    pub fn note_cache_change(&self, router: u32, name: Name<'_>, entered: bool) {
        let Some(chunk) = Chunk::from_name(name) else { return };
        match self.holders.lock().entry(chunk) {
            entry if entered => entry.or_default().push(router),
            Entry::Occupied(entry) if entry.get()[..] == [router] => {
                entry.remove();
            }
            Entry::Occupied(mut entry) => entry.get_mut().retain(|holder| *holder != router),
            Entry::Vacant(_) => {}
        }
    }

    fn distances_from(&self, router: usize) -> &[u16] {
        let measure = || self.network.graph.hops_from(router).into_iter().map(|hops| hops as u16).collect();
        self.distances[router].get_or_init(measure)
    }

    pub fn admission(self: &Arc<Self>, text: &str) -> AdmissionSpec {
        let ideal = |name, weighs_price| {
            let global = self.clone();
            AdmissionSpec::custom(name, move |_| Ideal { global: global.clone(), weighs_price })
        };
        let terms = policies::admission(text).expect("checked with the scenario").into_iter().map(|term| match term {
            AdmissionTerm::Real(spec) => spec,
            AdmissionTerm::IdealBlind => ideal("ideal-blind", false),
            AdmissionTerm::IdealCoa => ideal("ideal-coa", true),
            // It keeps what was placed in advance.
            AdmissionTerm::Optimum => "never".parse().expect("it is in the table"),
        });
        terms.reduce(AdmissionSpec::times).unwrap_or_default()
    }

    pub fn replacement(&self, text: &str) -> ReplacementSpec {
        match policies::replacement(text).expect("checked with the scenario") {
            policies::Replacement::Real(spec) => spec,
            policies::Replacement::Belady => {
                self.future.as_ref().expect("it is made if a router uses it").replacement()
            }
        }
    }

    pub fn strategy(self: &Arc<Self>, text: &str, router: usize) -> StrategySpec {
        match policies::strategy(text).expect("checked with the scenario") {
            policies::Strategy::Real(spec) => spec,
            policies::Strategy::Inrr => {
                let (global, spr) = (self.clone(), "spr".parse::<StrategySpec>().expect("it is in the table"));
                StrategySpec::custom("inrr", move || Nearest { global: global.clone(), router, spr: spr.instance() })
            }
        }
    }

    /// The `count` chunks with the highest rate times price, highest first.
    pub fn most_valuable(&self, count: usize) -> Vec<Chunk> {
        let catalog = &self.network.catalog;
        // Values are never negative, so their bits are in the same order.
        let mut best = BinaryHeap::<(Reverse<u64>, u64)>::new();
        for object in 0..catalog.len() {
            let least = best.peek().filter(|_| best.len() >= count).map(|(Reverse(bits), _)| f64::from_bits(*bits));
            if least.is_some_and(|least| least >= catalog.value_bound(object, &self.prices)) {
                break;
            }
            let value = catalog.weight_of(object) * self.prices[catalog.repository_of(object)];
            best.push((Reverse(value.to_bits()), object));
            if best.len() > count {
                best.pop();
            }
        }
        let chunks = |(_, object)| (0..catalog.chunks_of(object)).map(move |index| Chunk { object, index });
        best.into_sorted_vec().into_iter().flat_map(chunks).take(count).collect()
    }
}

/// `ideal-blind` and `ideal-coa`: keeps Data whose true rate, or rate times price, exceeds the victim's.
struct Ideal {
    global: Arc<GlobalState>,
    weighs_price: bool,
}

impl Admission for Ideal {
    fn weight(&mut self, offer: &mut Offer<'_>) -> f64 {
        let Some(victim) = offer.victim else { return 1.0 };
        let catalog = self.global.catalog.lock();
        let value = |name| {
            let object = Chunk::from_name(name)?.object;
            let price = if self.weighs_price { self.global.prices[catalog.repository_of(object)] } else { 1.0 };
            Some(catalog.weight_of(object) * price)
        };
        f64::from(value(offer.name) > value(victim.name))
    }

    fn contests(&self) -> bool {
        true
    }
}

/// `inrr`: each router sends an Interest one link towards the nearest copy that is no farther than
/// the repository. With no such copy, and for retransmissions, it is `spr`.
struct Nearest {
    global: Arc<GlobalState>,
    router: usize,
    spr: Arc<dyn Strategy>,
}

impl Nearest {
    fn towards_copy(&self, cx: &mut StrategyCx<'_>) -> Option<FaceId> {
        let (network, chunk) = (&self.global.network, Chunk::from_name(cx.name())?);
        let all_holders = self.global.holders.lock();
        let holders = all_holders.get(&chunk)?;
        let distances = self.global.distances_from(self.router);
        let limit = network.repositories[network.catalog.repository_of(chunk.object)].distance_from(self.router);
        let least = holders.iter().map(|&holder| distances[holder as usize]).min()?;
        if u32::from(least) > limit {
            return None;
        }
        let nearest = choose(holders.iter().filter(|&&holder| distances[holder as usize] == least).collect(), cx)?;
        let from_copy = self.global.distances_from(*nearest as usize);
        let neighbours = network.graph.neighbours(self.router).iter().enumerate();
        let faces = neighbours.filter(|(_, via)| from_copy[via.router] < least).map(|(port, _)| face_at(port));
        choose(faces.filter(|&face| cx.is_eligible(face)).collect(), cx)
    }
}

fn choose<T: Copy>(choices: SmallVec<[T; 16]>, cx: &mut StrategyCx<'_>) -> Option<T> {
    let index = if choices.len() > 1 { cx.random().below(choices.len()) } else { 0 };
    choices.get(index).copied()
}

impl Strategy for Nearest {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let towards_copy = if cx.is_pending_upstream() { None } else { self.towards_copy(cx) };
        match towards_copy {
            Some(face) => cx.forward(face),
            None => self.spr.after_receive_interest(cx),
        }
    }
}
