//! Shortest-path routing as the papers simulate it: one of the cheapest next hops, drawn afresh each time.

use std::sync::Arc;

use super::suppression::{self, Suppression};
use super::{Strategy, StrategyCx};
use crate::policy::spec::Descriptor;
use crate::table::{FaceId, NextHop};
use crate::wire::NackReason;

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "spr",
    summary: "One of the cheapest next hops, at random",
    parameters: suppression::PARAMETERS,
    build: |params| Ok(Arc::new(ShortestPath(Suppression::new(params)?))),
};

pub struct ShortestPath(pub Suppression);

impl Strategy for ShortestPath {
    fn fixed_next_hop(&self, hops: &[NextHop]) -> Option<FaceId> {
        let (first, others) = hops.split_first()?;
        others.first().is_none_or(|second| second.cost > first.cost).then_some(first.face)
    }

    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(decision) = self.0.per_entry(cx) else { return };
        match any_cheapest(cx) {
            Some(face) => decision.forward(cx, face),
            None if decision.is_new => cx.nack(NackReason::NoRoute),
            None => {}
        }
    }
}

pub fn any_cheapest(cx: &mut StrategyCx<'_>) -> Option<FaceId> {
    let (first, ties) = {
        let mut hops = cx.eligible_hops();
        let first = hops.next()?;
        (first, hops.take_while(|hop| hop.cost == first.cost).count())
    };
    if ties == 0 {
        return Some(first.face);
    }
    let drawn = cx.random.below(ties + 1);
    cx.eligible_hops().nth(drawn).map(|hop| hop.face)
}
