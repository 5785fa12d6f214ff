//! What the workers and the control plane share, and the only place where faces are added and removed.
//!
//! Lookups take no common lock. Changes hold the [`Ledger`], so the forwarder's tables and the events see one order.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use arc_swap::ArcSwap;
use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::broadcast;
use tokio::task::AbortHandle;

use super::admission::Pool;
use super::counters::Counters;
use super::port::{Peer, Port, PortId};
use super::state::{Draft, Face, Transport};
use super::worker::{Crew, Message};
use super::{Clock, EventKind, FaceEvent, FaceUri, Limits, Persistency};
use crate::pipeline::{Control, FaceId};

/// Lower numbers are those of the built-in faces.
pub(super) const FIRST_ID: u32 = 256;
const EVENT_BACKLOG: usize = 4096;

pub(super) struct Hub {
    pub control: Control,
    pub clock: Clock,
    pub runtime: Handle,
    pub crew: Crew,
    pub limits: ArcSwap<Limits>,
    pub counters: Counters,
    pub events: broadcast::Sender<FaceEvent>,
    /// The bytes in all streams' send queues.
    pub queued_bytes: AtomicUsize,
    pub ledger: Mutex<Ledger>,
    /// Until this time, in nanoseconds, workers do not try to add faces.
    pub busy_until: AtomicU64,
    faces: DashMap<FaceId, Arc<Face>>,
    peers: DashMap<(PortId, Peer), Arc<Face>>,
    remotes: DashMap<FaceUri, Vec<FaceId>>,
}

#[derive(Default)]
pub(super) struct Ledger {
    last_id: u32,
    pub on_demand: Pool,
    pub connections: Pool,
    /// What closed faces received and sent.
    pub closed_bytes: (u64, u64),
}

/// A task of the control plane that ends when this is dropped.
pub(super) struct Task(AbortHandle);

impl Task {
    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Hub {
    pub fn new(control: Control, clock: Clock, crew: Crew, limits: Limits) -> Self {
        Self {
            control,
            clock,
            runtime: Handle::current(),
            crew,
            limits: ArcSwap::from_pointee(limits),
            counters: Counters::new(),
            events: broadcast::Sender::new(EVENT_BACKLOG),
            queued_bytes: AtomicUsize::new(0),
            ledger: Mutex::default(),
            busy_until: AtomicU64::new(0),
            faces: DashMap::new(),
            peers: DashMap::new(),
            remotes: DashMap::new(),
        }
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> Task {
        Task(self.runtime.spawn(task).abort_handle())
    }

    pub fn face(&self, id: FaceId) -> Option<Arc<Face>> {
        self.faces.get(&id).map(|face| face.clone())
    }

    pub fn face_of(&self, port: &Port, peer: Peer) -> Option<Arc<Face>> {
        self.peers.get(&(port.id, peer)).map(|face| face.clone())
    }

    /// The faces that have this remote URI, the oldest first.
    pub fn faces_to(&self, remote: &FaceUri) -> impl Iterator<Item = Arc<Face>> {
        let ids = self.remotes.get(remote).map(|ids| ids.clone());
        ids.into_iter().flatten().filter_map(|id| self.face(id))
    }

    /// In no particular order.
    pub fn faces(&self, wanted: impl Fn(&Face) -> bool) -> Vec<Arc<Face>> {
        self.faces.iter().filter(|face| wanted(face)).map(|face| face.clone()).collect()
    }

    pub fn add(&self, ledger: &mut Ledger, draft: Draft) -> Arc<Face> {
        // A number comes round again only after four billion others.
        loop {
            ledger.last_id = ledger.last_id.wrapping_add(1).max(FIRST_ID);
            if !self.faces.contains_key(&FaceId(ledger.last_id)) {
                return self.add_as(FaceId(ledger.last_id), draft);
            }
        }
    }

    pub fn add_as(&self, id: FaceId, draft: Draft) -> Arc<Face> {
        let face = Arc::new(Face::new(id, draft, self.crew.len(), self.clock.now()));
        self.faces.insert(id, face.clone());
        self.remotes.entry(face.remote.clone()).or_default().push(id);
        self.publish(&face);
        if let Transport::Datagram(port, peer) = &face.transport {
            self.peers.insert((port.id, *peer), face.clone());
        }
        self.announce(EventKind::Created, &face);
        face
    }

    /// Tells the forwarder the face's settings. The caller holds the ledger.
    pub fn publish(&self, face: &Face) {
        let info = face.settings().info;
        self.control.update(|tables| tables.set_face(face.id, info));
    }

    /// Closes these faces, with one change to the forwarder's tables. Returns how many there were.
    pub fn remove(&self, ledger: &mut Ledger, ids: impl IntoIterator<Item = FaceId>) -> usize {
        let faces: Vec<_> = ids.into_iter().filter_map(|id| self.faces.remove(&id)).map(|(_, face)| face).collect();
        if faces.is_empty() {
            return 0;
        }
        for face in &faces {
            face.change(|settings| settings.closed = true);
            ledger.release(face.id);
            self.remotes.remove_if_mut(&face.remote, |_, ids| {
                ids.retain(|id| *id != face.id);
                ids.is_empty()
            });
            let (received, sent) = face.bytes();
            ledger.closed_bytes = (ledger.closed_bytes.0 + received, ledger.closed_bytes.1 + sent);
            match &face.transport {
                // The peer may have a newer face already.
                Transport::Datagram(port, peer) => {
                    drop(self.peers.remove_if(&(port.id, *peer), |_, it| it.id == face.id))
                }
                Transport::Stream(stream) => stream.close(self),
                Transport::Internal(_) | Transport::Nowhere => {}
            }
        }
        self.control.update(|tables| {
            for face in &faces {
                tables.remove_face(face.id);
            }
        });
        let ids: Arc<[FaceId]> = faces.iter().map(|face| face.id).collect();
        self.crew.tell_all(|| Message::Forget(ids.clone()));
        faces.iter().for_each(|face| self.announce(EventKind::Destroyed, face));
        faces.len()
    }

    pub fn remove_where(&self, unwanted: impl Fn(&Face) -> bool) {
        let mut ledger = self.ledger.lock();
        self.remove(&mut ledger, self.faces(unwanted).iter().map(|face| face.id));
    }

    /// Reports a transport error, which ends any face but a permanent one. It never blocks, so workers may call it.
    pub fn fail(self: &Arc<Self>, face: &Face) {
        let settings = face.settings();
        if settings.persistency == Persistency::Permanent || settings.closed {
            return;
        }
        face.change(|settings| settings.closed = true);
        let (hub, id) = (self.clone(), face.id);
        self.runtime.spawn(async move { hub.remove(&mut hub.ledger.lock(), [id]) });
    }

    pub fn set_up(&self, face: &Face, up: bool) {
        if face.change(|settings| !settings.closed && std::mem::replace(&mut settings.up, up) != up) {
            self.announce(if up { EventKind::Up } else { EventKind::Down }, face);
        }
    }

    fn announce(&self, kind: EventKind, face: &Face) {
        let status = face.status(self.clock.now());
        // Peers can open on-demand faces at any rate, so those would flood the log.
        if status.persistency == Persistency::OnDemand || face.id.0 < FIRST_ID {
            tracing::debug!(face = face.id.0, remote = %face.remote, "face {kind}");
        } else {
            tracing::info!(face = face.id.0, remote = %face.remote, "face {kind}");
        }
        self.events.send(FaceEvent { kind, face: status }).ok();
    }
}

impl Ledger {
    /// Stops counting a face against any limit.
    pub fn release(&mut self, id: FaceId) {
        self.on_demand.remove(id);
        self.connections.remove(id);
    }
}
