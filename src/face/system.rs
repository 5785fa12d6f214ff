//! What listeners and dialled faces are opened in: the face table, the workers and the control plane's runtime.

use std::io;
use std::sync::{Arc, Weak};

use socket2::Socket;
use tokio::runtime::Handle;
use tokio::sync::mpsc::{self, UnboundedReceiver};
use tokio::task::AbortHandle;

use crate::face::clock::Clock;
use crate::face::options::Limits;
use crate::face::table::{FaceTable, SharedFace};
use crate::face::transport::send_queue::SendQueueBudget;
use crate::face::transport::stream::StreamTransport;
use crate::face::worker::{Demux, Input, PeerRequest, WorkerPool};
use crate::pipeline::Control;

pub(super) struct FaceSystem {
    pub table: Arc<FaceTable>,
    pub workers: Arc<WorkerPool>,
    pub send_queues: Arc<SendQueueBudget>,
    pub runtime: Handle,
}

impl FaceSystem {
    /// Call it inside the control plane's runtime. The workers' threads are yet to be started.
    pub fn new(control: Control, clock: Clock, worker_count: usize, limits: Limits) -> io::Result<Arc<Self>> {
        let (peer_requests, requested_peers) = mpsc::unbounded_channel();
        let workers = Arc::new(WorkerPool::new(worker_count, peer_requests)?);
        let pool = workers.clone();
        let on_removal = Box::new(move |faces| pool.forget_faces(&faces));
        let table = Arc::new(FaceTable::new(control, clock, limits, worker_count, on_removal));
        let send_queues = Arc::new(SendQueueBudget::default());
        send_queues.set_limits(&limits);
        let system = Arc::new(Self { table, workers, send_queues, runtime: Handle::current() });
        system.runtime.spawn(admit_peers(Arc::downgrade(&system), requested_peers));
        Ok(system)
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> Task {
        Task(self.runtime.spawn(task).abort_handle())
    }

    /// Gives a stream face its connection, and the next worker the job of reading it.
    ///
    /// That worker calls `on_closed` when the connection has ended, so it must not block.
    pub fn connect_stream(
        &self,
        face: &SharedFace,
        transport: &Arc<StreamTransport>,
        socket: Socket,
        on_closed: impl FnOnce() + Send + 'static,
    ) -> io::Result<()> {
        self.workers.attach_with(self.workers.next_worker(), |registration| {
            let receiver = Box::new(transport.connect(socket, face.remote.clone(), registration)?);
            Ok(Input { receiver, demux: Demux::Face(face.id), on_closed: Some(Box::new(on_closed)) })
        })?;
        Ok(())
    }
}

/// Makes the faces that workers ask for. Like any tokio task that receives, it lets others run now and then.
async fn admit_peers(system: Weak<FaceSystem>, mut requests: UnboundedReceiver<PeerRequest>) {
    while let Some(request) = requests.recv().await
        && let Some(system) = system.upgrade()
    {
        if let Some(channel) = request.channel.upgrade() {
            system.table.admit_peer(&channel, request.peer, request.local_address);
        }
        system.workers.answer(&request);
    }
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
