//! Sets up the routers whose strategy is `hash-route` as one cluster.

use super::policies::mentions;
use super::routes::{Hop, Routing};
use super::scenario::{Policies, with_default_argument};
use super::topology::Graph;
use crate::wire::{Component, NameBuf};

/// A strategy's text holds no more names and weights than this.
pub(super) const MAX_ROUTERS: usize = 70;

/// One router's route to a member.
#[derive(Debug, Clone)]
pub(crate) struct MemberRoute {
    pub router: usize,
    pub member: NameBuf,
    pub hops: Vec<Hop>,
}

/// Makes each such router that has a cache a member, weighted by its capacity. Returns the routes to them.
pub(super) fn form_cluster(graph: &Graph, routing: Routing, policies: &mut [Policies]) -> Vec<MemberRoute> {
    let takes_part = |policies: &Policies| mentions(&policies.strategy, "hash-route");
    let name = |router: usize| NameBuf::new().with(Component::generic(&format!("m{router}")));
    let members: Vec<_> =
        (0..policies.len()).filter(|&it| takes_part(&policies[it]) && policies[it].capacity > 0).collect();
    let Some(largest) = members.iter().map(|&member| policies[member].capacity).max() else { return Vec::new() };
    let listed = members.iter().map(|&member| match policies[member].capacity {
        capacity if capacity == largest => name(member).to_string(),
        capacity => format!("{}:{:.4}", name(member), (capacity as f64 / largest as f64).max(1e-4)),
    });
    let listed = listed.collect::<Vec<_>>().join(" ");
    for (router, own) in policies.iter_mut().enumerate().filter(|(_, own)| takes_part(own)) {
        own.strategy = with_default_argument(&own.strategy, "hash-route", "members", &listed);
        own.strategy = with_default_argument(&own.strategy, "hash-route", "self", name(router));
    }
    let routes_to = |member: usize| {
        let next = routing.routes(graph, member).next.into_iter().enumerate().filter(|(_, hops)| !hops.is_empty());
        next.map(move |(router, hops)| MemberRoute { router, member: name(member), hops })
    };
    members.into_iter().flat_map(routes_to).collect()
}
