//! Load balancing: section III-B of Carofiglio, Mekinda and Muscariello, "FOCAL: Forwarding and Caching with
//! Latency awareness in Information-Centric Networking". A next hop's weight is the inverse of its pending Interests.
//!
//! The paper's paths never fail. Here one that falls silent is left out, and gets copies until it answers again.

mod load;
mod pins;

use std::sync::Arc;

use smallvec::SmallVec;

use super::measurements::Measurements;
use super::suppression::{INITIAL, MAX, MULTIPLIER, RetxDecision, Suppression};
use super::{Action, Forward, Strategy, StrategyCx, UpcomingInterest};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::{FaceId, hash_object};
use crate::wire::NackReason;
use load::{Load, Path};
use pins::{PinSettings, Pins};

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "lb",
    summary: "A next hop at random, in inverse proportion to its pending Interests",
    parameters: &[
        Parameter { name: "per", default: "prefix", help: "what pending Interests are counted for: prefix or object" },
        INITIAL,
        MAX,
        MULTIPLIER,
    ],
    build: |params| {
        let is_per_object = params.choice("per", &[("prefix", false), ("object", true)])?;
        Ok(Arc::new(Balancer { is_per_object, ..Balancer::new(Suppression::new(params)?, None) }))
    },
};

pub const PERF_DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "lb-perf",
    summary: "As lb, but each popular object keeps to one next hop while that caches it",
    parameters: &[
        Parameter { name: "k", default: "3", help: "lists in the filter that finds popular objects" },
        Parameter { name: "size", default: "40", help: "objects in each list" },
        Parameter { name: "period", default: "10000", help: "ms between assignments of the popular objects" },
        Parameter { name: "rank-every", default: "6", help: "periods between rankings of the next hops" },
        Parameter { name: "pin", default: "cached", help: "cached: while the next hop caches the object; or always" },
        INITIAL,
        MAX,
        MULTIPLIER,
    ],
    build: |params| {
        let pins = PinSettings {
            lists: params.integer("k", 2..=16)? as usize,
            size: params.integer("size", 1..=65_536)? as usize,
            period_ms: params.integer("period", 100..=u32::MAX.into())?,
            periods_per_ranking: params.integer("rank-every", 1..=u32::MAX.into())? as u32,
            pins_always: params.choice("pin", &[("cached", false), ("always", true)])?,
        };
        Ok(Arc::new(Balancer::new(Suppression::new(params)?, Some(pins))))
    },
};

/// How long an unused prefix's measurements last.
const MEASUREMENT_LIFETIME_MS: u64 = 300_000;
/// How long a satisfied entry waits for Data on a path that is being tried again.
const LINGER_MS: u64 = 1000;

/// A PIT entry's note holds the face on which it counts as pending.
struct Balancer {
    suppression: Suppression,
    /// Each shard pins for itself. A chunk always has the same shard, so it keeps to one path all the same.
    prefixes: Measurements<Load, Option<Pins>>,
    is_per_object: bool,
    /// `lb` has none.
    pin_settings: Option<PinSettings>,
}

/// Positions in [`Load::paths`].
type Candidates = SmallVec<[usize; 8]>;

impl Balancer {
    fn new(suppression: Suppression, pin_settings: Option<PinSettings>) -> Self {
        Self { suppression, prefixes: Measurements::new(MEASUREMENT_LIFETIME_MS), is_per_object: false, pin_settings }
    }

    /// Stops counting the entry as pending, and calls `work` with the route's load.
    #[inline]
    fn with_load<T>(
        &self,
        cx: &mut StrategyCx<'_>,
        work: impl FnOnce(&mut Load, &mut Option<Pins>, &mut StrategyCx<'_>) -> T,
    ) -> T {
        let key = if self.is_per_object { hash_object(cx.name(), cx.seed).0 } else { cx.route_key() };
        self.prefixes.with(cx, key, |load, pins, cx| {
            load.advance(cx.now);
            let counted = FaceId(std::mem::take(&mut cx.entry.note));
            if let Some(record) = cx.entry.out_record(counted) {
                load.release(record);
            }
            if load.paths.iter().any(|path| !cx.is_next_hop(path.face)) {
                load.paths.retain(|path| cx.is_next_hop(path.face));
            }
            work(load, pins, cx)
        })
    }

    /// Counts the Interest towards its object's popularity, and gives the face that the object is pinned to.
    fn pinned_face(&self, load: &mut Load, pins: &mut Option<Pins>, cx: &StrategyCx<'_>) -> Option<FaceId> {
        let settings = self.pin_settings.as_ref()?;
        let (object, chunk) = hash_object(cx.name(), cx.seed);
        let pins = pins.get_or_insert_with(|| Pins::new(*settings));
        pins.on_interest(load, cx.now, cx.route_key(), object, chunk.unwrap_or(0))
    }

    /// Returns whether there was a next hop.
    fn forward_new(
        &self,
        load: &mut Load,
        pins: &mut Option<Pins>,
        cx: &mut StrategyCx<'_>,
        decision: RetxDecision,
    ) -> bool {
        load.sample(cx.now);
        let mut candidates = Candidates::new();
        find_candidates(load, cx, |_| true, &mut candidates);
        let pinned = self.pinned_face(load, pins, cx);
        let pinned = pinned.and_then(|face| candidates.iter().copied().find(|&path| load.paths[path].face == face));
        let Some(chosen) = pinned.or_else(|| draw(load, cx, &candidates)) else { return false };
        let face = load.paths[chosen].face;
        send(&mut load.paths[chosen], cx, decision.to(face));
        for path in &mut load.paths {
            if path.face != face && !path.is_up(cx.now) && cx.is_eligible(path.face) && path.take_trial(cx.now) {
                cx.push_action(Action::Forward(Forward { new_nonce: true, ..decision.to(path.face) }));
                break;
            }
        }
        true
    }
}

/// Lists the eligible next hops that are `wanted`: those that are up, or all of them if none is.
#[inline]
fn find_candidates(load: &mut Load, cx: &StrategyCx<'_>, wanted: impl Fn(FaceId) -> bool, found: &mut Candidates) {
    let mut is_any_up = false;
    for hop in cx.eligible_hops().filter(|hop| wanted(hop.face)) {
        let position = load.position(hop.face);
        let is_up = load.paths[position].is_up(cx.now);
        if is_up && !is_any_up {
            is_any_up = true;
            found.clear();
        }
        if is_up || !is_any_up {
            found.push(position);
        }
    }
}

/// One of the candidates, with a chance in proportion to its weight.
#[inline]
fn draw(load: &Load, cx: &mut StrategyCx<'_>, candidates: &[usize]) -> Option<usize> {
    let total: f64 = candidates.iter().map(|&path| load.paths[path].weight()).sum();
    let mut remainder = cx.random.unit() * total;
    let (&last, others) = candidates.split_last()?;
    for &path in others {
        remainder -= load.paths[path].weight();
        if remainder < 0.0 {
            return Some(path);
        }
    }
    Some(last)
}

#[inline]
fn send(path: &mut Path, cx: &mut StrategyCx<'_>, forward: Forward) {
    path.on_interest(cx.now);
    cx.entry.note = forward.face.0;
    cx.watch();
    cx.push_action(Action::Forward(forward));
}

/// Sends a retransmission, on another path than `previous` if there is one. Returns whether there was a next hop.
#[cold]
fn retransmit(load: &mut Load, cx: &mut StrategyCx<'_>, decision: RetxDecision, previous: FaceId) -> bool {
    let mut candidates = Candidates::new();
    find_candidates(load, cx, |_| true, &mut candidates);
    if candidates.len() > 1 {
        candidates.retain(|path| load.paths[*path].face != previous);
    }
    let Some(chosen) = draw(load, cx, &candidates) else { return false };
    let path = &mut load.paths[chosen];
    send(path, cx, decision.to(path.face));
    true
}

/// Sends the Interest on a path that has not had it. Returns whether there was one.
fn try_another_path(load: &mut Load, cx: &mut StrategyCx<'_>) -> bool {
    let mut untried = Candidates::new();
    find_candidates(load, cx, |face| cx.last_sent(face).is_none(), &mut untried);
    let Some(chosen) = draw(load, cx, &untried) else { return false };
    let path = &mut load.paths[chosen];
    send(path, cx, Forward { new_nonce: true, ..Forward::to(path.face) });
    true
}

impl Strategy for Balancer {
    fn prefetch(&self, interest: &UpcomingInterest<'_>) {
        self.prefixes.prefetch(interest.shard, interest.route_key);
    }

    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(decision) = self.suppression.per_entry(cx) else { return };
        let previous = FaceId(cx.entry.note);
        let is_sent = self.with_load(cx, |load, pins, cx| {
            if decision.is_new {
                self.forward_new(load, pins, cx, decision)
            } else {
                retransmit(load, cx, decision, previous)
            }
        });
        if !is_sent {
            cx.no_route();
        }
    }

    /// A path that refuses Interests has none pending, and so attracts more until it counts as down. Retrying on
    /// another path hides that from the downstreams.
    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, _: NackReason) {
        let is_counted = cx.ingress() == Some(FaceId(cx.entry.note));
        let is_retried = is_counted && self.with_load(cx, |load, _, cx| try_another_path(load, cx));
        if !is_retried {
            cx.relay_nacks();
        }
    }

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        self.with_load(cx, |load, pins, cx| {
            if let Some(record) = cx.ingress_out_record() {
                load.path(record.face).on_data(record.sent, cx.now);
                if let Some(pins) = pins.as_mut().filter(|pins| pins.has_popular_objects()) {
                    // A TSB of 1 means that the first cache on that path had the Data.
                    pins.on_data(hash_object(cx.name(), cx.seed).0, record.face, cx.headers.tags.tsb == Some(1));
                }
            }
            let upstreams = cx.upstreams();
            if upstreams.len() > 1 && upstreams.iter().any(|record| !load.path(record.face).is_up(cx.now)) {
                cx.linger_ms(LINGER_MS);
            }
        });
    }

    fn before_end(&self, cx: &mut StrategyCx<'_>) {
        self.with_load(cx, |_, _, _| ());
    }
}
