//! Several paths at once: section III-D of Rossi and Rossini, "Caching performance of content centric networks
//! under multi-path routing (and more)". The client's router forks; routing supplies the diverse next hops.
//!
//! The paper routes by source. Here the second copy carries a path number, and a router that has a route for
//! `/localhost/namefwd/path/<number>/<the FIB prefix>` sends it there. Any other router uses its cheapest next hop.

use std::sync::Arc;

use smallvec::SmallVec;

use super::best_route::BestRoute;
use super::steering::{MAX_LINKS, SteerMode};
use super::suppression::{INITIAL, MAX, MULTIPLIER, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::spec::{Descriptor, Parameter};
use crate::table::FaceId;
use crate::wire::{Component, Name, NameBuf};

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "parallel",
    summary: "From the client's router, the cheapest few next hops at once; from there on, the cheapest",
    parameters: &[
        Parameter { name: "paths", default: "2", help: "how many next hops" },
        Parameter {
            name: "path-id",
            default: "0",
            help: "the number by which later routers know the second path; 0 is none",
        },
        INITIAL,
        MAX,
        MULTIPLIER,
    ],
    build: |params| {
        let paths = params.integer("paths", 1..=16)? as usize;
        let path_id = params.integer("path-id", 0..=u32::MAX.into())? as u32;
        Ok(Arc::new(Parallel { paths, path_id, suppression: Suppression::new(params)? }))
    },
};

const PATH_ROUTES: Name<'static> = Name::trusted(b"\x08\x09localhost\x08\x07namefwd\x08\x04path");

/// The prefix of the route that takes the path with this number on towards `prefix`.
pub fn path_route(path_id: u32, prefix: Name<'_>) -> NameBuf {
    let mut name = PATH_ROUTES.to_buf().with(Component::generic(&path_id.to_string()));
    for component in prefix.components() {
        name.push(component);
    }
    name
}

/// Where this router passes on a copy that has this path number.
pub fn next_hop(cx: &StrategyCx<'_>, path_id: u32) -> Option<FaceId> {
    if path_id != 0
        && let Some(route) = cx.route
        && let Some(detour) = cx.fib.get(path_route(path_id, route.prefix()).as_name())
        && let Some(hop) = detour.value.iter().find(|hop| cx.may_steer(hop.face))
    {
        return Some(hop.face);
    }
    cx.eligible_hops().next().map(|hop| hop.face)
}

struct Parallel {
    paths: usize,
    path_id: u32,
    suppression: Suppression,
}

impl Strategy for Parallel {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let forks = cx.is_from_client() && !cx.is_pending_by_fib();
        BestRoute(self.suppression).after_receive_interest(cx);
        if forks {
            let others: SmallVec<[_; 4]> = cx.eligible_hops().take(self.paths).skip(1).collect();
            for (position, hop) in others.into_iter().enumerate() {
                let path_id = if position == 0 { self.path_id } else { 0 };
                // With a nonce of its own it joins the first where the paths meet, and Data returns on both.
                cx.push_action(Action::Forward(Forward {
                    new_nonce: true,
                    path_id,
                    ..SteerMode::Parallel.to(hop.face, MAX_LINKS)
                }));
            }
        }
    }
}
