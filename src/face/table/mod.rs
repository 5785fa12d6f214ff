//! The face table: the only place where faces are added and removed.
//!
//! Lookups take no common lock. Changes hold the [`TableState`] lock, so the forwarder's tables and the subscribers to
//! events see them in one order. No worker ever takes that lock.

mod channel;
mod face;
mod quotas;
mod settings;

use std::sync::Arc;

use arc_swap::ArcSwap;
use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::broadcast;

pub(super) use channel::{Channel, ChannelPolicy};
pub(super) use face::{ByteCounts, ChannelId, FIRST_ID, FaceSpec, SharedFace};
pub(super) use settings::{FaceSettings, MIN_MTU};

use crate::face::clock::Clock;
use crate::face::counters::Counters;
use crate::face::options::Limits;
use crate::face::peer::Peer;
use crate::face::status::{EventKind, FaceEvent, Persistency};
use crate::face::uri::FaceUri;
use crate::pipeline::{Control, FaceId};
use quotas::FaceQuotas;

const EVENT_BACKLOG: usize = 4096;

/// Told which faces have just been removed.
type RemovalHook = Box<dyn Fn(Arc<[FaceId]>) + Send + Sync>;

pub(super) struct FaceTable {
    pub control: Control,
    pub clock: Clock,
    pub limits: ArcSwap<Limits>,
    pub counters: Counters,
    pub events: broadcast::Sender<FaceEvent>,
    pub state: Mutex<TableState>,
    pub worker_count: usize,
    runtime: Handle,
    on_removal: RemovalHook,
    by_id: DashMap<FaceId, Arc<SharedFace>>,
    by_peer: DashMap<(ChannelId, Peer), Arc<SharedFace>>,
    by_remote: DashMap<FaceUri, Vec<FaceId>>,
}

/// What only the holder of the table's lock may touch.
#[derive(Default)]
pub(super) struct TableState {
    last_id: u32,
    pub quotas: FaceQuotas,
    /// What the faces that have closed received and sent.
    pub closed_bytes: ByteCounts,
}

impl FaceTable {
    /// Call it inside the control plane's runtime.
    pub fn new(control: Control, clock: Clock, limits: Limits, worker_count: usize, on_removal: RemovalHook) -> Self {
        Self {
            control,
            clock,
            limits: ArcSwap::from_pointee(limits),
            counters: Counters::new(),
            events: broadcast::Sender::new(EVENT_BACKLOG),
            state: Mutex::default(),
            worker_count,
            runtime: Handle::current(),
            on_removal,
            by_id: DashMap::new(),
            by_peer: DashMap::new(),
            by_remote: DashMap::new(),
        }
    }

    pub fn get(&self, id: FaceId) -> Option<Arc<SharedFace>> {
        self.by_id.get(&id).map(|face| face.clone())
    }

    pub fn find_peer(&self, channel: ChannelId, peer: Peer) -> Option<Arc<SharedFace>> {
        self.by_peer.get(&(channel, peer)).map(|face| face.clone())
    }

    /// The faces that have this remote URI, the oldest first.
    pub fn find_remote(&self, remote: &FaceUri) -> impl Iterator<Item = Arc<SharedFace>> {
        let ids = self.by_remote.get(remote).map(|ids| ids.clone());
        ids.into_iter().flatten().filter_map(|id| self.get(id))
    }

    /// The faces that are `wanted`, in no particular order.
    pub fn select(&self, wanted: impl Fn(&SharedFace) -> bool) -> Vec<Arc<SharedFace>> {
        self.by_id.iter().filter(|face| wanted(face)).map(|face| face.clone()).collect()
    }

    pub fn add(&self, state: &mut TableState, spec: FaceSpec) -> Arc<SharedFace> {
        // A number comes round again only after four billion others.
        loop {
            state.last_id = state.last_id.wrapping_add(1).max(FIRST_ID);
            if !self.by_id.contains_key(&FaceId(state.last_id)) {
                return self.add_with_id(FaceId(state.last_id), spec);
            }
        }
    }

    pub fn add_with_id(&self, id: FaceId, spec: FaceSpec) -> Arc<SharedFace> {
        let face = Arc::new(SharedFace::new(id, spec, self.worker_count, self.clock.now()));
        self.by_id.insert(id, face.clone());
        self.by_remote.entry(face.remote.clone()).or_default().push(id);
        self.publish(&face);
        // Workers find the face by its peer only now that the forwarder knows it.
        if let Some(key) = face.peer_key() {
            self.by_peer.insert(key, face.clone());
        }
        self.announce(EventKind::Created, &face);
        face
    }

    /// Tells the forwarder the face's settings. The caller holds the table's lock.
    pub fn publish(&self, face: &SharedFace) {
        let info = face.settings().info;
        self.control.update(|tables| tables.set_face(face.id, info));
    }

    /// Closes these faces, with one change to the forwarder's tables. Returns how many there were.
    pub fn remove(&self, state: &mut TableState, ids: impl IntoIterator<Item = FaceId>) -> usize {
        let faces: Vec<_> = ids.into_iter().filter_map(|id| self.by_id.remove(&id)).map(|(_, face)| face).collect();
        if faces.is_empty() {
            return 0;
        }
        for face in &faces {
            face.update(|settings| settings.closed = true);
            state.quotas.release(face.id);
            state.closed_bytes += face.bytes();
            self.by_remote.remove_if_mut(&face.remote, |_, ids| {
                ids.retain(|id| *id != face.id);
                ids.is_empty()
            });
            if let Some(key) = face.peer_key() {
                // The peer may have a newer face already.
                self.by_peer.remove_if(&key, |_, listed| listed.id == face.id);
            }
            face.transport.on_face_closed();
        }
        self.control.update(|tables| {
            for face in &faces {
                tables.remove_face(face.id);
            }
        });
        (self.on_removal)(faces.iter().map(|face| face.id).collect());
        for face in &faces {
            self.announce(EventKind::Destroyed, face);
        }
        faces.len()
    }

    pub fn remove_where(&self, unwanted: impl Fn(&SharedFace) -> bool) {
        let mut state = self.state.lock();
        self.remove(&mut state, self.select(unwanted).iter().map(|face| face.id));
    }

    /// Reports a transport error, which ends any face but a permanent one. It never blocks, so workers may call it.
    pub fn fail(self: &Arc<Self>, face: &SharedFace) {
        let settings = face.settings();
        if settings.persistency == Persistency::Permanent || settings.closed {
            return;
        }
        face.update(|settings| settings.closed = true);
        let (table, id) = (self.clone(), face.id);
        self.runtime.spawn(async move { table.remove(&mut table.state.lock(), [id]) });
    }

    pub fn set_up(&self, face: &SharedFace, up: bool) {
        let has_changed = face.update(|settings| {
            if settings.closed || settings.up == up {
                return false;
            }
            settings.up = up;
            true
        });
        if has_changed {
            self.announce(if up { EventKind::Up } else { EventKind::Down }, face);
        }
    }

    fn announce(&self, kind: EventKind, face: &SharedFace) {
        let status = face.status(self.clock.now());
        // Peers can open on-demand faces at any rate, so those would flood the log.
        if status.persistency == Persistency::OnDemand || face.is_built_in() {
            tracing::debug!(face = face.id.0, remote = %face.remote, "face {kind}");
        } else {
            tracing::info!(face = face.id.0, remote = %face.remote, "face {kind}");
        }
        self.events.send(FaceEvent { kind, face: status }).ok();
    }
}
