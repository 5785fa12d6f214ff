//! NFD's multicast: every next hop, also those that appear while the Interest waits. It never sends a Nack.

use std::sync::Arc;

use smallvec::SmallVec;

use super::suppression::{self, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::spec::Row;
use crate::wire::NackReason;

pub const ROW: Row<Arc<dyn Strategy>> = Row {
    name: "multicast",
    summary: "Every next hop",
    parameters: suppression::PARAMETERS,
    build: |params| Ok(Arc::new(Multicast(Suppression::new(params)?))),
};

struct Multicast(Suppression);

impl Multicast {
    fn forward(&self, cx: &mut StrategyCx<'_>, only_new: bool) {
        let leaves = cx.eligible_hops().filter_map(|hop| Some((self.0.per_upstream(cx, hop.face)?, hop.face)));
        let sends: SmallVec<[Forward; 16]> =
            leaves.filter(|(leave, _)| leave.is_new || !only_new).map(|(leave, face)| leave.to(face)).collect();
        sends.into_iter().for_each(|send| cx.act(Action::Forward(send)));
    }
}

impl Strategy for Multicast {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        self.forward(cx, false);
        cx.await_hops();
    }

    fn after_receive_nack(&self, _: &mut StrategyCx<'_>, _: NackReason) {}

    fn after_new_next_hop(&self, cx: &mut StrategyCx<'_>) {
        self.forward(cx, true);
    }
}
