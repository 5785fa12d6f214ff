//! The handle through which the daemon and management run the face layer.

use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;
use tokio::sync::{broadcast, watch};

use crate::face::app::AppFace;
use crate::face::clock::Clock;
use crate::face::counters::Counter;
use crate::face::dial;
use crate::face::error::{CreateError, FaceError, UpdateError};
use crate::face::listener::Listeners;
use crate::face::liveness;
use crate::face::options::{Limits, Listener, Workers};
use crate::face::status::{FaceEvent, FaceOptions, FaceRequest, FaceStatus, Persistency};
use crate::face::system::FaceSystem;
use crate::face::table::{FIRST_ID, FaceSettings, FaceSpec, FaceTable};
use crate::face::transport::null::NullTransport;
use crate::face::uri::FaceUri;
use crate::face::worker;
use crate::pipeline::{Control, DiskAnswer, FaceId, FaceInfo, Time};
use crate::sys;

/// The running face layer. Dropping the last clone shuts it down.
#[derive(Clone)]
pub(crate) struct Faces(Arc<Running>);

struct Running {
    system: Arc<FaceSystem>,
    listeners: Arc<Mutex<Listeners>>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    has_failed: watch::Sender<bool>,
}

impl Faces {
    /// Starts the workers and makes the built-in faces, of which it returns management's. Call it inside the runtime
    /// that is to run the control plane.
    pub fn start(
        control: Control,
        clock: Clock,
        workers: &Workers,
        limits: Limits,
    ) -> Result<(Self, AppFace), FaceError> {
        // The usual soft limit of 1024 is below the default limit on connections.
        sys::socket::raise_descriptor_limit().ok();
        let system = FaceSystem::new(control, clock, workers.count.max(1), limits);
        let system = system.map_err(|error| FaceError::new("start the workers", error))?;
        let running = Running {
            system: system.clone(),
            listeners: Listeners::new(&system),
            threads: Mutex::default(),
            has_failed: watch::Sender::new(false),
        };
        for worker_id in 0..system.workers.len() {
            let thread = worker::spawn(&system.table, &system.workers, worker_id, workers, running.has_failed.clone())?;
            running.threads.lock().push(thread);
        }
        let management = AppFace::open(&system, Some(FaceId::MANAGEMENT));
        add_null_face(&system.table, FaceId::CONTENT_STORE, FaceUri::ContentStore);
        add_null_face(&system.table, FaceId::NULL, FaceUri::Null);
        Ok((Self(Arc::new(running)), management))
    }

    /// Opens a local face for a task of this process.
    pub fn app_face(&self) -> AppFace {
        AppFace::open(&self.0.system, None)
    }

    fn table(&self) -> &Arc<FaceTable> {
        &self.0.system.table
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
        self.table().limits.store(Arc::new(limits));
        self.0.system.send_queues.set_limits(&limits);
    }

    pub async fn create(&self, request: FaceRequest) -> Result<FaceStatus, CreateError> {
        dial::create(&self.0.system, &self.0.listeners, &request).await
    }

    /// Changes all that `options` gives, or nothing.
    pub fn update(&self, id: FaceId, options: &FaceOptions) -> Result<FaceStatus, UpdateError> {
        let table = self.table();
        let mut state = table.state.lock();
        let face = table.get(id).ok_or(UpdateError::NotFound)?;
        face.update(|settings| settings.apply(options, &face.remote)).map_err(UpdateError::Refused)?;
        table.publish(&face);
        face.refresh_path_mtu();
        let settings = face.settings();
        if !settings.reliability {
            face.link.reliability.lock().reset();
        }
        if settings.persistency != Persistency::OnDemand {
            state.quotas.release(id);
        }
        // Only a permanent TCP face outlasts its connection.
        if !settings.up && matches!(face.remote, FaceUri::Tcp(_)) {
            table.fail(&face);
        }
        // The listeners' lock is always taken before the table's.
        drop(state);
        liveness::follow_settings(&self.0.system, &self.0.listeners, &face);
        Ok(table.status(&face))
    }

    /// Changes how the forwarder treats a face. Returns whether the face exists.
    pub fn set_info(&self, id: FaceId, change: impl FnOnce(&mut FaceInfo)) -> bool {
        let _state = self.table().state.lock();
        let Some(face) = self.table().get(id) else { return false };
        face.update(|settings| change(&mut settings.info));
        self.table().publish(&face);
        true
    }

    /// Returns whether there was such a face. The built-in and in-process ones stay.
    pub fn destroy(&self, id: FaceId) -> bool {
        let is_in_process = self.table().get(id).is_some_and(|face| face.remote == FaceUri::Internal);
        id.0 >= FIRST_ID && !is_in_process && self.table().remove(&mut self.table().state.lock(), [id]) > 0
    }

    /// The forwarder's time.
    pub fn now(&self) -> Time {
        self.table().clock.now()
    }

    pub fn get(&self, id: FaceId) -> Option<FaceStatus> {
        self.table().get(id).map(|face| self.table().status(&face))
    }

    /// In order of id.
    pub fn list(&self) -> Vec<FaceStatus> {
        let mut faces: Vec<_> = self.table().select(|_| true).iter().map(|face| self.table().status(face)).collect();
        faces.sort_unstable_by_key(|face| face.id);
        faces
    }

    /// The faces that have this remote URI.
    pub fn find(&self, remote: &FaceUri) -> Vec<FaceStatus> {
        self.table().find_remote(remote).map(|face| self.table().status(&face)).collect()
    }

    /// A receiver that has lagged has lost events, and should compare with [`list`](Self::list).
    pub fn events(&self) -> broadcast::Receiver<FaceEvent> {
        self.table().events.subscribe()
    }

    pub fn counters(&self) -> Vec<(Counter, u64)> {
        self.table().counters.read()
    }

    /// The bytes received and sent on all faces, closed ones included.
    pub fn total_bytes(&self) -> (u64, u64) {
        let state = self.table().state.lock();
        let mut total = state.closed_bytes;
        for face in self.table().select(|_| true) {
            total += face.bytes();
        }
        (total.received, total.sent)
    }

    /// The name, present use and bound of the limits that all workers share.
    pub fn usage(&self) -> [(&'static str, usize, usize); 3] {
        let state = self.table().state.lock();
        let limits = self.table().limits.load();
        [
            ("on_demand_faces", state.quotas.on_demand.len(), limits.on_demand_faces),
            ("connections", state.quotas.connections.len(), limits.connections),
            ("total_send_queue_bytes", self.0.system.send_queues.total_bytes(), limits.total_send_queue_bytes),
        ]
    }

    /// What the disk tier calls to hand Interests back to the workers. It does not keep them running.
    pub fn disk_answer_sink(&self) -> impl Fn(Vec<DiskAnswer>) + Send + Sync + use<> {
        let workers = Arc::downgrade(&self.0.system.workers);
        move |answers| {
            if let Some(workers) = workers.upgrade() {
                workers.post_disk_answers(answers);
            }
        }
    }

    /// Resolves if a worker has panicked. The router cannot go on without it.
    pub async fn failed(&self) {
        self.0.has_failed.subscribe().wait_for(|failed| *failed).await.ok();
    }

    /// Stops the workers, and closes every listener and face.
    pub fn shutdown(&self) {
        self.0.stop();
    }
}

fn add_null_face(table: &FaceTable, id: FaceId, uri: FaceUri) {
    let mut settings = FaceSettings::new(Persistency::Permanent);
    settings.info.local = true;
    table.add_with_id(id, FaceSpec::connected(uri.clone(), uri, Arc::new(NullTransport), settings));
}

impl Running {
    fn stop(&self) {
        self.system.workers.stop();
        for thread in self.threads.lock().drain(..) {
            thread.join().ok();
        }
        self.listeners.lock().close_all();
        self.system.table.remove_where(|_| true);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
    }
}
