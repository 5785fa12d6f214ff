//! NFD's self-learning: flood what has no route, and learn one from the announcement that comes with the Data.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::spec::Descriptor;
use crate::table::FaceId;
use crate::wire::{NackReason, Name};

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "self-learning",
    summary: "Every next hop; without one, flood, and learn a route from the answer",
    parameters: &[],
    build: |_| Ok(Arc::new(SelfLearning)),
};

/// The RIB, as self-learning needs it. Workers call it under a shard's lock, so no call may wait.
pub trait RibClient: Send + Sync {
    /// The announcement that this FIB prefix was registered with, if any.
    fn announcement(&self, prefix: Name<'_>) -> Option<Vec<u8>>;

    /// Data from `face` brought this announcement. It is well formed and covers the Data, but is not verified.
    fn learn(&self, face: FaceId, announcement: &[u8]);

    /// `face` has no route under this FIB prefix, so a route that was learned from it is void.
    fn forget(&self, prefix: Name<'_>, face: FaceId);
}

struct SelfLearning;

impl Strategy for SelfLearning {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let has_route = cx.route.is_some_and(|route| route.value.iter().any(|hop| cx.faces.get(hop.face).is_some()));
        if !has_route && cx.headers.non_discovery {
            return cx.nack(NackReason::NoRoute);
        }
        let faces: SmallVec<[FaceId; 16]> = if has_route {
            cx.eligible_hops().map(|hop| hop.face).collect()
        } else {
            cx.faces.iter().filter(|face| !face.info.local && cx.is_eligible(face.id)).map(|face| face.id).collect()
        };
        cx.watch();
        for face in faces {
            cx.push_action(Action::Forward(Forward { non_discovery: has_route, ..Forward::to(face) }));
        }
    }

    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, reason: NackReason) {
        // A Nack for a flooded Interest is ignored, since another neighbour may still answer.
        if let Some(record) =
            cx.ingress_out_record().filter(|record| record.non_discovery && reason == NackReason::NoRoute)
        {
            cx.push_action(Action::Forget(record.face));
            cx.nack(reason);
        }
    }

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        let Some(record) = cx.ingress_out_record() else { return };
        let is_remote = |face| cx.faces.get(face).is_some_and(|face| !face.info.local);
        let is_awaited = cx.downstreams().iter().any(|record| !record.non_discovery && is_remote(record.face));
        if !record.non_discovery || is_awaited {
            cx.push_action(Action::Announce { is_own: record.non_discovery });
        }
    }
}
