//! NFD's strategy for an access router: the face that answered last, and all the others if it stays silent.

use std::sync::Arc;

use smallvec::SmallVec;

use super::rtt::Rtt;
use super::suppression::{Leave, Suppression};
use super::{Action, Strategy, StrategyCx};
use crate::policy::spec::Row;
use crate::table::{FaceId, Lapsing, MAX_DEPTH, Time, hash_name};
use crate::wire::NackReason;

pub const ROW: Row<Arc<dyn Strategy>> = Row {
    name: "access",
    summary: "The next hop that answered last; all of them when it is unknown or silent",
    parameters: &[],
    build: |_| Ok(Arc::new(Access(Lapsing::default()))),
};

const MEMORY_MS: u64 = 8000;
const SUPPRESSION: Suppression = Suppression::fixed(100.0);

#[derive(Clone, Copy, Default)]
struct LastAnswer {
    face: FaceId,
    rtt: Rtt,
}

/// By the Data's name less its last component.
struct Access(Lapsing<LastAnswer>);

impl Access {
    fn last_answer(&self, cx: &StrategyCx<'_>) -> Option<LastAnswer> {
        let prefixes: SmallVec<[_; 8]> = cx.name().prefixes().take(MAX_DEPTH + 1).collect();
        let bound = cx.limits.for_measurements(MEMORY_MS);
        prefixes.iter().rev().find_map(|prefix| self.0.with(hash_name(*prefix, cx.seed), cx.now, bound, |last| *last))
    }
}

/// Returns whether there was any next hop to send to.
fn send_to_all(cx: &mut StrategyCx<'_>, leave: Leave, spare_tried: bool) -> bool {
    let faces = cx.eligible_hops().map(|hop| hop.face);
    let faces: SmallVec<[_; 16]> = faces.filter(|face| !spare_tried || cx.last_sent(*face).is_none()).collect();
    faces.iter().for_each(|face| leave.forward(cx, *face));
    !faces.is_empty()
}

impl Strategy for Access {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(leave) = SUPPRESSION.per_entry(cx) else { return };
        cx.watch();
        let last = self.last_answer(cx).filter(|last| cx.is_next_hop(last.face) && cx.is_eligible(last.face));
        match last.filter(|_| leave.is_new) {
            Some(last) => {
                leave.forward(cx, last.face);
                cx.set_alarm(cx.now + last.rtt.timeout());
            }
            None if send_to_all(cx, leave, false) => cx.set_alarm(Time::MAX),
            None if leave.is_new => cx.act(Action::Reject),
            None => {}
        }
    }

    fn after_receive_nack(&self, _: &mut StrategyCx<'_>, _: NackReason) {}

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        let (Some(record), Some(prefix)) = (cx.answered(), cx.data.and_then(|data| data.name().parent())) else {
            return;
        };
        let key = hash_name(prefix.prefix(MAX_DEPTH), cx.seed);
        cx.with_measurements(&self.0, key, MEMORY_MS, |last, cx| {
            if last.face != record.face {
                *last = LastAnswer { face: record.face, rtt: Rtt::default() };
            }
            last.rtt.add(cx.now - record.sent);
        });
    }

    fn on_alarm(&self, cx: &mut StrategyCx<'_>) {
        send_to_all(cx, SUPPRESSION.first(), true);
    }
}
