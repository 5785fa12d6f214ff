//! Strategies: where an Interest goes.
//!
//! A strategy only decides. It borrows a [`StrategyCx`] for one call and asks for actions, which the pipeline
//! carries out afterwards. Each is one file and one descriptor in the table. One instance serves a prefix on all
//! workers at once, so its own state must be concurrent and bounded.

mod access;
mod asf;
mod best_route;
mod context;
mod failover;
mod hash_route;
mod lb;
mod measurements;
mod multicast;
mod nfd_name;
mod nrr;
mod parallel;
mod per_shard;
mod random;
mod rtt;
mod self_learning;
mod spr;
pub(crate) mod steering;
mod suppression;

#[cfg(test)]
mod tests;

use std::str::FromStr;
use std::sync::Arc;

pub use context::StrategyCx;
#[doc(hidden)]
pub use context::UpcomingInterest;
pub(crate) use context::{Action, Forward};
pub use measurements::{Measurement, Measurements};
pub(crate) use nfd_name::NameError;
pub(crate) use parallel::path_route;
pub(crate) use self_learning::RibClient;

use crate::policy::SpecError;
use crate::policy::known::Known;
use crate::policy::spec::{Descriptor, Term, known_by_text};
use crate::table::{FaceId, NextHop, Time};
use crate::wire::NackReason;

pub(crate) static KNOWN: Known<Arc<dyn Strategy>> = Known::new("strategy", TABLE);

pub(crate) const TABLE: &[Descriptor<Arc<dyn Strategy>>] = &[
    best_route::DESCRIPTOR,
    multicast::DESCRIPTOR,
    asf::DESCRIPTOR,
    access::DESCRIPTOR,
    random::DESCRIPTOR,
    self_learning::DESCRIPTOR,
    spr::DESCRIPTOR,
    random::UNIFORM_DESCRIPTOR,
    nrr::DESCRIPTOR,
    nrr::FLOOD_DESCRIPTOR,
    parallel::DESCRIPTOR,
    lb::DESCRIPTOR,
    lb::PERF_DESCRIPTOR,
    failover::DESCRIPTOR,
    hash_route::DESCRIPTOR,
];

/// The triggers of a strategy, named as in NFD.
pub trait Strategy: Send + Sync {
    /// An Interest is within scope, is no loop, missed the cache and has its in-record. It may be new, a
    /// retransmission, or another downstream's. Forward it, refuse it, or do nothing and let it wait.
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>);

    /// The fixed next hop: the face that every new Interest goes to while it is eligible, if the strategy does
    /// nothing else with such an Interest. The pipeline may then forward without calling the strategy.
    #[doc(hidden)]
    fn fixed_next_hop(&self, cheapest_first: &[NextHop]) -> Option<FaceId> {
        self.foregone_hop(cheapest_first)
    }

    /// The earlier name of [`fixed_next_hop`](Self::fixed_next_hop).
    #[doc(hidden)]
    fn foregone_hop(&self, _cheapest_first: &[NextHop]) -> Option<FaceId> {
        None
    }

    /// Which of a route's eligible next hops, cheapest first, a new Interest would take now, if the strategy can tell
    /// without one. Asking changes nothing.
    #[doc(hidden)]
    fn preferred_hop(&self, _now: Time, _route_key: u64, eligible: &[NextHop]) -> Option<FaceId> {
        self.fixed_next_hop(eligible)
    }

    /// Whether an Interest that has looped is refused with a Duplicate Nack, or dropped in silence.
    #[doc(hidden)]
    fn nacks_loops(&self) -> bool {
        true
    }

    /// Lets it start loading what it will need for an Interest that is about to come.
    #[doc(hidden)]
    fn prefetch(&self, _interest: &UpcomingInterest<'_>) {}

    /// An upstream refused the latest Interest that it was sent, and its out-record says so. Unless an upstream
    /// is still pending after this call, or an alarm is set, the entry ends.
    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, _reason: NackReason) {
        cx.relay_nacks();
    }

    /// Data is about to satisfy an entry that the strategy [watches](StrategyCx::watch).
    fn before_satisfy_interest(&self, _cx: &mut StrategyCx<'_>) {}

    /// An entry that the strategy [watches](StrategyCx::watch) is about to end, other than by Data's arrival.
    fn before_end(&self, _cx: &mut StrategyCx<'_>) {}

    /// The entry's [alarm](StrategyCx::set_alarm) is due.
    fn on_alarm(&self, _cx: &mut StrategyCx<'_>) {}

    /// Some route, perhaps this entry's, gained a next hop while the entry [awaited](StrategyCx::await_hops) one.
    fn after_new_next_hop(&self, _cx: &mut StrategyCx<'_>) {}
}

/// A strategy as users write it, such as `nrr(radius=3)`. The default is `best-route`.
#[derive(Clone)]
pub struct StrategySpec {
    text: String,
    term: Term,
    make: Arc<dyn Fn() -> Arc<dyn Strategy> + Send + Sync>,
}

known_by_text!(StrategySpec, "best-route");

impl FromStr for StrategySpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        Self::from_term(text.trim().to_owned(), text.parse()?)
    }
}

impl StrategySpec {
    fn from_term(text: String, term: Term) -> Result<Self, SpecError> {
        let choice = KNOWN.resolve(term.clone())?;
        Ok(Self { text, term, make: Arc::new(move || choice.build()) })
    }

    /// A strategy of your own, which prints as `name`. `make` is called for each prefix that it is chosen for.
    pub fn custom<S: Strategy + 'static>(name: &str, make: impl Fn() -> S + Send + Sync + 'static) -> Self {
        let term = Term { name: name.to_owned(), arguments: Vec::new() };
        Self { text: name.to_owned(), term, make: Arc::new(move || Arc::new(make())) }
    }

    pub(crate) fn instance(&self) -> Arc<dyn Strategy> {
        (self.make)()
    }
}
