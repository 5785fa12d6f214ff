//! Any next hop, with equal chance: NFD's `random`, and the papers' Uniform.

use std::sync::Arc;

use super::{Strategy, StrategyCx};
use crate::policy::spec::Descriptor;

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "random",
    summary: "Any next hop, with equal chance; repeated Interests are never held back",
    parameters: &[],
    build: |_| Ok(Arc::new(AnyHop)),
};

pub const UNIFORM_DESCRIPTOR: Descriptor<Arc<dyn Strategy>> =
    Descriptor { name: "uniform", summary: "The papers' name for random", ..DESCRIPTOR };

struct AnyHop;

impl Strategy for AnyHop {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let count = cx.eligible_hops().count();
        let drawn = cx.random.below(count);
        let face = cx.eligible_hops().nth(drawn).map(|hop| hop.face);
        match face {
            Some(face) => cx.forward(face),
            None => cx.no_route(),
        }
    }
}
