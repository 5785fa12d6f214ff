//! NFD's default: the cheapest next hop, and another on each retransmission.

use std::sync::Arc;

use super::suppression::{self, Suppression};
use super::{Strategy, StrategyCx};
use crate::policy::spec::Descriptor;
use crate::table::{FaceId, NextHop};
use crate::wire::NackReason;

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "best-route",
    summary: "The cheapest next hop; a retransmission tries another",
    parameters: suppression::PARAMETERS,
    build: |params| Ok(Arc::new(BestRoute(Suppression::new(params)?))),
};

pub struct BestRoute(pub Suppression);

impl Strategy for BestRoute {
    fn fixed_next_hop(&self, hops: &[NextHop]) -> Option<FaceId> {
        hops.first().map(|hop| hop.face)
    }

    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(decision) = self.0.per_entry(cx) else { return };
        let face = {
            let mut faces = cx.eligible_hops().map(|hop| hop.face);
            if decision.is_new { faces.next() } else { cx.least_recently_used(faces) }
        };
        match face {
            Some(face) => decision.forward(cx, face),
            None if decision.is_new => cx.nack(NackReason::NoRoute),
            None => {}
        }
    }
}
