//! The limits on faces that peers open. At a limit, the owner that holds most faces loses its least recently used.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;

use super::{Channel, FaceSpec, FaceTable, SharedFace, TableState};
use crate::face::counters::Counter;
use crate::face::fairness::{Owner, choose_victims};
use crate::face::peer::Peer;
use crate::face::status::Persistency;
use crate::pipeline::{FaceId, Time};
use crate::sys::socket::has_spare_descriptors;

/// A full table of on-demand faces loses one part in this many, at most once per interval. That bounds the work that
/// a flood of new sources causes, and lets every face be silent for four seconds.
const EVICTION_DIVISOR: usize = 16;
const EVICTION_INTERVAL: Duration = Duration::from_millis(250);
/// The table of connections is full once fewer files than this can be opened. They are for commands and reloads.
pub(crate) const RESERVED_DESCRIPTORS: usize = 16;

#[derive(Default)]
pub(in crate::face) struct FaceQuotas {
    pub on_demand: Quota,
    pub connections: Quota,
    next_eviction: Time,
}

impl FaceQuotas {
    /// Stops counting a face against any limit.
    pub fn release(&mut self, id: FaceId) {
        self.on_demand.remove(id);
        self.connections.remove(id);
    }
}

/// The faces that count against one limit.
#[derive(Default)]
pub(in crate::face) struct Quota {
    owners: HashMap<FaceId, Owner>,
    /// How many faces each owner holds.
    held: HashMap<Owner, usize>,
}

impl Quota {
    pub fn len(&self) -> usize {
        self.owners.len()
    }

    fn insert(&mut self, id: FaceId, owner: Owner) {
        self.owners.insert(id, owner);
        *self.held.entry(owner).or_default() += 1;
    }

    fn remove(&mut self, id: FaceId) {
        let Some(owner) = self.owners.remove(&id) else { return };
        match self.held_by(owner) {
            0 | 1 => self.held.remove(&owner),
            held => self.held.insert(owner, held - 1),
        };
    }

    fn held_by(&self, owner: Owner) -> usize {
        self.held.get(&owner).copied().unwrap_or(0)
    }

    /// Whether another owner holds so many more that it should give one up.
    fn may_displace(&self, owner: Owner) -> bool {
        self.held.values().any(|held| *held > self.held_by(owner) + 1)
    }

    fn victims(&self, table: &FaceTable, count: usize) -> Vec<FaceId> {
        let faces = self.owners.iter().filter_map(|(id, owner)| Some((*owner, table.get(*id)?.last_heard(), *id)));
        choose_victims(faces, count)
    }
}

impl FaceTable {
    /// Makes the face of a datagram's sender, if it has none and the channel and the limit allow it.
    pub fn admit_peer(&self, channel: &Channel, peer: Peer, local_address: Option<IpAddr>) {
        let mut state = self.state.lock();
        // A channel changes its policy before it takes the lock to remove faces, so none is left behind.
        let Some(owner) = channel.policy.load().owner_if_accepted(peer) else { return };
        let has_face = self.find_peer(channel.id, peer).is_some_and(|face| !face.settings().closed);
        if !has_face && self.make_room_on_demand(&mut state, owner) {
            let face = self.add(&mut state, channel.face_spec(peer, Persistency::OnDemand, local_address));
            state.quotas.on_demand.insert(face.id, owner);
        }
    }

    /// Returns whether `owner` may have one more on-demand face, after closing others if that is due.
    fn make_room_on_demand(&self, state: &mut TableState, owner: Owner) -> bool {
        let limit = self.limits.load().on_demand_faces;
        let quotas = &mut state.quotas;
        // The last part is kept for those who hold little, so that one flooding host cannot lock them out.
        let reserve = limit / EVICTION_DIVISOR;
        let room = if quotas.on_demand.held_by(owner) >= reserve { limit - reserve } else { limit };
        let excess = (quotas.on_demand.len() + 1).saturating_sub(room);
        if excess == 0 {
            return true;
        }
        let now = self.clock.now();
        if now < quotas.next_eviction || limit == 0 {
            return false;
        }
        quotas.next_eviction = now + EVICTION_INTERVAL;
        let victims = quotas.on_demand.victims(self, excess.max(reserve));
        self.counters.add(Counter::FacesEvicted, self.remove(state, victims));
        true
    }

    /// Makes the face of an accepted connection, unless the table is full and its owner already holds the most.
    pub fn admit_connection(&self, owner: Owner, spec: FaceSpec) -> Option<Arc<SharedFace>> {
        let mut state = self.state.lock();
        let quota = &state.quotas.connections;
        if quota.len() >= self.limits.load().connections || !has_spare_descriptors(RESERVED_DESCRIPTORS) {
            if !quota.may_displace(owner) {
                self.counters.add_for(Counter::ConnectionsRefused, 1, &spec.remote);
                return None;
            }
            let victims = quota.victims(self, 1);
            self.counters.add(Counter::ConnectionsEvicted, self.remove(&mut state, victims));
        }
        let face = self.add(&mut state, spec);
        state.quotas.connections.insert(face.id, owner);
        Some(face)
    }

    /// Whether this is the owner's only connection, and would be refused only to spare the reserved descriptors.
    pub fn needs_reserve(&self, owner: Owner) -> bool {
        let quota = &self.state.lock().quotas.connections;
        quota.len() < self.limits.load().connections
            && quota.held_by(owner) == 0
            && !quota.may_displace(owner)
            && !has_spare_descriptors(RESERVED_DESCRIPTORS)
    }

    /// Makes the face of a connection that [needs the reserve](Self::needs_reserve). The caller must close it soon.
    pub fn admit_on_reserve(&self, owner: Owner, spec: FaceSpec) -> Arc<SharedFace> {
        let mut state = self.state.lock();
        let face = self.add(&mut state, spec);
        state.quotas.connections.insert(face.id, owner);
        face
    }
}
