//! Load balancing: section III-B of Carofiglio, Mekinda and Muscariello, "FOCAL: Forwarding and Caching with
//! Latency awareness in Information-Centric Networking". A next hop's weight is the inverse of its pending Interests.
//!
//! The paper's paths never fail. Here one that falls silent is left out, and gets copies until it answers again.

mod load;
mod pins;

use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::suppression::{self, INITIAL, MAX, MULTIPLIER, RetxDecision, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::spec::{Parameter, Row};
use crate::table::{ExpiringMap, FaceId, hash_object};
use crate::wire::NackReason;
use load::Load;
use pins::Pins;

pub const ROW: Row<Arc<dyn Strategy>> = Row {
    name: "lb",
    summary: "A next hop at random, in inverse proportion to its pending Interests",
    parameters: suppression::PARAMETERS,
    build: |params| Ok(Arc::new(Balancer::new(Suppression::new(params)?, None))),
};

pub const PERF_ROW: Row<Arc<dyn Strategy>> = Row {
    name: "lb-perf",
    summary: "As lb, but each popular object keeps to one next hop",
    parameters: &[
        Parameter { name: "k", default: "3", help: "lists in the filter that finds popular objects" },
        Parameter { name: "size", default: "40", help: "objects in each list" },
        Parameter { name: "period", default: "10000", help: "ms between sharing out the popular objects" },
        INITIAL,
        MAX,
        MULTIPLIER,
    ],
    build: |params| {
        let (lists, size) = (params.integer("k", 2..=16)?, params.integer("size", 1..=65_536)?);
        let pins = Pins::new(lists as usize, size as usize, params.integer("period", 100..=u32::MAX.into())?);
        Ok(Arc::new(Balancer::new(Suppression::new(params)?, Some(pins))))
    },
};

/// How long an unused prefix's measurements last.
const MEASUREMENT_LIFETIME_MS: u64 = 300_000;
/// How long a satisfied entry waits for Data on a path that is being tried again.
const LINGER_MS: u64 = 1000;

/// The entry's note is the face that it counts as pending on.
struct Balancer {
    suppression: Suppression,
    prefixes: ExpiringMap<Load>,
    /// Taken after a prefix's lock.
    pins: Option<Mutex<Pins>>,
}

impl Balancer {
    fn new(suppression: Suppression, pins: Option<Pins>) -> Self {
        Self { suppression, prefixes: ExpiringMap::default(), pins: pins.map(Mutex::new) }
    }

    /// Lends the prefix's load, in which this entry no longer counts.
    fn settle<T>(&self, cx: &mut StrategyCx<'_>, work: impl FnOnce(&mut Load, &mut StrategyCx<'_>) -> T) -> T {
        cx.with_measurements(&self.prefixes, cx.route_key(), MEASUREMENT_LIFETIME_MS, |load, cx| {
            load.advance(cx.now);
            let counted = FaceId(std::mem::take(&mut cx.entry.note));
            cx.entry.out_record(counted).into_iter().for_each(|record| load.release(record));
            load.paths.retain(|path| cx.is_next_hop(path.face));
            work(load, cx)
        })
    }

    fn pinned(&self, load: &mut Load, cx: &StrategyCx<'_>) -> Option<FaceId> {
        let (object, chunk) = self.pins.as_ref().map(|_| hash_object(cx.name(), cx.seed))?;
        self.pins.as_ref()?.lock().face(load, cx.now, cx.route_key(), object, chunk.unwrap_or(0))
    }

    fn forward_new(&self, load: &mut Load, cx: &mut StrategyCx<'_>, decision: RetxDecision) -> Option<()> {
        load.sample();
        let (faces, now) = (candidates(load, cx, |_| true), cx.now);
        let pinned = self.pinned(load, cx).filter(|face| faces.contains(face));
        let face = pinned.or_else(|| draw(load, cx, &faces))?;
        send(load, cx, decision.to(face));
        let others = load.paths.iter_mut().filter(|path| path.face != face && cx.is_eligible(path.face));
        if let Some(face) = others.into_iter().find_map(|path| path.take_trial(now).then_some(path.face)) {
            cx.push_action(Action::Forward(Forward { new_nonce: true, ..decision.to(face) }));
        }
        Some(())
    }
}

type Faces = SmallVec<[FaceId; 8]>;

/// The eligible next hops that are `wanted`: those that are up, if any is.
fn candidates(load: &mut Load, cx: &StrategyCx<'_>, wanted: impl Fn(FaceId) -> bool) -> Faces {
    let all: Faces = cx.eligible_hops().map(|hop| hop.face).filter(|face| wanted(*face)).collect();
    let up: Faces = all.iter().copied().filter(|face| load.path(*face).is_up(cx.now)).collect();
    if up.is_empty() { all } else { up }
}

fn draw(load: &mut Load, cx: &mut StrategyCx<'_>, faces: &Faces) -> Option<FaceId> {
    let mut left = cx.random.unit() * faces.iter().map(|face| load.path(*face).weight()).sum::<f64>();
    let drawn = faces.iter().find(|face| {
        left -= load.path(**face).weight();
        left < 0.0
    });
    drawn.or(faces.last()).copied()
}

fn send(load: &mut Load, cx: &mut StrategyCx<'_>, forward: Forward) {
    load.path(forward.face).send(cx.now);
    cx.entry.note = forward.face.0;
    cx.watch();
    cx.push_action(Action::Forward(forward));
}

impl Strategy for Balancer {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(decision) = self.suppression.per_entry(cx) else { return };
        let last = FaceId(cx.entry.note);
        let sent = self.settle(cx, |load, cx| {
            if decision.is_new {
                return self.forward_new(load, cx, decision);
            }
            let mut faces = candidates(load, cx, |_| true);
            if faces.len() > 1 {
                faces.retain(|face| *face != last);
            }
            draw(load, cx, &faces).map(|face| send(load, cx, decision.to(face)))
        });
        if sent.is_none() {
            cx.no_route();
        }
    }

    /// A path that refuses has nothing pending, and so a high weight. Until it counts as down, others make up for it.
    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, _: NackReason) {
        let is_counted = cx.ingress() == Some(FaceId(cx.entry.note));
        let retry = |load: &mut Load, cx: &mut StrategyCx<'_>| {
            let untried = candidates(load, cx, |face| cx.last_sent(face).is_none());
            draw(load, cx, &untried).map(|face| send(load, cx, Forward { new_nonce: true, ..Forward::to(face) }))
        };
        if !is_counted || self.settle(cx, retry).is_none() {
            cx.relay_nacks();
        }
    }

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        let awaits_trial = self.settle(cx, |load, cx| {
            cx.ingress_out_record().into_iter().for_each(|record| load.path(record.face).answer(cx.now, record.sent));
            cx.upstreams().len() > 1 && cx.upstreams().iter().any(|record| !load.path(record.face).is_up(cx.now))
        });
        if awaits_trial {
            cx.linger_ms(LINGER_MS);
        }
    }

    fn before_end(&self, cx: &mut StrategyCx<'_>) {
        self.settle(cx, |_, _| ());
    }
}
