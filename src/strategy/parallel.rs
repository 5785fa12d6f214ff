//! Several paths at once: section III-D of Rossi and Rossini, "Caching performance of content centric networks
//! under multi-path routing (and more)". The client's router forks; routing supplies the diverse next hops.

use std::sync::Arc;

use smallvec::SmallVec;

use super::best_route::BestRoute;
use super::steering::{MAX_LINKS, SteerMode};
use super::suppression::{INITIAL, MAX, MULTIPLIER, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::spec::{Parameter, Row};

pub const ROW: Row<Arc<dyn Strategy>> = Row {
    name: "parallel",
    summary: "From the client's router, the cheapest few next hops at once; from there on, the cheapest",
    parameters: &[Parameter { name: "paths", default: "2", help: "how many next hops" }, INITIAL, MAX, MULTIPLIER],
    build: |params| {
        let paths = params.integer("paths", 1..=16)? as usize;
        Ok(Arc::new(Parallel { paths, suppression: Suppression::new(params)? }))
    },
};

struct Parallel {
    paths: usize,
    suppression: Suppression,
}

impl Strategy for Parallel {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        let forks = cx.is_from_client() && !cx.is_pending_by_fib();
        BestRoute(self.suppression).after_receive_interest(cx);
        if forks {
            let others: SmallVec<[_; 4]> = cx.eligible_hops().take(self.paths).skip(1).collect();
            for hop in others {
                // With a nonce of its own it joins the first where the paths meet, and Data returns on both.
                cx.push_action(Action::Forward(Forward {
                    new_nonce: true,
                    ..SteerMode::Parallel.to(hop.face, MAX_LINKS)
                }));
            }
        }
    }
}
