//! Keeping a datagram channel open: its inputs on the workers, and the task that closes its idle faces.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::face::status::Persistency;
use crate::face::system::{FaceSystem, Task};
use crate::face::table::{Channel, ChannelId, ChannelPolicy, FaceTable, SharedFace};
use crate::face::transport::Receiver;
use crate::face::worker::{Input, InputId};

/// Dropping it closes the channel's faces, and returns once the workers have let go of its sockets.
pub(super) struct OpenChannel {
    pub channel: Arc<Channel>,
    system: Arc<FaceSystem>,
    inputs: Vec<InputId>,
    idle_sweep: Option<Task>,
}

impl OpenChannel {
    pub fn new(system: &Arc<FaceSystem>, channel: Arc<Channel>) -> Self {
        let mut open = Self { channel, system: system.clone(), inputs: Vec::new(), idle_sweep: None };
        open.restart_idle_sweep();
        open
    }

    pub fn carries(&self, face: &SharedFace) -> bool {
        face.channel == Some(self.channel.id)
    }

    /// Has a worker read one of the channel's sockets or rings.
    pub fn attach(&mut self, worker_id: usize, receiver: impl Receiver + 'static) -> io::Result<()> {
        let input = self.system.workers.attach(worker_id, Input::of_channel(&self.channel, receiver))?;
        self.inputs.push(input);
        Ok(())
    }

    /// Takes the receivers from the workers.
    pub fn detach_all(&mut self) {
        self.system.workers.detach(self.inputs.drain(..));
    }

    /// Applies new settings, also to the faces that exist. On-demand faces that are no longer allowed close.
    pub fn set_policy(&mut self, policy: ChannelPolicy) {
        self.channel.policy.store(Arc::new(policy.clone()));
        self.system.table.remove_where(|face| {
            if !self.carries(face) {
                return false;
            }
            face.update(|settings| policy.apply_to(settings));
            face.settings().persistency == Persistency::OnDemand && policy.owner_if_accepted(face.peer).is_none()
        });
        self.restart_idle_sweep();
    }

    fn restart_idle_sweep(&mut self) {
        self.idle_sweep = None;
        let timeout = self.channel.policy.load().idle_timeout;
        if !timeout.is_zero() {
            let sweep = close_idle_faces(self.system.table.clone(), self.channel.id, timeout);
            self.idle_sweep = Some(self.system.spawn(sweep));
        }
    }
}

impl Drop for OpenChannel {
    fn drop(&mut self) {
        self.channel.policy.store(Arc::new(ChannelPolicy::closed()));
        self.system.table.remove_where(|face| self.carries(face));
        self.detach_all();
    }
}

async fn close_idle_faces(table: Arc<FaceTable>, channel: ChannelId, timeout: Duration) {
    loop {
        tokio::time::sleep((timeout / 8).max(Duration::from_millis(10))).await;
        let now = table.clock.now();
        table.remove_where(|face| face.channel == Some(channel) && face.expiry().is_some_and(|expiry| expiry <= now));
    }
}
