//! One face, as all threads share it.
//!
//! Workers keep a copy of its settings and compare `version` once per burst, so they write no shared cache line.

use std::ops::AddAssign;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::settings::FaceSettings;
use crate::face::link::LinkState;
use crate::face::peer::Peer;
use crate::face::status::{FaceHealth, FaceStatus, Persistency};
use crate::face::transport::Transport;
use crate::face::uri::FaceUri;
use crate::pipeline::{Control, FaceId, Time};
use crate::wire::MAX_FRAME;

/// Lower numbers are those of the built-in faces.
pub(in crate::face) const FIRST_ID: u32 = 256;

/// Names the channel that a datagram face is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::face) struct ChannelId(u64);

impl ChannelId {
    pub(super) fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// A face that is yet to get its number.
pub(in crate::face) struct FaceSpec {
    pub remote: FaceUri,
    pub local: FaceUri,
    pub transport: Arc<dyn Transport>,
    pub channel: Option<ChannelId>,
    pub peer: Peer,
    pub settings: FaceSettings,
}

impl FaceSpec {
    /// For a face that has its transport to itself.
    pub fn connected(remote: FaceUri, local: FaceUri, transport: Arc<dyn Transport>, settings: FaceSettings) -> Self {
        Self { remote, local, transport, channel: None, peer: Peer::Connected, settings }
    }
}

#[derive(Clone, Copy, Default)]
pub(in crate::face) struct ByteCounts {
    pub received: u64,
    pub sent: u64,
}

impl AddAssign for ByteCounts {
    fn add_assign(&mut self, other: Self) {
        self.received += other.received;
        self.sent += other.sent;
    }
}

/// One worker's counts for one face. With a single writer, they need no locked instruction.
#[derive(Default)]
#[repr(align(128))]
struct WorkerTraffic {
    received_bytes: AtomicU64,
    sent_bytes: AtomicU64,
    /// In nanoseconds on the router's clock.
    last_heard: AtomicU64,
}

pub(in crate::face) struct SharedFace {
    pub id: FaceId,
    pub remote: FaceUri,
    pub local: FaceUri,
    pub transport: Arc<dyn Transport>,
    pub channel: Option<ChannelId>,
    /// The far end, as the transport addresses it.
    pub peer: Peer,
    pub link: LinkState,
    /// Whether a task is running its liveness.
    pub is_monitored: AtomicBool,
    /// Wakes that task.
    pub link_changed: Notify,
    send_errors: AtomicU64,
    settings: Mutex<FaceSettings>,
    /// Rises with every change of the settings.
    version: AtomicU32,
    traffic: Box<[WorkerTraffic]>,
}

impl SharedFace {
    pub(super) fn new(id: FaceId, spec: FaceSpec, workers: usize, now: Time) -> Self {
        let FaceSpec { remote, local, transport, channel, peer, settings } = spec;
        let no_traffic = |_| WorkerTraffic { last_heard: now.as_nanos().into(), ..WorkerTraffic::default() };
        Self {
            id,
            remote,
            local,
            transport,
            channel,
            peer,
            link: LinkState::new(),
            is_monitored: AtomicBool::new(false),
            link_changed: Notify::new(),
            send_errors: AtomicU64::new(0),
            settings: Mutex::new(settings),
            version: AtomicU32::new(0),
            traffic: (0..workers).map(no_traffic).collect(),
        }
    }

    pub fn is_built_in(&self) -> bool {
        self.id.0 < FIRST_ID
    }

    /// What a received datagram is looked up by. Only faces on a channel have it.
    pub fn peer_key(&self) -> Option<(ChannelId, Peer)> {
        Some((self.channel?, self.peer))
    }

    pub fn settings(&self) -> FaceSettings {
        *self.settings.lock()
    }

    #[inline]
    pub fn version(&self) -> u32 {
        self.version.load(Acquire)
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut FaceSettings) -> T) -> T {
        let result = change(&mut self.settings.lock());
        self.version.fetch_add(1, Release);
        result
    }

    /// Asks the transport for the path's MTU, if the face follows that.
    pub fn refresh_path_mtu(&self) {
        let settings = self.settings();
        if settings.follows_path_mtu()
            && let Some(mtu) = self.transport.path_mtu(self.peer, settings.local_address)
            && settings.path_mtu != Some(mtu)
        {
            self.update(|settings| settings.path_mtu = Some(mtu));
        }
    }

    #[inline]
    pub fn count_received(&self, worker_id: usize, now: Time, bytes: usize) {
        let traffic = &self.traffic[worker_id];
        traffic.received_bytes.store(traffic.received_bytes.load(Relaxed) + bytes as u64, Relaxed);
        traffic.last_heard.store(now.as_nanos(), Relaxed);
    }

    #[inline]
    pub fn count_sent(&self, worker_id: usize, bytes: usize) {
        let sent = &self.traffic[worker_id].sent_bytes;
        sent.store(sent.load(Relaxed) + bytes as u64, Relaxed);
    }

    pub fn count_send_errors(&self, frames: usize) {
        self.send_errors.fetch_add(frames as u64, Relaxed);
    }

    pub fn send_errors(&self) -> u64 {
        self.send_errors.load(Relaxed)
    }

    pub fn last_heard(&self) -> Time {
        Time::from_nanos(self.traffic.iter().map(|traffic| traffic.last_heard.load(Relaxed)).max().unwrap_or(0))
    }

    /// When silence will close the face.
    pub fn expiry(&self) -> Option<Time> {
        let settings = self.settings();
        if settings.persistency != Persistency::OnDemand {
            return None;
        }
        Some(self.last_heard() + settings.idle_timeout?)
    }

    pub fn bytes(&self) -> ByteCounts {
        ByteCounts {
            received: self.traffic.iter().map(|traffic| traffic.received_bytes.load(Relaxed)).sum(),
            sent: self.traffic.iter().map(|traffic| traffic.sent_bytes.load(Relaxed)).sum(),
        }
    }

    pub(super) fn status(&self, now: Time, control: &Control) -> FaceStatus {
        let settings = self.settings();
        let bytes = self.bytes();
        let (rtt, timeouts) = control.rtt_and_timeouts(self.id);
        let health = FaceHealth {
            down: settings.down_reason(&self.remote),
            last_heard: (bytes.received > 0).then(|| now - self.last_heard()),
            rtt,
            timeouts,
            send_errors: self.send_errors(),
        };
        FaceStatus {
            id: self.id,
            remote: self.remote.clone(),
            local: self.local.clone(),
            is_local: settings.info.local,
            link_type: settings.info.link_type,
            persistency: settings.persistency,
            up: health.down.is_none(),
            liveness: settings.liveness,
            health,
            expires_in: self.expiry().map(|expiry| expiry - now),
            local_fields: settings.info.local_fields,
            reliability: settings.reliability,
            congestion_marking: settings.congestion_marking,
            marking: (!self.is_built_in()).then_some((settings.marking_interval, settings.marking_threshold)),
            mtu: Some(settings.mtu().unwrap_or(MAX_FRAME)),
            in_bytes: bytes.received,
            out_bytes: bytes.sent,
            queued_bytes: self.transport.queued_bytes(),
        }
    }
}
