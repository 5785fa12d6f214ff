//! What operators are shown, and what is worth doing only once the distances have settled.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Router;
use crate::routing::output::Event;
use crate::routing::status::{NeighbourStatus, PathStatus, RouterStatus, Status};
use crate::routing::{INFINITY, MAX_LINKS, MAX_PREFIXES, MAX_ROUTERS};
use crate::table::Time;
use crate::wire::{Name, NameBuf};

/// Longer than it takes for the distance to a lost router to count up to infinity.
const QUIET: Duration = Duration::from_secs(2);
const MAX_DELAY: Duration = Duration::from_secs(20);
const WARNING_DISTANCE: u8 = 13;
const WARNING_PERCENT: usize = 80;
const LISTED_PREFIXES: usize = 16;

#[derive(Default)]
pub(super) struct Review {
    /// The first and the latest change since the last review.
    changes: Option<(Time, Time)>,
    warnings: Vec<String>,
}

impl Review {
    pub fn postpone(&mut self, now: Time) {
        self.changes = Some((self.changes.map_or(now, |(first, _)| first), now));
    }

    pub fn due(&self) -> Time {
        self.changes.map_or(Time::MAX, |(first, latest)| (latest + QUIET).min(first + MAX_DELAY))
    }
}

impl Router {
    /// Publishes this router's links for the map, and warns of the protocol's limits.
    pub(super) fn review(&mut self) {
        let now = self.out.now.time;
        if now < self.review.due() {
            return;
        }
        self.review.changes = None;
        let links: BTreeSet<_> = self.distances.neighbours().collect();
        self.publisher.set_links(links.into_iter().take(MAX_LINKS).map(Name::to_buf).collect());
        if self.publisher.has_news() {
            self.vectors.reset(now);
        }
        let warnings = self.limit_warnings();
        let new = warnings.iter().filter(|warning| !self.review.warnings.contains(warning));
        self.out.events.extend(new.cloned().map(Event::NearLimit));
        self.review.warnings = warnings;
    }

    fn limit_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let farthest = self.distances.iter().map(|(router, paths)| (paths[0].distance, router)).max();
        if let Some((distance @ WARNING_DISTANCE.., router)) = farthest {
            let limit = INFINITY - 1;
            warnings.push(format!("{router} is {distance} hops away, and ndn-dv reaches no router beyond {limit}"));
        }
        let (used, room) = self.vector_usage();
        if 100 * used >= WARNING_PERCENT * room {
            let routers = self.subscriptions.positions().count() + 1;
            let fit = routers * room / used;
            warnings.push(format!("there are {routers} routers, and ndn-dv has room for about {fit} with such names"));
        }
        warnings
    }

    pub fn status(&self) -> Status {
        let own = RouterStatus::new(self.names.router(), Vec::new(), self.publisher.prefixes().keys(), LISTED_PREFIXES);
        let others = self.distances.iter().map(|(router, paths)| {
            let paths = paths.iter().take(2).map(|path| PathStatus {
                face: path.face.0,
                via: self.distances.neighbour(path.face).unwrap_or_default().to_buf(),
                distance: path.distance,
            });
            let prefixes = self.subscriptions.get(router).map(|it| it.prefixes.keys()).unwrap_or_default();
            RouterStatus::new(router, paths.collect(), prefixes, LISTED_PREFIXES)
        });
        let mut routers: Vec<_> = std::iter::once(own).chain(others).collect();
        routers.sort_by_key(|router| router.distance);
        let peers = self.peers.iter().filter(|(face, _)| self.is_neighbour_face(**face));
        let neighbours = peers.map(|(face, peer)| NeighbourStatus {
            face: face.0,
            face_name: None,
            router: peer.neighbour.as_ref().map(|neighbour| neighbour.name.clone()),
            up: self.distances.neighbour(*face).is_some(),
        });
        let (vector_bytes, max_vector_bytes) = self.vector_usage();
        Status {
            network: self.names.network().to_buf(),
            name: self.names.router().to_buf(),
            signed: self.trust.is_signed(),
            neighbours: neighbours.collect(),
            links: self.links(&routers),
            routers,
            max_routers: MAX_ROUTERS,
            learned_prefixes: self.subscriptions.prefix_count(),
            max_learned_prefixes: MAX_PREFIXES,
            vector_bytes,
            max_vector_bytes,
            events: self.out.counts(),
            warnings: self.review.warnings.clone(),
        }
    }

    /// The links that are known, each as two indexes into `routers`.
    fn links(&self, routers: &[RouterStatus]) -> Vec<[usize; 2]> {
        let index: std::collections::BTreeMap<_, _> = routers.iter().map(|it| it.name.as_name()).zip(0..).collect();
        let told_by = |router: Name<'_>| self.subscriptions.get(router)?.links.as_deref();
        let denies = |router: Name<'_>, other: Name<'_>| {
            let lacks = |links: &[NameBuf]| links.len() < MAX_LINKS && links.iter().all(|it| it.as_name() != other);
            router == self.names.router() || told_by(router).is_some_and(lacks)
        };
        let mut links = Vec::new();
        for (router, paths) in self.distances.iter() {
            let told = told_by(router).unwrap_or_default().iter().map(NameBuf::as_name);
            links.extend(told.filter(|other| !denies(*other, router)).map(|other| [router, other]));
            // ndnd tells of no links, but the distances show those that are near.
            links.extend(paths.iter().filter_map(|path| match path.distance {
                1 => Some([self.names.router(), router]),
                2 => Some([self.distances.neighbour(path.face)?, router]),
                _ => None,
            }));
        }
        let ends = links.into_iter().filter_map(|[one, other]| Some((*index.get(&one)?, *index.get(&other)?)));
        let ordered: BTreeSet<_> =
            ends.filter(|(a, b)| a != b).map(|(a, b): (usize, usize)| [a.min(b), a.max(b)]).collect();
        ordered.into_iter().collect()
    }
}
