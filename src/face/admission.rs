//! The limits on faces that peers open. At a limit, whoever holds most gives way.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::MutexGuard;

use super::Persistency;
use super::counters::Counter;
use super::fairness::{Owner, give_way};
use super::hub::{Hub, Ledger};
use super::port::{Peer, Port};
use super::state::{Draft, Face};
use crate::pipeline::{FaceId, Time};

/// A full table of on-demand faces loses one part in this many, at most once per interval. That bounds the work that
/// a flood of new sources causes, and gives every face four seconds of silence.
const PARTS: usize = 16;
const EVICTION_INTERVAL: Duration = Duration::from_millis(250);
/// How long a worker waits for its turn to add a face.
const PATIENCE: Duration = Duration::from_millis(50);

/// The faces that count against one limit.
#[derive(Default)]
pub(super) struct Pool {
    owners: HashMap<FaceId, Owner>,
    held: HashMap<Owner, usize>,
    next_eviction: Time,
}

impl Pool {
    pub fn len(&self) -> usize {
        self.owners.len()
    }

    fn insert(&mut self, id: FaceId, owner: Owner) {
        self.owners.insert(id, owner);
        *self.held.entry(owner).or_default() += 1;
    }

    pub fn remove(&mut self, id: FaceId) {
        let Some(owner) = self.owners.remove(&id) else { return };
        match self.held_by(owner) {
            0 | 1 => self.held.remove(&owner),
            held => self.held.insert(owner, held - 1),
        };
    }

    fn held_by(&self, owner: Owner) -> usize {
        self.held.get(&owner).copied().unwrap_or(0)
    }

    fn choose(&self, hub: &Hub, count: usize) -> Vec<FaceId> {
        give_way(self.owners.iter().filter_map(|(id, owner)| Some((*owner, hub.face(*id)?.last_heard(), *id))), count)
    }
}

impl Hub {
    /// The face of a datagram's sender, made now if the listener and the limit allow it.
    pub fn admit_peer(&self, port: &Arc<Port>, peer: Peer, source: Option<std::net::IpAddr>) -> Option<Arc<Face>> {
        if let Some(face) = self.face_of(port, peer) {
            return Some(face);
        }
        if !port.policy.load().accepts(peer) {
            self.counters.add_for(Counter::NotAllowed, 1, peer.uri());
            return None;
        }
        let Some(ledger) = &mut self.ledger_unless_busy() else {
            self.counters.add_for(Counter::FacesRefused, 1, peer.uri());
            return None;
        };
        if let Some(face) = self.face_of(port, peer) {
            return Some(face);
        }
        let (limit, owner, now) = (self.limits.load().on_demand_faces, peer.owner(), self.clock.now());
        // The last part is kept for those who hold little, so that one flooding host cannot lock them out.
        let reserve = limit / PARTS;
        let room = if ledger.on_demand.held_by(owner) >= reserve { limit - reserve } else { limit };
        let excess = (ledger.on_demand.owners.len() + 1).saturating_sub(room);
        if excess > 0 {
            if now < ledger.on_demand.next_eviction || limit == 0 {
                self.counters.add_for(Counter::FacesRefused, 1, peer.uri());
                return None;
            }
            ledger.on_demand.next_eviction = now + EVICTION_INTERVAL;
            let chosen = ledger.on_demand.choose(self, excess.max(reserve));
            self.counters.add(Counter::FacesEvicted, self.remove(ledger, chosen));
        }
        // Closing a port shuts it first and then takes the ledger, so no face can slip in behind.
        if !port.policy.load().accept {
            return None;
        }
        let face = self.add(ledger, port.draft(peer, Persistency::OnDemand, source));
        ledger.on_demand.insert(face.id, owner);
        Some(face)
    }

    /// A worker must not wait for a long change to the tables, such as a million routes. New peers wait instead.
    fn ledger_unless_busy(&self) -> Option<MutexGuard<'_, Ledger>> {
        if self.clock.now().as_nanos() < self.busy_until.load(Relaxed) {
            return None;
        }
        let ledger = self.ledger.try_lock_for(PATIENCE).filter(|_| self.control.is_free_within(PATIENCE));
        if ledger.is_none() {
            self.busy_until.store((self.clock.now() + 10 * PATIENCE).as_nanos(), Relaxed);
        }
        ledger
    }

    /// Makes the face of an accepted connection, unless its owner already holds most of a full table.
    pub fn admit_connection(&self, owner: Owner, draft: Draft) -> Option<Arc<Face>> {
        let ledger = &mut *self.ledger.lock();
        let pool = &ledger.connections;
        if pool.owners.len() >= self.limits.load().connections {
            if pool.held.values().all(|held| *held <= pool.held_by(owner) + 1) {
                self.counters.add_for(Counter::ConnectionsRefused, 1, &draft.remote);
                return None;
            }
            let chosen = pool.choose(self, 1);
            self.counters.add(Counter::ConnectionsEvicted, self.remove(ledger, chosen));
        }
        let face = self.add(ledger, draft);
        ledger.connections.insert(face.id, owner);
        Some(face)
    }
}
