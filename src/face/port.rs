//! A port: the sockets that all datagram faces of one listener share.

use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::fairness::Owner;
use super::hub::{Hub, Task};
use super::state::{Draft, Settings, Transport};
use super::uri::scoped;
use super::worker::Attachment;
use super::{AddressFilter, FaceUri, Mac, Persistency};
use crate::sys::{self, ethernet, udp};
use crate::wire::MAX_FRAME;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct PortId(u64);

/// The far end of a datagram face: one peer, or a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Peer {
    Udp(SocketAddr),
    Ether(Mac),
}

impl Peer {
    pub fn uri(self) -> FaceUri {
        match self {
            Self::Udp(address) => FaceUri::Udp(address),
            Self::Ether(mac) => FaceUri::Ether(mac),
        }
    }

    pub fn owner(self) -> Owner {
        match self {
            Self::Udp(address) => address.ip().into(),
            Self::Ether(mac) => Owner::Station(mac),
        }
    }
}

/// What a port sends with.
pub(super) enum Medium {
    /// Worker `i` uses socket `i % len`.
    Udp(Vec<Arc<udp::Socket>>),
    /// Likewise. A worker locks once per burst, and has its ring to itself unless the device has too few queues.
    /// There are none while the interface is missing.
    Ethernet(ArcSwap<Vec<Mutex<ethernet::Sender>>>),
}

impl Medium {
    /// The bytes that wait in the kernel for this worker's socket.
    pub fn backlog(&self, worker: usize) -> usize {
        match self {
            Self::Udp(sockets) => sys::socket::unsent_bytes(&sockets[worker % sockets.len()]),
            Self::Ethernet(senders) => {
                let senders = senders.load();
                worker.checked_rem(senders.len()).map_or(0, |index| senders[index].lock().backlog())
            }
        }
    }
}

/// The listener's settings that may change while it is open.
#[derive(Clone)]
pub(super) struct Policy {
    pub accept: bool,
    pub addresses: AddressFilter,
    pub stations: Vec<Mac>,
    pub idle_timeout: Duration,
    pub link_mtu: usize,
    pub default_mtu: usize,
    pub rate_cap: Option<u64>,
    pub congestion_marking: bool,
}

impl Policy {
    /// For a port that only carries the faces that we open.
    pub fn closed() -> Self {
        Self {
            accept: false,
            addresses: AddressFilter::any(),
            stations: Vec::new(),
            idle_timeout: Duration::ZERO,
            link_mtu: MAX_FRAME,
            default_mtu: MAX_FRAME,
            rate_cap: None,
            congestion_marking: true,
        }
    }

    pub fn accepts(&self, peer: Peer) -> bool {
        self.accept
            && match peer {
                Peer::Udp(address) => address.port() != 0 && self.addresses.permits(address.ip()),
                Peer::Ether(mac) => !mac.is_group() && (self.stations.is_empty() || self.stations.contains(&mac)),
            }
    }

    fn impose(&self, settings: &mut Settings) {
        settings.link_mtu = Some(self.link_mtu.min(MAX_FRAME));
        settings.rate_cap = self.rate_cap;
        settings.idle_timeout = Some(self.idle_timeout).filter(|timeout| !timeout.is_zero());
    }
}

pub(super) struct Port {
    pub id: PortId,
    pub uri: FaceUri,
    pub medium: Medium,
    pub policy: ArcSwap<Policy>,
    is_up: AtomicBool,
}

impl Port {
    pub fn new(uri: FaceUri, medium: Medium, policy: Policy) -> Arc<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let id = PortId(NEXT_ID.fetch_add(1, Relaxed));
        Arc::new(Self { id, uri, medium, policy: ArcSwap::from_pointee(policy), is_up: true.into() })
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(Relaxed)
    }

    /// Sets the state that new faces start in.
    pub fn set_up(&self, up: bool) {
        self.is_up.store(up, Relaxed);
    }

    /// Our end as a peer sees it, given the address that a wildcard socket uses towards that peer.
    pub fn local_uri(&self, peer: Peer, source: Option<IpAddr>) -> FaceUri {
        match (&self.uri, peer, source) {
            (FaceUri::Udp(bound), Peer::Udp(peer), Some(source)) if bound.ip().is_unspecified() => {
                let zone = if let SocketAddr::V6(peer) = peer { peer.scope_id() } else { 0 };
                FaceUri::Udp(scoped(SocketAddr::new(source, bound.port()), zone))
            }
            (uri, ..) => uri.clone(),
        }
    }

    pub fn draft(self: &Arc<Self>, peer: Peer, persistency: Persistency, source: Option<IpAddr>) -> Draft {
        let policy = self.policy.load();
        let mut settings = Settings::new(persistency, false, policy.congestion_marking);
        policy.impose(&mut settings);
        (settings.mtu_override, settings.source, settings.up) = (policy.default_mtu, source, self.is_up());
        let local = self.local_uri(peer, source);
        Draft { remote: peer.uri(), local, transport: Transport::Datagram(self.clone(), peer), settings }
    }
}

/// Keeps a port open. Dropping it closes the port's faces, and returns once the workers have let go of its sockets.
pub(super) struct OpenPort {
    pub port: Arc<Port>,
    hub: Arc<Hub>,
    attachments: Vec<Attachment>,
    sweeper: Option<Task>,
}

impl OpenPort {
    pub fn new(hub: &Arc<Hub>, port: Arc<Port>) -> Self {
        let mut open = Self { port, hub: hub.clone(), attachments: Vec::new(), sweeper: None };
        open.restart_sweeper();
        open
    }

    pub fn keep(&mut self, attachment: Attachment) {
        self.attachments.push(attachment);
    }

    /// Takes the receiving ends from the workers.
    pub fn detach(&mut self) {
        self.attachments.drain(..).for_each(|attachment| self.hub.crew.detach(attachment));
        self.hub.crew.wait_until_heard();
    }

    /// Applies new settings, also to the faces that exist. On-demand faces that are no longer allowed close.
    pub fn set_policy(&mut self, policy: Policy) {
        self.port.policy.store(Arc::new(policy.clone()));
        self.hub.remove_where(|face| match &face.transport {
            Transport::Datagram(port, peer) if port.id == self.port.id => {
                face.change(|settings| policy.impose(settings));
                face.settings().persistency == Persistency::OnDemand && !policy.accepts(*peer)
            }
            _ => false,
        });
        self.restart_sweeper();
    }

    fn restart_sweeper(&mut self) {
        let timeout = self.port.policy.load().idle_timeout;
        let sweep = || self.hub.spawn(close_idle_faces(self.hub.clone(), Arc::downgrade(&self.port), timeout));
        self.sweeper = (!timeout.is_zero()).then(sweep);
    }
}

impl Drop for OpenPort {
    fn drop(&mut self) {
        self.port.policy.store(Arc::new(Policy::closed()));
        self.hub.remove_where(|face| face.is_on(&self.port));
        self.detach();
    }
}

async fn close_idle_faces(hub: Arc<Hub>, port: Weak<Port>, timeout: Duration) {
    loop {
        tokio::time::sleep((timeout / 8).max(Duration::from_millis(10))).await;
        let (Some(port), now) = (port.upgrade(), hub.clock.now()) else { return };
        hub.remove_where(|face| face.is_on(&port) && face.expiry().is_some_and(|expiry| expiry <= now));
    }
}
