//! What the daemon asks of the face layer: workers, limits and listeners.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use crate::face::filter::{AddressFilter, InterfaceFilter};
use crate::face::tls::TlsFiles;
use crate::face::uri::Mac;
use crate::sys::ethernet::Backend;
use crate::wire::MAX_FRAME;

const IDLE_TIMEOUT: Duration = Duration::from_secs(600);

/// The threads that forward.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Workers {
    pub count: usize,
    /// Worker `i` stays on processor `cpus[i % cpus.len()]`. Empty lets the kernel choose.
    pub cpus: Vec<usize>,
    /// How long a worker keeps looking for packets, after the last one, before it sleeps.
    pub busy_poll: Duration,
    /// The longest that a worker under steady traffic lets packets gather before it wakes for them.
    pub coalesce: Duration,
}

impl Workers {
    /// The processor that a worker is pinned to.
    pub(super) fn cpu_of(&self, worker_id: usize) -> Option<usize> {
        if self.cpus.is_empty() { None } else { Some(self.cpus[worker_id % self.cpus.len()]) }
    }
}

impl Default for Workers {
    fn default() -> Self {
        Self { count: 1, cpus: Vec::new(), busy_poll: Duration::ZERO, coalesce: Duration::from_micros(200) }
    }
}

/// Bounds on what peers can make the face layer hold. `docs/security.md` says what happens at each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    /// UDP and Ethernet faces that peers opened.
    pub on_demand_faces: usize,
    /// Unix, TCP and WebSocket connections that peers opened.
    pub connections: usize,
    pub reassembly_bytes: usize,
    /// What waits for one slow reader.
    pub send_queue_bytes: usize,
    pub total_send_queue_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            on_demand_faces: 4096,
            connections: 1024,
            reassembly_bytes: 32 << 20,
            send_queue_bytes: 8 << 20,
            total_send_queue_bytes: 128 << 20,
        }
    }
}

/// A place where peers reach the router. NFD calls it a channel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Listener {
    Unix(UnixListener),
    Udp(UdpListener),
    Tcp(TcpListener),
    WebSocket(WebSocketListener),
    UdpMulticast(MulticastListener),
    Ethernet(EthernetListener),
}

impl Listener {
    /// Whether both describe the same listener, perhaps with other settings.
    pub fn is_same_place(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Unix(a), Self::Unix(b)) => a.path == b.path,
            (Self::Udp(a), Self::Udp(b)) => a.address == b.address,
            (Self::Tcp(a), Self::Tcp(b)) => a.address == b.address,
            (Self::WebSocket(a), Self::WebSocket(b)) => a.address == b.address,
            (Self::UdpMulticast(a), Self::UdpMulticast(b)) => a.group == b.group,
            (Self::Ethernet(a), Self::Ethernet(b)) => a.interfaces == b.interfaces,
            _ => false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct UnixListener {
    pub path: PathBuf,
    pub congestion_marking: bool,
}

impl UnixListener {
    pub fn new(path: PathBuf) -> Self {
        Self { path, congestion_marking: true }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct UdpListener {
    pub address: SocketAddr,
    /// Whether a datagram from an unknown peer makes a face.
    pub accept: bool,
    pub allow: AddressFilter,
    /// An on-demand face closes after this much silence. Zero means never.
    pub idle_timeout: Duration,
    /// What its faces start with, as in `FaceOptions::mtu`.
    pub mtu: u64,
    /// Use GRO and GSO.
    pub offload: bool,
    /// Share even one peer's packets among the workers, which may reorder them.
    pub spread: bool,
    /// The most bytes per second sent to each on-demand face.
    pub rate_cap: Option<u64>,
    pub congestion_marking: bool,
}

impl UdpListener {
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address,
            accept: true,
            allow: AddressFilter::any(),
            idle_timeout: IDLE_TIMEOUT,
            mtu: MAX_FRAME as u64,
            offload: true,
            spread: false,
            rate_cap: None,
            congestion_marking: true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TcpListener {
    pub address: SocketAddr,
    pub allow: AddressFilter,
    /// A face is local if both its ends are among these.
    pub local: AddressFilter,
    pub congestion_marking: bool,
}

impl TcpListener {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, allow: AddressFilter::any(), local: AddressFilter::loopback(), congestion_marking: true }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct WebSocketListener {
    pub address: SocketAddr,
    pub allow: AddressFilter,
    /// The pages that get a local face when the browser runs on this host: whole origins, origins that end in `:*`
    /// for any port, or `*`.
    pub origins: Vec<String>,
    /// Makes it `wss://`.
    pub tls: Option<TlsFiles>,
}

impl WebSocketListener {
    pub fn new(address: SocketAddr) -> Self {
        let origins_of = |host| ["http", "https"].map(|scheme| format!("{scheme}://{host}:*"));
        let origins = ["localhost", "127.0.0.1", "[::1]"].into_iter().flat_map(origins_of).collect();
        Self { address, allow: AddressFilter::any(), origins, tls: None }
    }
}

/// One UDP multicast face on each selected interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct MulticastListener {
    pub group: SocketAddr,
    pub interfaces: InterfaceFilter,
    pub ad_hoc: bool,
    pub congestion_marking: bool,
}

impl MulticastListener {
    pub fn new(group: SocketAddr) -> Self {
        Self { group, interfaces: InterfaceFilter::default(), ad_hoc: false, congestion_marking: true }
    }
}

/// NDN directly over Ethernet, on each selected interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct EthernetListener {
    pub interfaces: InterfaceFilter,
    pub backend: Backend,
    /// Whether a unicast frame from an unknown peer makes a face.
    pub accept: bool,
    /// The peers that may do so. Empty allows all.
    pub allow: Vec<Mac>,
    pub idle_timeout: Duration,
    /// As for UDP. AF_XDP leaves this to the device's queues.
    pub spread: bool,
    /// The address of the multicast face, if there is to be one.
    pub group: Option<Mac>,
    pub group_interfaces: InterfaceFilter,
    pub ad_hoc: bool,
}

impl EthernetListener {
    pub fn new(interfaces: InterfaceFilter) -> Self {
        Self {
            group_interfaces: interfaces.clone(),
            interfaces,
            backend: Backend::default(),
            accept: true,
            allow: Vec::new(),
            idle_timeout: IDLE_TIMEOUT,
            spread: false,
            group: Some(Mac::NDN_GROUP),
            ad_hoc: false,
        }
    }
}
