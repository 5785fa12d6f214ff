//! NFD's strategy for an access router: the face that answered last, and all the others if it stays silent.

use std::sync::Arc;

use smallvec::SmallVec;

use super::rtt::RttEstimator;
use super::suppression::{RetxDecision, Suppression};
use super::{Action, Strategy, StrategyCx};
use crate::policy::spec::Row;
use crate::table::{ExpiringMap, FaceId, MAX_DEPTH, Time, hash_name};
use crate::wire::NackReason;

pub const ROW: Row<Arc<dyn Strategy>> = Row {
    name: "access",
    summary: "The next hop that answered last; all of them when it is unknown or silent",
    parameters: &[],
    build: |_| Ok(Arc::new(Access(ExpiringMap::default()))),
};

const MEASUREMENT_LIFETIME_MS: u64 = 8000;
const SUPPRESSION: Suppression = Suppression::fixed(100.0);

#[derive(Clone, Copy, Default)]
struct LastAnswer {
    face: FaceId,
    rtt: RttEstimator,
}

/// By the Data's name less its last component.
struct Access(ExpiringMap<LastAnswer>);

impl Access {
    fn last_answer(&self, cx: &StrategyCx<'_>) -> Option<LastAnswer> {
        let prefixes: SmallVec<[_; 8]> = cx.name().prefixes().take(MAX_DEPTH + 1).collect();
        let bound = cx.limits.for_measurements(MEASUREMENT_LIFETIME_MS);
        prefixes.iter().rev().find_map(|prefix| self.0.with(hash_name(*prefix, cx.seed), cx.now, bound, |last| *last))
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
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(decision) = SUPPRESSION.per_entry(cx) else { return };
        cx.watch();
        let last = self.last_answer(cx).filter(|last| cx.is_next_hop(last.face) && cx.is_eligible(last.face));
        if let Some(last) = last
            && decision.is_new
        {
            decision.forward(cx, last.face);
            cx.set_alarm(cx.now + last.rtt.timeout());
        } else if multicast(cx, decision, |_, _| true) {
            cx.set_alarm(Time::MAX);
        } else if decision.is_new {
            cx.push_action(Action::Reject);
        }
    }

    fn after_receive_nack(&self, _: &mut StrategyCx<'_>, _: NackReason) {}

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        let (Some(record), Some(prefix)) = (cx.ingress_out_record(), cx.data.and_then(|data| data.name().parent()))
        else {
            return;
        };
        let key = hash_name(prefix.prefix(MAX_DEPTH), cx.seed);
        cx.with_measurements(&self.0, key, MEASUREMENT_LIFETIME_MS, |last, cx| {
            if last.face != record.face {
                *last = LastAnswer { face: record.face, rtt: RttEstimator::default() };
            }
            last.rtt.add(cx.now - record.sent);
        });
    }

    fn on_alarm(&self, cx: &mut StrategyCx<'_>) {
        multicast(cx, SUPPRESSION.first(), |cx, face| cx.last_sent(face).is_none());
    }
}
