//! The in-process face: how a task of the router, such as management or routing, acts as a local application.

use std::sync::{Arc, Weak};

use crate::face::status::Persistency;
use crate::face::system::FaceSystem;
use crate::face::table::{FaceSettings, FaceSpec, FaceTable};
use crate::face::transport::internal::InternalTransport;
use crate::face::uri::FaceUri;
use crate::face::worker::FrameInjector;
use crate::pipeline::FaceId;

/// An application's end of a local face. Dropping it closes the face, and so removes its routes.
///
/// It carries whole link frames, with local fields: those received say which face they came from, and those sent may
/// name their next hop. Both directions are bounded. A sender waits, and frames that find the queue of a slow receiver
/// full are dropped and counted.
pub(crate) struct AppFace {
    id: FaceId,
    injector: FrameInjector,
    queue: Arc<InternalTransport>,
    table: Weak<FaceTable>,
}

impl AppFace {
    /// Opens a face with the next free id, or with that of a built-in face.
    pub(super) fn open(system: &FaceSystem, built_in_id: Option<FaceId>) -> Self {
        let queue = Arc::new(InternalTransport::default());
        let mut settings = FaceSettings::new(Persistency::Permanent);
        settings.info.local = true;
        settings.info.local_fields = true;
        let spec = FaceSpec::connected(FaceUri::Internal, FaceUri::Internal, queue.clone(), settings);
        let mut state = system.table.state.lock();
        let face = match built_in_id {
            Some(id) => system.table.add_with_id(id, spec),
            None => system.table.add(&mut state, spec),
        };
        Self { id: face.id, injector: FrameInjector::new(&system.workers), queue, table: Arc::downgrade(&system.table) }
    }

    pub fn id(&self) -> FaceId {
        self.id
    }

    /// Hands a frame or a bare packet to the forwarder. Waits while the workers are behind.
    pub async fn send(&self, frame: Vec<u8>) {
        self.injector.inject(self.id, frame).await;
    }

    /// The next frame, or `None` once the router has stopped. Cancelling the call loses none.
    pub async fn recv(&self) -> Option<Vec<u8>> {
        self.queue.recv().await
    }

    /// The next frame, if any waits.
    pub fn try_recv(&self) -> Option<Vec<u8>> {
        self.queue.pop()
    }
}

impl Drop for AppFace {
    fn drop(&mut self) {
        if let Some(table) = self.table.upgrade() {
            table.remove(&mut table.state.lock(), [self.id()]);
        }
    }
}
