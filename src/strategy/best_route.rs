//! NFD's default: the cheapest next hop, and another on each retransmission.

use std::sync::Arc;

use super::suppression::{self, Suppression};
use super::{Strategy, StrategyCx};
use crate::policy::spec::Row;
use crate::table::FaceId;
use crate::wire::NackReason;

pub const ROW: Row<Arc<dyn Strategy>> = Row {
    name: "best-route",
    summary: "The cheapest next hop; a retransmission tries another",
    parameters: suppression::PARAMETERS,
    build: |params| Ok(Arc::new(BestRoute(Suppression::new(params)?))),
};

struct BestRoute(Suppression);

impl Strategy for BestRoute {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(leave) = self.0.per_entry(cx) else { return };
        let face = if leave.is_new { cx.eligible_hops().next().map(|hop| hop.face) } else { least_tried(cx) };
        match face {
            Some(face) => leave.forward(cx, face),
            None if leave.is_new => cx.nack(NackReason::NoRoute),
            None => {}
        }
    }
}

/// The cheapest next hop that is not being tried, or else the one that was tried longest ago.
fn least_tried(cx: &StrategyCx<'_>) -> Option<FaceId> {
    let tried_at =
        |face| cx.entry.out_record(face).filter(|record| !record.has_expired(cx.now)).map(|found| found.sent);
    cx.eligible_hops().map(|hop| hop.face).min_by_key(|face| tried_at(*face))
}
