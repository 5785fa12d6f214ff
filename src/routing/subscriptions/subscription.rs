//! What is known of one other router, and the fetch that brings it up to date.

use std::collections::{BTreeMap, VecDeque};

use crate::routing::messages::Position;
use crate::routing::names::{self, Names, SNAPSHOT};
use crate::routing::objects::{Fetch, backoff};
use crate::routing::output::{Counter, Output};
use crate::table::{FaceId, Time};
use crate::wire::{Name, NameBuf};

/// A boot with no more updates than this is read from its first, which saves asking for a snapshot.
const FEW_UPDATES: u64 = 4;
/// From this far behind, even ndnd has a newer snapshot.
const FAR_BEHIND: u64 = 100;
const MAX_CLAIMS: usize = 8;
/// A claim that fails this often is dropped. If it was true, the next vector brings it back.
const MAX_FAILURES: u32 = 6;

/// A neighbour's word that the router has got this far. Only the router's own Data proves it.
struct Claim {
    face: FaceId,
    position: Position,
    failures: u32,
}

pub struct Fetching {
    pub fetch: Fetch,
    boot: u64,
    /// `None` for a snapshot.
    sequence: Option<u64>,
}

impl Fetching {
    /// The position that the object stands for.
    pub fn position(&self) -> Position {
        Position { boot: self.boot, sequence: self.sequence.or(self.fetch.version()).unwrap_or(0) }
    }
}

#[derive(Default)]
pub struct Subscription {
    pub applied: Position,
    pub prefixes: BTreeMap<NameBuf, u64>,
    /// `None` if it does not tell of them.
    pub links: Option<Vec<NameBuf>>,
    /// `None` while it is reachable.
    pub unreachable_since: Option<Time>,
    pub fetching: Option<Fetching>,
    /// They take turns, so that a false one does not hold up a true one.
    claims: VecDeque<Claim>,
    retry_at: Time,
}

impl Subscription {
    pub fn unreachable(now: Time) -> Self {
        Self { unreachable_since: Some(now), ..Self::default() }
    }

    pub fn is_reachable(&self) -> bool {
        self.unreachable_since.is_none()
    }

    /// Takes in a position beyond the applied one.
    pub fn claim(&mut self, face: FaceId, position: Position) {
        let is_full = self.claims.len() == MAX_CLAIMS;
        match self.claims.iter_mut().find(|claim| claim.face == face) {
            Some(claim) => claim.position = claim.position.max(position),
            None if is_full => {}
            None => self.claims.push_back(Claim { face, position, failures: 0 }),
        }
    }

    pub fn succeed(&mut self, position: Position) {
        self.applied = position;
        self.claims.retain(|claim| claim.position > position);
        for claim in &mut self.claims {
            claim.failures = 0;
        }
    }

    pub fn fail(&mut self, out: &mut Output) {
        out.count(Counter::FetchesFailed);
        self.fetching = None;
        if let Some(claim) = self.claims.pop_front()
            && claim.failures < MAX_FAILURES
        {
            self.claims.push_back(Claim { failures: claim.failures + 1, ..claim });
        }
        self.retry_at = out.now.time + backoff(self.claims.front().map_or(0, |claim| claim.failures));
    }

    /// Starts, repeats or gives up a fetch, if that is due. Returns when to call again.
    pub fn advance(&mut self, router: Name<'_>, names: &Names, out: &mut Output) -> Time {
        if let Some(fetching) = &mut self.fetching {
            if fetching.fetch.handle_timer(out) {
                return fetching.fetch.due();
            }
            self.fail(out);
        }
        let Some(claim) = self.claims.front().filter(|_| self.is_reachable()) else { return Time::MAX };
        if out.now.time < self.retry_at {
            return self.retry_at;
        }
        let boot = claim.position.boot;
        let publications = names.publications_of_boot(router, boot);
        let sequence = self.next_update(claim);
        let fetch = match sequence {
            Some(sequence) => Fetch::start(names::update(publications, sequence), None, out),
            None => Fetch::start_latest(publications.with_suffix(SNAPSHOT), out),
        };
        self.fetching.insert(Fetching { fetch, boot, sequence }).fetch.due()
    }

    /// The update to fetch, or `None` for a snapshot. After two failures the other way is tried.
    fn next_update(&self, claim: &Claim) -> Option<u64> {
        let known = if self.applied.boot == claim.position.boot { self.applied.sequence } else { 0 };
        let missing = claim.position.sequence.saturating_sub(known);
        let prefers_snapshot = missing >= FAR_BEHIND || known == 0 && missing > FEW_UPDATES;
        let is_stuck = claim.failures % 3 == 2;
        (prefers_snapshot == is_stuck).then_some(known.saturating_add(1))
    }
}
