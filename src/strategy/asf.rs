//! NFD's adaptive forwarding: the next hop with the lowest round-trip time, and now and then a try of another.

use std::sync::Arc;

use smallvec::SmallVec;

use super::measurements::{Measurement, Measurements};
use super::rtt::RttEstimator;
use super::suppression::{INITIAL, MAX, MULTIPLIER, Suppression};
use super::{Action, Forward, Strategy, StrategyCx, UpcomingInterest};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::{FaceId, NextHop, Random, Time};
use crate::wire::NackReason;

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "asf",
    summary: "The next hop with the lowest measured round-trip time",
    parameters: &[
        Parameter { name: "probing-interval", default: "60000", help: "ms between tries of another next hop" },
        Parameter { name: "max-timeouts", default: "3", help: "time-outs in a row that rank a next hop last" },
        Parameter { name: "measurements-lifetime", default: "300000", help: "ms that unused measurements last" },
        INITIAL,
        MAX,
        MULTIPLIER,
    ],
    build: |params| {
        let probing_ms = params.integer("probing-interval", 1000..=u32::MAX.into())?;
        let max_timeouts = params.integer("max-timeouts", 0..=u32::MAX.into())? as u32;
        let lifetime_ms = params.integer("measurements-lifetime", probing_ms + 1..=u64::MAX)?;
        let suppression = Suppression::new(params)?;
        Ok(Arc::new(Asf { probing_ms, max_timeouts, suppression, prefixes: Measurements::new(lifetime_ms) }))
    },
};

const FIRST_PROBE_WITHIN_MS: usize = 5000;
/// How long a satisfied entry waits for the slower upstream's Data.
const LINGER_MS: u64 = 50;
/// These rank after any round-trip time.
const UNMEASURED: u64 = u64::MAX - 1;
const TIMED_OUT: u64 = u64::MAX;

/// A next hop's place in the ranking; the least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// Nanoseconds, [`UNMEASURED`] or [`TIMED_OUT`].
    rtt: u64,
    cost: u64,
    face: FaceId,
}

type Ranking = SmallVec<[Rank; 8]>;

#[derive(Clone, Copy)]
struct Upstream {
    face: FaceId,
    /// In a row.
    timeouts: u32,
    is_timed_out: bool,
    rtt: RttEstimator,
    /// When the oldest unanswered Interest times out, or `Time::MAX`. It is checked when the prefix is next used.
    deadline: Time,
    /// When it last sent Data or a Nack.
    last_reply: Time,
}

impl Upstream {
    fn new(face: FaceId) -> Self {
        let rtt = RttEstimator::default();
        Self { face, timeouts: 0, is_timed_out: false, rtt, deadline: Time::MAX, last_reply: Time::ZERO }
    }

    fn start_timer(&mut self, now: Time) {
        if self.deadline == Time::MAX {
            self.deadline = self.rtt.deadline(now);
        }
    }

    fn stop_timer(&mut self, now: Time) {
        self.deadline = Time::MAX;
        self.last_reply = now;
    }

    /// Orders two shards' records of one upstream: the greater knows of later events.
    fn progress(&self) -> (Time, u32, bool) {
        (self.last_reply, self.timeouts, self.deadline != Time::MAX)
    }
}

#[derive(Clone, Default)]
#[repr(C)]
struct Prefix {
    next_probe: Option<Time>,
    upstreams: SmallVec<[Upstream; 2]>,
}

impl Prefix {
    #[inline]
    fn upstream(&mut self, face: FaceId) -> &mut Upstream {
        let known = self.upstreams.iter().position(|upstream| upstream.face == face);
        let position = known.unwrap_or_else(|| {
            self.upstreams.push(Upstream::new(face));
            self.upstreams.len() - 1
        });
        &mut self.upstreams[position]
    }

    #[inline]
    fn rank(&mut self, hop: NextHop) -> Rank {
        let upstream = self.upstream(hop.face);
        let rtt = if upstream.is_timed_out { TIMED_OUT } else { upstream.rtt.smoothed_nanos().unwrap_or(UNMEASURED) };
        Rank { rtt, cost: hop.cost, face: hop.face }
    }

    fn ranking(&mut self, cx: &StrategyCx<'_>) -> Ranking {
        let mut ranking: Ranking = cx.eligible_hops().map(|hop| self.rank(hop)).collect();
        ranking.sort_unstable();
        ranking
    }
}

impl Measurement for Prefix {
    fn merge(&mut self, shared: &Self) {
        self.next_probe = self.next_probe.max(shared.next_probe);
        for theirs in &shared.upstreams {
            let ours = self.upstream(theirs.face);
            if theirs.progress() > ours.progress() {
                *ours = *theirs;
            }
        }
    }
}

/// The cheapest unmeasured face, or else rank r of n with a chance in proportion to n + 1 - r.
fn probe_target(others: &[Rank], random: &mut Random) -> Option<FaceId> {
    if let Some(unmeasured) = others.iter().find(|other| other.rtt == UNMEASURED) {
        return Some(unmeasured.face);
    }
    let count = others.len();
    let mut drawn = random.below(count * (count + 1) / 2);
    for (position, other) in others.iter().enumerate() {
        let weight = count - position;
        if drawn < weight {
            return Some(other.face);
        }
        drawn -= weight;
    }
    None
}

struct Asf {
    probing_ms: u64,
    max_timeouts: u32,
    suppression: Suppression,
    prefixes: Measurements<Prefix>,
}

impl Asf {
    /// Calls `work` with the route's measurements, after counting the time-outs that have passed.
    #[inline]
    fn with_prefix(&self, cx: &mut StrategyCx<'_>, work: impl FnOnce(&mut Prefix, &mut StrategyCx<'_>)) {
        self.prefixes.with(cx, cx.route_key(), |prefix, (), cx| {
            for upstream in &mut prefix.upstreams {
                if upstream.deadline <= cx.now {
                    upstream.deadline = Time::MAX;
                    upstream.timeouts = upstream.timeouts.saturating_add(1);
                    upstream.is_timed_out |= upstream.timeouts >= self.max_timeouts;
                }
            }
            work(prefix, cx);
        });
    }

    fn forward_new(&self, prefix: &mut Prefix, cx: &mut StrategyCx<'_>) {
        let Some(best) = cx.eligible_hops().map(|hop| prefix.rank(hop)).min() else { return cx.no_route() };
        cx.forward(best.face);
        prefix.upstream(best.face).start_timer(cx.now);
        let first_probe = || cx.now.plus_ms(cx.random.below(FIRST_PROBE_WITHIN_MS) as u64);
        if *prefix.next_probe.get_or_insert_with(first_probe) <= cx.now && cx.next_hops().len() > 1 {
            self.probe(prefix, cx);
        }
    }

    /// Sends a copy of the Interest to a next hop other than the best, to measure it.
    #[cold]
    fn probe(&self, prefix: &mut Prefix, cx: &mut StrategyCx<'_>) {
        let Some(face) = probe_target(&prefix.ranking(cx)[1..], cx.random) else { return };
        cx.push_action(Action::Forward(Forward { new_nonce: true, ..Forward::to(face) }));
        prefix.upstream(face).start_timer(cx.now);
        prefix.next_probe = Some(cx.now.plus_ms(self.probing_ms));
    }

    #[cold]
    fn retransmit(&self, prefix: &mut Prefix, cx: &mut StrategyCx<'_>) {
        if let Some(face) = cx.least_recently_used(prefix.ranking(cx).iter().map(|rank| rank.face))
            && let Some(decision) = self.suppression.per_upstream(cx, face)
        {
            decision.forward(cx, face);
            prefix.upstream(face).start_timer(cx.now);
        }
    }
}

impl Strategy for Asf {
    fn prefetch(&self, interest: &UpcomingInterest<'_>) {
        self.prefixes.prefetch(interest.shard, interest.route_key);
    }

    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        cx.watch();
        self.with_prefix(cx, |prefix, cx| {
            if prefix.upstreams.iter().any(|upstream| !cx.is_next_hop(upstream.face)) {
                prefix.upstreams.retain(|upstream| cx.is_next_hop(upstream.face));
            }
            if cx.is_pending_by_fib() { self.retransmit(prefix, cx) } else { self.forward_new(prefix, cx) }
        });
    }

    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, _: NackReason) {
        if let Some(record) = cx.ingress_out_record() {
            self.with_prefix(cx, |prefix, cx| {
                let upstream = prefix.upstream(record.face);
                upstream.stop_timer(cx.now);
                upstream.is_timed_out = true;
            });
        }
        cx.relay_nacks();
    }

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        if let Some(record) = cx.ingress_out_record() {
            self.with_prefix(cx, |prefix, cx| {
                let upstream = prefix.upstream(record.face);
                upstream.stop_timer(cx.now);
                upstream.rtt.add(record.sent, cx.now);
                upstream.timeouts = 0;
                upstream.is_timed_out = false;
            });
        }
        cx.linger_ms(LINGER_MS);
    }
}
