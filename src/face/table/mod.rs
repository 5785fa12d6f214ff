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
use crate::face::status::{EventKind, FaceEvent, FaceStatus, Persistency};
use crate::face::uri::FaceUri;
use crate::pipeline::{Control, DownReason, FaceId, FaceInfo};
use quotas::FaceQuotas;
pub(crate) use quotas::RESERVED_DESCRIPTORS;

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

    /// Tells the forwarder the face's settings.
    pub fn publish(&self, face: &SharedFace) {
        // Reading them inside the update means that the last one has the latest, and that none follows the removal.
        self.control.update(|tables| {
            let settings = face.settings();
            if !settings.closed {
                let up = settings.down_reason(&face.remote).is_none();
                let tcp_peer = if let FaceUri::Tcp(address) = &face.remote { Some(address.ip()) } else { None };
                tables.set_face(face.id, FaceInfo { up, tcp_peer, ..settings.info });
            }
        });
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
            face.link_changed.notify_one();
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

    /// Says whether the face has its connection or its carrier.
    pub fn set_up(&self, face: &SharedFace, up: bool) {
        self.change_state(face, |settings| settings.up = up);
        face.link_changed.notify_one();
    }

    /// Gives the verdict of liveness.
    pub fn set_failure(&self, face: &SharedFace, failure: Option<DownReason>) {
        if face.settings().failure != failure {
            self.change_state(face, |settings| settings.failure = failure);
        }
    }

    /// If the change takes the face down or brings it up, tells the forwarder and then the subscribers.
    fn change_state(&self, face: &SharedFace, change: impl FnOnce(&mut FaceSettings)) {
        let event = face.update(|settings| {
            let before = settings.down_reason(&face.remote);
            change(settings);
            match (before, settings.down_reason(&face.remote)) {
                (None, Some(_)) if !settings.closed => Some(EventKind::Down),
                (Some(_), None) if !settings.closed => Some(EventKind::Up),
                _ => None,
            }
        });
        if let Some(kind) = event {
            self.publish(face);
            self.announce(kind, face);
        }
    }

    pub fn status(&self, face: &SharedFace) -> FaceStatus {
        face.status(self.clock.now(), &self.control)
    }

    fn announce(&self, kind: EventKind, face: &SharedFace) {
        let status = self.status(face);
        let reason = status.health.down.map(DownReason::name);
        // Peers can open on-demand faces at any rate, so those would flood the log.
        if status.persistency == Persistency::OnDemand || face.is_built_in() {
            tracing::debug!(face = face.id.0, remote = %face.remote, "face {kind}");
        } else {
            tracing::info!(face = face.id.0, remote = %face.remote, reason, "face {kind}");
        }
        self.events.send(FaceEvent { kind, face: status }).ok();
    }
}
