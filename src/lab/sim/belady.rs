//! The oracle `belady`: Belady, "A Study of Replacement Algorithms for a Virtual-Storage Computer".
//!
//! It evicts the chunk that is next asked for last, and refuses a newcomer that is asked for later still. No policy has
//! more hits on one cache with packets of one size. In a network it ranks by any client's next request, and is no bound.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::lab::workload::{Chunk, Request};
use crate::pipeline::Time;
use crate::policy::{CachedPacket, Newcomer, Random, Replacement, ReplacementSpec};

/// In place of a request's number.
const NEVER: u32 = u32::MAX;

/// What the oracle knows of one run's requests. Only that run's thread uses it; policies must be `Sync`.
#[derive(Clone)]
pub(super) struct Future(Arc<Mutex<Schedule>>);

struct Schedule {
    /// By request, the next one for the same object.
    next: Vec<u32>,
    /// By object, its first request that has not started.
    upcoming: HashMap<u64, u32>,
    /// The request that started last.
    current: u32,
}

impl Future {
    /// There must be fewer than 2^32 requests.
    pub fn new(requests: impl Iterator<Item = Request>) -> Self {
        let mut next = Vec::new();
        let mut latest = HashMap::new();
        for (number, request) in (0..).zip(requests) {
            next.push(NEVER);
            if let Some(previous) = latest.insert(request.object, number) {
                next[previous as usize] = number;
            }
        }
        Self(Arc::new(Mutex::new(Schedule { next, upcoming: HashMap::new(), current: 0 })))
    }

    pub fn start(&self, request: &Request) {
        let mut schedule = self.0.lock();
        schedule.current = request.number as u32;
        match schedule.next[request.number as usize] {
            NEVER => schedule.upcoming.remove(&request.object),
            next => schedule.upcoming.insert(request.object, next),
        };
    }

    pub fn replacement(&self) -> ReplacementSpec {
        let future = self.clone();
        ReplacementSpec::custom("belady", move || Belady {
            future: future.clone(),
            by_slot: Vec::new(),
            by_next_use: BTreeSet::new(),
            newcomer: None,
        })
    }

    fn next_use(&self, chunk: Option<Chunk>) -> NextUse {
        let upcoming = |chunk: Chunk| Some((*self.0.lock().upcoming.get(&chunk.object)?, chunk.index));
        chunk.and_then(upcoming).unwrap_or((NEVER, 0))
    }
}

/// A request's number, and the chunk's place within that request.
type NextUse = (u32, u32);

struct Belady {
    future: Future,
    by_slot: Vec<(Option<Chunk>, NextUse)>,
    by_next_use: BTreeSet<(NextUse, u32)>,
    newcomer: Option<Chunk>,
}

impl Belady {
    fn enter(&mut self, slot: u32, chunk: Option<Chunk>) {
        let next_use = self.future.next_use(chunk);
        if slot as usize >= self.by_slot.len() {
            self.by_slot.resize(slot as usize + 1, (None, next_use));
        }
        self.by_slot[slot as usize] = (chunk, next_use);
        self.by_next_use.insert((next_use, slot));
    }

    /// The slot that is used last. Requests that other caches answered are caught up with first.
    fn last_used(&mut self) -> Option<(NextUse, u32)> {
        let current = self.future.0.lock().current;
        while let Some(&((request, _), slot)) = self.by_next_use.first()
            && request < current
        {
            self.used(slot);
        }
        self.by_next_use.last().copied()
    }
}

impl Replacement for Belady {
    fn watches_names(&self) -> bool {
        true
    }

    fn admits(&mut self, newcomer: &Newcomer<'_>, _: &mut Random) -> bool {
        let chunk = Chunk::from_name(newcomer.name);
        let wins = !newcomer.needs_room || self.last_used().is_none_or(|(last, _)| self.future.next_use(chunk) < last);
        self.newcomer = chunk.filter(|_| wins);
        wins
    }

    fn inserted(&mut self, slot: u32, _: CachedPacket) {
        let chunk = self.newcomer.take();
        self.enter(slot, chunk);
    }

    fn used(&mut self, slot: u32) {
        self.removed(slot);
        self.enter(slot, self.by_slot[slot as usize].0);
    }

    fn removed(&mut self, slot: u32) {
        self.by_next_use.remove(&(self.by_slot[slot as usize].1, slot));
    }

    fn victim(&mut self, _: Time, _: &mut Random) -> u32 {
        self.last_used().map_or(0, |(_, slot)| slot)
    }

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.removed(from);
        self.enter(to, self.by_slot[from as usize].0);
    }
}
