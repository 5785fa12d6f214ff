//! NFD's multicast: every next hop, also those that appear while the Interest waits. It never sends a Nack.

use std::sync::Arc;

use smallvec::SmallVec;

use super::suppression::{self, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::spec::Descriptor;
use crate::wire::NackReason;

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "multicast",
    summary: "Every next hop",
    parameters: suppression::PARAMETERS,
    build: |params| Ok(Arc::new(Multicast(Suppression::new(params)?))),
};

struct Multicast(Suppression);

impl Multicast {
    fn forward(&self, cx: &mut StrategyCx<'_>, only_new: bool) {
        let mut forwards = SmallVec::<[Forward; 16]>::new();
        for hop in cx.eligible_hops() {
            if let Some(decision) = self.0.per_upstream(cx, hop.face)
                && (decision.is_new || !only_new)
            {
                forwards.push(decision.to(hop.face));
            }
        }
        for forward in forwards {
            cx.push_action(Action::Forward(forward));
        }
    }
}

impl Strategy for Multicast {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        self.forward(cx, false);
        cx.await_hops();
    }

    /// Several copies of one Interest are what this strategy makes, and a Nack would end the sender's wait.
    fn nacks_loops(&self) -> bool {
        false
    }

    fn after_receive_nack(&self, _: &mut StrategyCx<'_>, _: NackReason) {}

    fn after_new_next_hop(&self, cx: &mut StrategyCx<'_>) {
        self.forward(cx, true);
    }
}
