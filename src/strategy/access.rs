//! NFD's strategy for an access router: the face that answered last, and all the others if it stays silent.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::measurements::{Measurement, Measurements};
use super::rtt::RttEstimator;
use super::suppression::{RetxDecision, Suppression};
use super::{Action, Strategy, StrategyCx, UpcomingInterest};
use crate::policy::spec::Descriptor;
use crate::table::{FaceId, MAX_DEPTH, Time, hash_name};
use crate::wire::NackReason;

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "access",
    summary: "The next hop that answered last; all of them when it is unknown or silent",
    parameters: &[],
    build: |_| Ok(Arc::new(Access { prefixes: Measurements::new(MEASUREMENT_LIFETIME_MS), depths: AtomicU64::new(0) })),
};

const MEASUREMENT_LIFETIME_MS: u64 = 8000;
const SUPPRESSION: Suppression = Suppression::fixed(100.0);

#[derive(Clone, Copy, Default)]
struct LastAnswer {
    face: FaceId,
    rtt: RttEstimator,
    time: Time,
}

impl Measurement for LastAnswer {
    fn merge(&mut self, shared: &Self) {
        if shared.time > self.time || self.face == FaceId::default() {
            *self = *shared;
        }
    }
}

struct Access {
    /// By the Data's name less its last component.
    prefixes: Measurements<LastAnswer>,
    /// Bit n is set once a prefix of n components has been measured. Lookups skip the other lengths.
    depths: AtomicU64,
}

impl Access {
    /// Of the longest prefix of the Interest's name that has one.
    fn last_answer(&self, cx: &StrategyCx<'_>) -> Option<LastAnswer> {
        let depths = self.depths.load(Relaxed);
        let mut candidates = SmallVec::<[_; 8]>::new();
        for (depth, prefix) in cx.name().prefixes().take(MAX_DEPTH + 1).enumerate() {
            if depths >> depth & 1 == 1 {
                candidates.push(prefix);
            }
        }
        candidates.iter().rev().find_map(|prefix| self.prefixes.get(cx, hash_name(*prefix, cx.seed)))
    }
}

/// Sends to every eligible next hop that is `wanted`. Returns whether there was any.
fn multicast(cx: &mut StrategyCx<'_>, decision: RetxDecision, wanted: fn(&StrategyCx<'_>, FaceId) -> bool) -> bool {
    let faces: SmallVec<[_; 16]> = cx.eligible_hops().map(|hop| hop.face).filter(|face| wanted(cx, *face)).collect();
    for &face in &faces {
        decision.forward(cx, face);
    }
    !faces.is_empty()
}

impl Strategy for Access {
    fn prefetch(&self, interest: &UpcomingInterest<'_>) {
        if let Some(deepest) = self.depths.load(Relaxed).checked_ilog2() {
            self.prefixes.prefetch(interest.shard, hash_name(interest.name.prefix(deepest as usize), interest.seed));
        }
    }

    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(decision) = SUPPRESSION.per_entry(cx) else { return };
        cx.watch();
        let last = self.last_answer(cx).filter(|last| cx.is_next_hop(last.face) && cx.is_eligible(last.face));
        if let Some(last) = last
            && decision.is_new
        {
            decision.forward(cx, last.face);
            cx.set_alarm(last.rtt.deadline(cx.now));
        } else if multicast(cx, decision, |_, _| true) {
            cx.set_alarm(Time::MAX);
        } else if decision.is_new {
            cx.push_action(Action::Reject);
        }
    }

    fn after_receive_nack(&self, _: &mut StrategyCx<'_>, _: NackReason) {}

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        let (Some(record), Some(data)) = (cx.ingress_out_record(), cx.data) else { return };
        let proper_prefixes = data
            .name()
            .prefixes()
            .take(MAX_DEPTH + 1)
            .take_while(|prefix| prefix.as_bytes().len() < data.name().as_bytes().len());
        let Some((depth, prefix)) = proper_prefixes.enumerate().last() else { return };
        // Testing first keeps the cache line shared among the workers.
        if self.depths.load(Relaxed) >> depth & 1 == 0 {
            self.depths.fetch_or(1 << depth, Relaxed);
        }
        self.prefixes.with(cx, hash_name(prefix, cx.seed), |last, (), cx| {
            if last.face != record.face {
                *last = LastAnswer { face: record.face, ..LastAnswer::default() };
            }
            last.rtt.add(record.sent, cx.now);
            last.time = cx.now;
        });
    }

    fn on_alarm(&self, cx: &mut StrategyCx<'_>) {
        multicast(cx, SUPPRESSION.first(), |cx, face| cx.last_sent(face).is_none());
    }
}
