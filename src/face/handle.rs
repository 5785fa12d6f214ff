//! The handle through which the daemon and management run the face layer.

use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;
use tokio::sync::{broadcast, watch};

use super::hub::{FIRST_ID, Hub};
use super::internal::InternalQueue;
use super::listeners::Listeners;
use super::state::{Draft, Settings, Transport};
use super::worker::{self, Crew, Feeder};
use super::{
    Clock, Counter, CreateError, FaceError, FaceEvent, FaceOptions, FaceRequest, FaceStatus, FaceUri, Limits, Listener,
    Persistency, UpdateError, Workers, dial,
};
use crate::pipeline::{Control, FaceId, FaceInfo};
use crate::sys;

/// The running face layer. Dropping the last clone shuts it down.
#[derive(Clone)]
pub(crate) struct Faces(Arc<Running>);

struct Running {
    hub: Arc<Hub>,
    listeners: Arc<Mutex<Listeners>>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    failure: watch::Sender<bool>,
}

/// Management's end of face 1. It carries whole link frames.
pub(crate) struct InternalFace {
    pub tx: InternalSender,
    pub rx: Arc<InternalQueue>,
}

#[derive(Clone)]
pub(crate) struct InternalSender(Feeder);

impl InternalSender {
    pub async fn send(&self, frame: Vec<u8>) {
        self.0.feed(FaceId::MANAGEMENT, frame).await;
    }
}

impl Faces {
    /// Starts the workers and makes the built-in faces. Call it inside the runtime that is to run the control plane.
    pub fn start(
        control: Control,
        clock: Clock,
        workers: &Workers,
        limits: Limits,
    ) -> Result<(Self, InternalFace), FaceError> {
        // The usual soft limit of 1024 is below the default limit on connections.
        sys::socket::raise_descriptor_limit().ok();
        let crew = Crew::new(workers.count.max(1)).map_err(|error| FaceError::new("start the workers", error))?;
        let hub = Arc::new(Hub::new(control, clock, crew, limits));
        let (listeners, failure) = (Listeners::new(&hub), watch::Sender::new(false));
        let running = Running { hub: hub.clone(), listeners, threads: Mutex::default(), failure };
        for index in 0..hub.crew.len() {
            running.threads.lock().push(worker::spawn(&hub, index, workers, running.failure.clone())?);
        }
        let rx = Arc::new(InternalQueue::default());
        for (id, uri, transport) in [
            (FaceId::MANAGEMENT, FaceUri::Internal, Transport::Internal(rx.clone())),
            (FaceId::CONTENT_STORE, FaceUri::ContentStore, Transport::Nowhere),
            (FaceId::NULL, FaceUri::Null, Transport::Nowhere),
        ] {
            let mut settings = Settings::new(Persistency::Permanent, true, false);
            settings.info.local_fields = id == FaceId::MANAGEMENT;
            hub.add_as(id, Draft { remote: uri.clone(), local: uri, transport, settings });
        }
        Ok((Self(Arc::new(running)), InternalFace { tx: InternalSender(Feeder::new(&hub)), rx }))
    }

    /// Opens a listener, or changes the settings of the one that is open in the same place and keeps its faces.
    ///
    /// Returns the bound address, except for the kinds that have one per interface.
    pub fn listen(&self, listener: &Listener) -> Result<Option<FaceUri>, FaceError> {
        self.0.listeners.lock().open(listener)
    }

    /// Closes a listener and its datagram faces. Connections that it accepted live on.
    pub fn unlisten(&self, listener: &Listener) {
        self.0.listeners.lock().close(listener);
    }

    pub fn channels(&self) -> Vec<FaceUri> {
        self.0.listeners.lock().channels()
    }

    /// Lower limits take effect as the tables are next added to.
    pub fn set_limits(&self, limits: Limits) {
        self.0.hub.limits.store(Arc::new(limits));
    }

    pub async fn create(&self, request: FaceRequest) -> Result<FaceStatus, CreateError> {
        dial::create(&self.0.hub, &self.0.listeners, &request).await
    }

    /// Changes all that `options` gives, or nothing.
    pub fn update(&self, id: FaceId, options: &FaceOptions) -> Result<FaceStatus, UpdateError> {
        let hub = &self.0.hub;
        let mut ledger = hub.ledger.lock();
        let face = hub.face(id).ok_or(UpdateError::NotFound)?;
        face.change(|settings| settings.apply(options, &face.remote)).map_err(UpdateError::Refused)?;
        hub.publish(&face);
        let settings = face.settings();
        if !settings.reliability {
            face.link.reliability.lock().reset();
        }
        if settings.persistency != Persistency::OnDemand {
            ledger.release(id);
        }
        // Only a permanent TCP face outlasts its connection.
        if !settings.up && face.stream().is_some() {
            hub.fail(&face);
        }
        Ok(face.status(hub.clock.now()))
    }

    /// Changes how the forwarder treats a face. Returns whether the face exists.
    pub fn set_info(&self, id: FaceId, change: impl FnOnce(&mut FaceInfo)) -> bool {
        let _ledger = self.0.hub.ledger.lock();
        let Some(face) = self.0.hub.face(id) else { return false };
        face.change(|settings| change(&mut settings.info));
        self.0.hub.publish(&face);
        true
    }

    /// Returns whether there was such a face. The built-in ones stay.
    pub fn destroy(&self, id: FaceId) -> bool {
        id.0 >= FIRST_ID && self.0.hub.remove(&mut self.0.hub.ledger.lock(), [id]) > 0
    }

    pub fn get(&self, id: FaceId) -> Option<FaceStatus> {
        Some(self.0.hub.face(id)?.status(self.0.hub.clock.now()))
    }

    /// In order of id.
    pub fn list(&self) -> Vec<FaceStatus> {
        let now = self.0.hub.clock.now();
        let mut faces: Vec<_> = self.0.hub.faces(|_| true).iter().map(|face| face.status(now)).collect();
        faces.sort_unstable_by_key(|face| face.id);
        faces
    }

    /// A receiver that has lagged has lost events, and should compare with [`list`](Self::list).
    pub fn events(&self) -> broadcast::Receiver<FaceEvent> {
        self.0.hub.events.subscribe()
    }

    pub fn counters(&self) -> Vec<(Counter, u64)> {
        self.0.hub.counters.read()
    }

    /// The bytes received and sent on all faces, closed ones included.
    pub fn total_bytes(&self) -> (u64, u64) {
        let ledger = self.0.hub.ledger.lock();
        let open = self.0.hub.faces(|_| true).into_iter().map(|face| face.bytes());
        open.fold(ledger.closed_bytes, |sum, bytes| (sum.0 + bytes.0, sum.1 + bytes.1))
    }

    /// The name, present use and bound of the limits that all workers share.
    pub fn usage(&self) -> [(&'static str, usize, usize); 3] {
        let (hub, ledger) = (&self.0.hub, self.0.hub.ledger.lock());
        let (limits, queued_bytes) = (hub.limits.load(), hub.queued_bytes.load(std::sync::atomic::Ordering::Relaxed));
        [
            ("on_demand_faces", ledger.on_demand.len(), limits.on_demand_faces),
            ("connections", ledger.connections.len(), limits.connections),
            ("total_send_queue_bytes", queued_bytes, limits.total_send_queue_bytes),
        ]
    }

    /// Resolves if a worker has panicked. The router cannot go on without it.
    pub async fn failed(&self) {
        self.0.failure.subscribe().wait_for(|failed| *failed).await.ok();
    }

    /// Stops the workers, and closes every listener and face.
    pub fn shutdown(&self) {
        self.0.stop();
    }
}

impl Running {
    fn stop(&self) {
        self.hub.crew.stop();
        for thread in self.threads.lock().drain(..) {
            thread.join().ok();
        }
        self.listeners.lock().close_all();
        self.hub.remove_where(|_| true);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
    }
}
