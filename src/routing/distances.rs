//! The distance to each router through each neighbour.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::messages::Advertised;
use super::names::Names;
use super::output::{Counter, Output};
use super::{INFINITY, MAX_ROUTERS};
use crate::table::FaceId;
use crate::wire::{Name, NameBuf};

/// One way to a router. Ties go to the lower face, so that they always break alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path {
    pub distance: u8,
    pub face: FaceId,
}

#[derive(Default)]
pub struct Distances {
    /// For each reachable router but this one, a path through each neighbour that has one, the shortest first.
    routers: BTreeMap<NameBuf, SmallVec<[Path; 4]>>,
    /// The router behind each face that has advertised.
    neighbours: BTreeMap<FaceId, NameBuf>,
}

impl Distances {
    /// Replaces all that the neighbour on `face` said before. Returns the routers whose paths have changed.
    pub fn replace(
        &mut self,
        face: FaceId,
        neighbour: Name<'_>,
        advertised: &[Advertised<'_>],
        names: &Names,
        out: &mut Output,
    ) -> Vec<NameBuf> {
        self.neighbours.insert(face, neighbour.to_buf());
        let mut offered: Vec<_> = advertised.iter().filter_map(|line| offer(line, neighbour, names)).collect();
        offered.sort_unstable();
        offered.dedup_by_key(|(router, _)| *router);

        let (mut changed, mut unknown) = self.set_paths(face, &offered);
        let room = MAX_ROUTERS - self.routers.len();
        if unknown.len() > room {
            unknown.sort_by_key(|(_, distance)| *distance);
            unknown.truncate(room);
            let warning = format!("ignored some routers that {neighbour} advertises: the limit is {MAX_ROUTERS}");
            out.refuse(Counter::RoutersRefused, warning);
        }
        for (router, distance) in unknown {
            self.routers.insert(router.to_buf(), [Path { distance, face }].into_iter().collect());
            changed.push(router.to_buf());
        }
        changed
    }

    /// Forgets the neighbour on `face`. Returns the routers whose paths have changed.
    pub fn remove(&mut self, face: FaceId) -> Vec<NameBuf> {
        self.neighbours.remove(&face);
        self.set_paths(face, &[]).0
    }

    /// Walks the table beside `offered`, which is sorted. Returns what changed, and the offers for unknown routers.
    fn set_paths<'a>(&mut self, face: FaceId, offered: &[(Name<'a>, u8)]) -> (Vec<NameBuf>, Vec<(Name<'a>, u8)>) {
        let (mut changed, mut unknown) = (Vec::new(), Vec::new());
        let mut offered = offered.iter().copied().peekable();
        self.routers.retain(|router, paths| {
            while let Some(offer) = offered.next_if(|(name, _)| *name < router.as_name()) {
                unknown.push(offer);
            }
            let new =
                offered.next_if(|(name, _)| *name == router.as_name()).map(|(_, distance)| Path { distance, face });
            if new != paths.iter().find(|path| path.face == face).copied() {
                paths.retain(|path| path.face != face);
                paths.extend(new);
                paths.sort_unstable();
                changed.push(router.clone());
            }
            !paths.is_empty()
        });
        unknown.extend(offered);
        (changed, unknown)
    }

    /// The shortest first; none if the router is unreachable.
    pub fn paths(&self, router: Name<'_>) -> &[Path] {
        self.routers.get(router.as_bytes()).map_or(&[], |paths| paths)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Name<'_>, &[Path])> {
        self.routers.iter().map(|(router, paths)| (router.as_name(), &paths[..]))
    }

    /// The router on `face`, once its advertisement has come.
    pub fn neighbour(&self, face: FaceId) -> Option<Name<'_>> {
        self.neighbours.get(&face).map(NameBuf::as_name)
    }

    pub fn neighbours(&self) -> impl Iterator<Item = Name<'_>> {
        self.neighbours.values().map(NameBuf::as_name)
    }

    /// The content of this router's advertisement.
    pub fn advertisement(&self, own_name: Name<'_>) -> Vec<u8> {
        let mut content = Vec::new();
        let own = Advertised { destination: own_name, next_router: own_name, distance: 0, other_distance: INFINITY };
        own.encode(&mut content);
        for (destination, paths) in self.iter() {
            let next_router = self.neighbour(paths[0].face).unwrap_or_default();
            // A second link to the same router is no other way for that router.
            let other = paths[1..].iter().find(|path| self.neighbour(path.face) != Some(next_router));
            let other_distance = other.map_or(INFINITY, |path| path.distance);
            Advertised { destination, next_router, distance: paths[0].distance, other_distance }.encode(&mut content);
        }
        content
    }
}

/// The router that a line of a neighbour's advertisement leads to, and how far that is from here.
fn offer<'a>(line: &Advertised<'a>, neighbour: Name<'_>, names: &Names) -> Option<(Name<'a>, u8)> {
    let leads_back = line.next_router == names.router();
    let onward = if leads_back { line.other_distance } else { line.distance };
    // Only the neighbour itself is as near as the neighbour.
    let distance = 1 + onward.max(u8::from(line.destination != neighbour));
    let is_usable = distance < INFINITY && line.destination != names.router() && names.is_router(line.destination);
    is_usable.then_some((line.destination, distance))
}
