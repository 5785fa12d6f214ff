//! NFD's adaptive forwarding: the next hop with the lowest round-trip time, and now and then a try of another.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::rtt::RttEstimator;
use super::suppression::{INITIAL, MAX, MULTIPLIER, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::spec::{Parameter, Row};
use crate::table::{ExpiringMap, FaceId, NextHop, Random, Time};
use crate::wire::NackReason;

pub const ROW: Row<Arc<dyn Strategy>> = Row {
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
        Ok(Arc::new(Asf {
            probing_ms,
            max_timeouts: params.integer("max-timeouts", 0..=u32::MAX.into())?,
            lifetime_ms: params.integer("measurements-lifetime", probing_ms + 1..=u64::MAX)?,
            suppression: Suppression::new(params)?,
            prefixes: ExpiringMap::default(),
        }))
    },
};

const FIRST_PROBE_WITHIN_MS: usize = 5000;
/// How long a satisfied entry waits for the slower upstream's Data.
const LINGER_MS: u64 = 50;

/// Better comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum RttRank {
    Measured(Duration),
    Unmeasured,
    TimedOut,
}

#[derive(Default)]
struct Upstream {
    face: FaceId,
    rtt: RttEstimator,
    timeouts: u64,
    is_timed_out: bool,
    /// The one running timer. It is read when the face is next looked at.
    timer: Option<Time>,
}

#[derive(Default)]
struct Prefix {
    upstreams: SmallVec<[Upstream; 2]>,
    next_probe: Option<Time>,
}

type Ranking = SmallVec<[(RttRank, u64, FaceId); 8]>;

impl Prefix {
    fn upstream(&mut self, face: FaceId) -> &mut Upstream {
        let known = self.upstreams.iter().position(|upstream| upstream.face == face);
        let position = known.unwrap_or_else(|| {
            self.upstreams.push(Upstream { face, ..Upstream::default() });
            self.upstreams.len() - 1
        });
        &mut self.upstreams[position]
    }

    fn rank(&mut self, hops: impl Iterator<Item = NextHop>) -> Ranking {
        let standing = |upstream: &Upstream| match upstream.rtt.smoothed {
            _ if upstream.is_timed_out => RttRank::TimedOut,
            smoothed => smoothed.map_or(RttRank::Unmeasured, RttRank::Measured),
        };
        let mut ranking: Ranking = hops.map(|hop| (standing(self.upstream(hop.face)), hop.cost, hop.face)).collect();
        ranking.sort_unstable();
        ranking
    }

    fn start_timer(&mut self, face: FaceId, now: Time) {
        let upstream = self.upstream(face);
        upstream.timer.get_or_insert(now + upstream.rtt.timeout());
    }
}

/// The cheapest unmeasured face, or else rank r of n with a chance in proportion to n + 1 - r.
fn probe_target(others: &[(RttRank, u64, FaceId)], random: &mut Random) -> Option<FaceId> {
    let unmeasured = others.iter().find(|other| other.0 == RttRank::Unmeasured);
    let chosen = unmeasured.or_else(|| {
        let count = others.len();
        let drawn = random.below(count * (count + 1) / 2);
        others.iter().zip((1..=count).rev()).flat_map(|(other, tickets)| std::iter::repeat_n(other, tickets)).nth(drawn)
    });
    chosen.map(|other| other.2)
}

struct Asf {
    probing_ms: u64,
    max_timeouts: u64,
    lifetime_ms: u64,
    suppression: Suppression,
    prefixes: ExpiringMap<Prefix>,
}

impl Asf {
    fn with_prefix(&self, cx: &mut StrategyCx<'_>, work: impl FnOnce(&mut Prefix, &mut StrategyCx<'_>)) {
        let (now, key) = (cx.now, cx.route_key());
        cx.with_measurements(&self.prefixes, key, self.lifetime_ms, |prefix, cx| {
            prefix.upstreams.retain(|upstream| cx.is_next_hop(upstream.face));
            for upstream in &mut prefix.upstreams {
                if upstream.timer.take_if(|deadline| *deadline <= now).is_some() {
                    upstream.timeouts += 1;
                    upstream.is_timed_out |= upstream.timeouts >= self.max_timeouts;
                }
            }
            work(prefix, cx);
        });
    }

    fn forward_new(&self, prefix: &mut Prefix, cx: &mut StrategyCx<'_>, ranking: &Ranking) {
        let Some(((.., best), others)) = ranking.split_first() else { return cx.no_route() };
        cx.forward(*best);
        prefix.start_timer(*best, cx.now);
        let due =
            *prefix.next_probe.get_or_insert_with(|| cx.now.plus_ms(cx.random.below(FIRST_PROBE_WITHIN_MS) as u64));
        if due <= cx.now
            && let Some(face) = probe_target(others, cx.random)
        {
            cx.push_action(Action::Forward(Forward { new_nonce: true, ..Forward::to(face) }));
            prefix.start_timer(face, cx.now);
            prefix.next_probe = Some(cx.now.plus_ms(self.probing_ms));
        }
    }

    fn retransmit(&self, prefix: &mut Prefix, cx: &mut StrategyCx<'_>, ranking: &Ranking) {
        if let Some(face) = cx.least_recently_used(ranking.iter().map(|ranked| ranked.2))
            && let Some(decision) = self.suppression.per_upstream(cx, face)
        {
            decision.forward(cx, face);
            prefix.start_timer(face, cx.now);
        }
    }
}

impl Strategy for Asf {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        cx.watch();
        self.with_prefix(cx, |prefix, cx| {
            let ranking = prefix.rank(cx.eligible_hops());
            match cx.is_pending_by_fib() {
                true => self.retransmit(prefix, cx, &ranking),
                false => self.forward_new(prefix, cx, &ranking),
            }
        });
    }

    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, _: NackReason) {
        if let Some(record) = cx.ingress_out_record() {
            self.with_prefix(cx, |prefix, _| {
                let upstream = prefix.upstream(record.face);
                (upstream.timer, upstream.is_timed_out) = (None, true);
            });
        }
        cx.relay_nacks();
    }

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        if let Some(record) = cx.ingress_out_record() {
            self.with_prefix(cx, |prefix, cx| {
                let upstream = prefix.upstream(record.face);
                upstream.rtt.add(cx.now - record.sent);
                (upstream.timer, upstream.timeouts, upstream.is_timed_out) = (None, 0, false);
            });
        }
        cx.linger_ms(LINGER_MS);
    }
}
