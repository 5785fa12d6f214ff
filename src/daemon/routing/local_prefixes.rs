//! Finds the prefixes to announce: those that end at this router, as far as the network is concerned.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::{ConfiguredFaces, Context};
use crate::daemon::rib::Route;
use crate::pipeline::FaceId;
use crate::wire::NameBuf;
use crate::wire::control::origin;

/// Each with its lowest cost. `own_face` is routing's.
pub fn find(
    cx: &Context,
    announce: &[NameBuf],
    configured: &ConfiguredFaces,
    own_face: FaceId,
) -> BTreeMap<NameBuf, u64> {
    let tables = cx.control.tables();
    let is_announced = |route: &&Route| {
        let is_application = route.face > FaceId::NULL && tables.face(route.face).is_some_and(|face| face.local);
        let is_stub = route.origin == origin::STATIC && configured.get(&route.face) == Some(&false);
        route.face != own_face && (is_application || is_stub || route.origin == origin::CLIENT)
    };
    let mut prefixes = BTreeMap::new();
    for root in announce {
        cx.rib.for_each_under(root.as_name(), |prefix, routes| {
            let cost = routes.iter().filter(is_announced).map(|route| route.cost).min();
            if let Some(cost) = cost.filter(|_| prefix.scope() == crate::wire::Scope::Global) {
                prefixes.insert(prefix.to_buf(), cost);
            }
            ControlFlow::<()>::Continue(())
        });
    }
    prefixes
}
