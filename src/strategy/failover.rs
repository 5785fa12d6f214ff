//! The cheapest next hop that works for the prefix.
//!
//! A retry keeps the Interest's nonce, so that routers which all retry cannot keep it going round a loop. Only the
//! consumer's own router draws a new one, which gets past a router that has answered the first if that Data was lost.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::best_route::BestRoute;
use super::measurements::{Measurement, Measurements};
use super::rtt::RttEstimator;
use super::suppression::{INITIAL, MAX, MULTIPLIER, Suppression};
use super::{Action, Forward, Strategy, StrategyCx, UpcomingInterest};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::{Face, FaceId, NextHop, OutRecord, Time};
use crate::wire::NackReason;

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "failover",
    summary: "The cheapest next hop; after a Nack or a silence the next, until the first recovers",
    parameters: &[
        Parameter { name: "probing-interval", default: "1000", help: "ms between tries of a next hop that failed" },
        INITIAL,
        MAX,
        MULTIPLIER,
    ],
    build: |params| {
        let probing_ms = params.integer("probing-interval", 10..=u32::MAX.into())?;
        let prefixes = Measurements::new(MEASUREMENT_LIFETIME_MS);
        Ok(Arc::new(Failover { probing_ms, suppression: Suppression::new(params)?, prefixes }))
    },
};

const MEASUREMENT_LIFETIME_MS: u64 = 60_000;
/// How long a satisfied entry waits for the Data of a next hop that may have recovered.
const LINGER_MS: u64 = 2000;

#[derive(Clone, Copy, Default)]
struct Upstream {
    face: FaceId,
    rtt: RttEstimator,
    last_data: Time,
    has_failed: bool,
    /// When it last sent Data or failed, which tells whose record is newer when shards merge.
    last_event: Time,
    next_probe: Time,
}

#[derive(Clone, Default)]
struct Prefix {
    upstreams: SmallVec<[Upstream; 2]>,
}

impl Prefix {
    fn upstream(&mut self, face: FaceId) -> &mut Upstream {
        let known = self.upstreams.iter().position(|upstream| upstream.face == face);
        let position = known.unwrap_or_else(|| {
            self.upstreams.push(Upstream { face, ..Upstream::default() });
            self.upstreams.len() - 1
        });
        &mut self.upstreams[position]
    }

    fn has_failed(&self, face: FaceId) -> bool {
        self.upstreams.iter().any(|upstream| upstream.face == face && upstream.has_failed)
    }

    /// The first of these that has not failed, or else the first.
    fn best(&self, faces: impl Iterator<Item = FaceId>) -> Option<FaceId> {
        faces.min_by_key(|face| self.has_failed(*face))
    }

    /// The cheapest way on that the Interest has yet to try. A downstream is none: it is waiting for this router.
    fn best_untried(&self, cx: &StrategyCx<'_>) -> Option<FaceId> {
        let is_untried = |face: &FaceId| cx.last_sent(*face).is_none() && cx.entry.in_record(*face).is_none();
        self.best(cx.eligible_hops().map(|hop| hop.face).filter(is_untried))
    }

    /// Of the next hops that have not failed, or else of all: the one in hand until its alarm, and then each in turn.
    fn for_retransmission(&self, cx: &StrategyCx<'_>) -> Option<FaceId> {
        let all = cx.eligible_hops().map(|hop| hop.face);
        let has_one_working = all.clone().any(|face| !self.has_failed(face));
        let faces = all.filter(|face| !has_one_working || !self.has_failed(*face));
        let awaited = faces.clone().find(|face| cx.entry.alarm != Time::MAX && face.0 == cx.entry.note);
        awaited.or_else(|| cx.least_recently_used(faces))
    }

    /// Waits for `face`, which is being sent the Interest now, and for no longer than leaves time to try another.
    fn wait_for(&mut self, cx: &mut StrategyCx<'_>, face: FaceId) {
        let rtt = self.upstream(face).rtt;
        // A steady round trip has next to no variation, and a queue that starts to grow must not look like a silence.
        let two_round_trips = Time::from_nanos(cx.now.as_nanos().saturating_add(2 * rtt.smoothed_nanos().unwrap_or(0)));
        let half_lifetime = cx.now + (cx.entry.expiry - cx.now) / 2;
        cx.entry.note = face.0;
        cx.set_alarm(rtt.deadline(cx.now).max(two_round_trips).min(half_lifetime));
    }
}

impl Measurement for Prefix {
    fn merge(&mut self, shared: &Self) {
        for theirs in &shared.upstreams {
            let ours = self.upstream(theirs.face);
            let next_probe = ours.next_probe.max(theirs.next_probe);
            if theirs.last_event > ours.last_event {
                *ours = *theirs;
            }
            ours.next_probe = next_probe;
        }
        // Merging would otherwise bring back every next hop that the route has ever had.
        if let Some(latest) = self.upstreams.iter().map(|upstream| upstream.last_event).max() {
            self.upstreams.retain(|upstream| latest < upstream.last_event.plus_ms(MEASUREMENT_LIFETIME_MS));
        }
    }
}

/// A PIT entry's note is the face that its alarm is for.
struct Failover {
    probing_ms: u64,
    suppression: Suppression,
    prefixes: Measurements<Prefix>,
}

impl Failover {
    fn forward_new(&self, prefix: &mut Prefix, cx: &mut StrategyCx<'_>) {
        if prefix.upstreams.len() > cx.next_hops().len() {
            prefix.upstreams.retain(|upstream| cx.is_next_hop(upstream.face));
        }
        let Some(face) = prefix.best(cx.eligible_hops().map(|hop| hop.face)) else { return cx.no_route() };
        cx.watch();
        self.suppression.first().forward(cx, face);
        prefix.wait_for(cx, face);

        for failed in cx.next_hops().iter().take_while(|hop| hop.face != face) {
            if cx.is_eligible(failed.face) && prefix.upstream(failed.face).next_probe <= cx.now {
                prefix.upstream(failed.face).next_probe = cx.now.plus_ms(self.probing_ms);
                // With a nonce of its own the copy joins the Interest where their paths meet, and is not refused there.
                cx.push_action(Action::Forward(Forward { new_nonce: true, ..Forward::to(failed.face) }));
            }
        }
    }

    /// A next hop that has sent other Data meanwhile has only lost this packet, or lacks this name.
    fn note_failure(&self, prefix: &mut Prefix, now: Time, record: &OutRecord) {
        let upstream = prefix.upstream(record.face);
        if upstream.last_data <= record.sent && !upstream.has_failed {
            upstream.has_failed = true;
            upstream.last_event = now;
            upstream.next_probe = now.plus_ms(self.probing_ms);
        }
    }

    /// Returns whether there was a next hop left to try.
    fn retry(&self, prefix: &mut Prefix, cx: &mut StrategyCx<'_>) -> bool {
        let Some(face) = prefix.best_untried(cx) else { return false };
        // A neighbour on TCP over loopback is local too.
        let is_application = |face: &Face| face.info.local && !face.info.router;
        let new_nonce =
            cx.downstreams().last().and_then(|record| cx.faces.get(record.face)).is_some_and(is_application);
        cx.push_action(Action::Forward(Forward { new_nonce, ..self.suppression.first().to(face) }));
        prefix.wait_for(cx, face);
        true
    }
}

impl Strategy for Failover {
    fn fixed_next_hop(&self, hops: &[NextHop]) -> Option<FaceId> {
        if let [only] = hops { Some(only.face) } else { None }
    }

    fn preferred_hop(&self, now: Time, route_key: u64, eligible: &[NextHop]) -> Option<FaceId> {
        self.prefixes.peek(now, route_key).best(eligible.iter().map(|hop| hop.face))
    }

    fn prefetch(&self, interest: &UpcomingInterest<'_>) {
        self.prefixes.prefetch(interest.shard, interest.route_key);
    }

    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        if cx.next_hops().len() < 2 {
            return BestRoute(self.suppression).after_receive_interest(cx);
        }
        let Some(decision) = self.suppression.per_entry(cx) else { return };
        self.prefixes.update(cx, cx.route_key(), |prefix, cx| {
            if decision.is_new {
                self.forward_new(prefix, cx);
            } else if let Some(face) = prefix.for_retransmission(cx) {
                decision.forward(cx, face);
            }
        });
    }

    fn on_alarm(&self, cx: &mut StrategyCx<'_>) {
        self.prefixes.update(cx, cx.route_key(), |prefix, cx| {
            let awaited = FaceId(cx.entry.note);
            if let Some(record) = cx.entry.outs.iter_mut().find(|record| record.face == awaited) {
                record.has_timed_out = true;
                self.note_failure(prefix, cx.now, record);
                if let Some(face) = cx.faces.get(awaited) {
                    face.health.timeouts.fetch_add(1, Relaxed);
                }
            }
            self.retry(prefix, cx);
        });
    }

    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, reason: NackReason) {
        let Some(record) = cx.ingress_out_record().filter(|_| cx.next_hops().len() > 1) else {
            return cx.relay_nacks();
        };
        self.prefixes.update(cx, cx.route_key(), |prefix, cx| {
            // A duplicate says only that the Interest has been there by another way.
            if reason != NackReason::Duplicate {
                self.note_failure(prefix, cx.now, &record);
            }
            let awaits_another = cx.entry.alarm != Time::MAX && cx.entry.note != record.face.0;
            if !awaits_another && !self.retry(prefix, cx) {
                cx.set_alarm(Time::MAX);
                cx.relay_nacks();
            }
        });
    }

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        if let Some(record) = cx.ingress_out_record() {
            self.prefixes.update(cx, cx.route_key(), |prefix, cx| {
                let upstream = prefix.upstream(record.face);
                upstream.rtt.add(record.sent, cx.now);
                upstream.has_failed = false;
                upstream.last_data = cx.now;
                upstream.last_event = cx.now;
            });
        }
        cx.linger_ms(LINGER_MS);
    }
}
