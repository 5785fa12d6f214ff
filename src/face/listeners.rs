//! The listeners that are open, and the watch on network interfaces that some of them need.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::accept::Acceptor;
use super::ethernet::Devices;
use super::hub::{Hub, Task};
use super::multicast::Groups;
use super::port::{OpenPort, Port};
use super::unix::SocketFile;
use super::{EthernetListener, InterfaceFilter, InterfaceRule, tcp, udp, unix, websocket};
use super::{FaceError, FaceUri, Listener, TcpListener, UdpListener, UnixListener, WebSocketListener};
use crate::sys::interface::{self, Interface};
use crate::sys::poll::Awaitable;

/// Changes to interfaces come in flurries, which one look after this pause takes in together.
const SETTLE: Duration = Duration::from_millis(50);

enum Open {
    Unix { options: Arc<ArcSwap<UnixListener>>, _socket: (SocketFile, Acceptor) },
    Tcp { options: Arc<ArcSwap<TcpListener>>, _acceptor: Acceptor },
    WebSocket { options: Arc<ArcSwap<WebSocketListener>>, _acceptor: Acceptor },
    Udp(OpenPort),
    Multicast(Groups),
    Ethernet(Devices),
}

struct Entry {
    listener: Listener,
    uri: Option<FaceUri>,
    open: Open,
}

pub(super) struct Listeners {
    hub: Arc<Hub>,
    this: Weak<Mutex<Self>>,
    entries: Vec<Entry>,
    /// For UDP faces to peers that no listener can reach.
    private_ports: Vec<OpenPort>,
    /// For Ethernet faces on interfaces that no listener covers, by name.
    private_devices: Vec<(String, Devices)>,
    watch: Option<Task>,
}

impl Listeners {
    pub fn new(hub: &Arc<Hub>) -> Arc<Mutex<Self>> {
        Arc::new_cyclic(|this| {
            let (hub, this) = (hub.clone(), this.clone());
            Mutex::new(Self {
                hub,
                this,
                entries: Vec::new(),
                private_ports: Vec::new(),
                private_devices: Vec::new(),
                watch: None,
            })
        })
    }

    pub fn open(&mut self, listener: &Listener) -> Result<Option<FaceUri>, FaceError> {
        if let Some(entry) = self.entries.iter_mut().find(|entry| entry.listener.is_same_place(listener))
            && entry.change(listener)
        {
            return Ok(entry.uri.clone());
        }
        self.close(listener);
        let (uri, open) = self.bind(listener)?;
        self.entries.push(Entry { listener: listener.clone(), uri: uri.clone(), open });
        Ok(uri)
    }

    fn bind(&mut self, listener: &Listener) -> Result<(Option<FaceUri>, Open), FaceError> {
        let at = |uri: FaceUri| move |error| FaceError::listen(&uri, error);
        Ok(match listener {
            Listener::Unix(listener) => {
                let options = Arc::new(ArcSwap::from_pointee(listener.clone()));
                let uri = FaceUri::Unix(std::path::absolute(&listener.path).unwrap_or_default());
                let _socket = unix::listen(&self.hub, options.clone()).map_err(at(uri.clone()))?;
                (Some(uri), Open::Unix { options, _socket })
            }
            Listener::Tcp(listener) => {
                let options = Arc::new(ArcSwap::from_pointee(listener.clone()));
                let (bound, _acceptor) =
                    tcp::listen(&self.hub, options.clone()).map_err(at(FaceUri::Tcp(listener.address)))?;
                (Some(FaceUri::Tcp(bound)), Open::Tcp { options, _acceptor })
            }
            Listener::WebSocket(listener) => {
                let options = Arc::new(ArcSwap::from_pointee(listener.clone()));
                let (bound, _acceptor) =
                    websocket::listen(&self.hub, options.clone()).map_err(at(FaceUri::Ws(listener.address)))?;
                (Some(FaceUri::Ws(bound)), Open::WebSocket { options, _acceptor })
            }
            Listener::Udp(listener) => {
                let open = udp::open(&self.hub, listener).map_err(at(FaceUri::Udp(listener.address)))?;
                (Some(open.port.uri.clone()), Open::Udp(open))
            }
            Listener::UdpMulticast(listener) => {
                let interfaces = self.watch_interfaces()?;
                (None, Open::Multicast(Groups::open(&self.hub, listener, &interfaces)?))
            }
            Listener::Ethernet(listener) => {
                let interfaces = self.watch_interfaces()?;
                // Two ports on one interface would each get every frame.
                let is_covered =
                    |name: &str| interfaces.iter().any(|it| it.name == name && listener.interfaces.selects(it));
                self.private_devices.retain(|(name, _)| !is_covered(name));
                (None, Open::Ethernet(Devices::open(&self.hub, listener, &interfaces)?))
            }
        })
    }

    pub fn close(&mut self, listener: &Listener) {
        self.entries.retain(|entry| !entry.listener.is_same_place(listener));
    }

    pub fn close_all(&mut self) {
        self.watch = None;
        self.entries.clear();
        self.private_ports.clear();
        self.private_devices.clear();
    }

    pub fn channels(&self) -> Vec<FaceUri> {
        let mut channels = Vec::new();
        for entry in &self.entries {
            match &entry.open {
                Open::Ethernet(devices) => channels.extend(devices.channels()),
                _ => channels.extend(entry.uri.clone()),
            }
        }
        channels
    }

    /// The settings that a dialled TCP face takes over.
    pub fn tcp_settings(&self, peer: SocketAddr) -> TcpListener {
        let same_family = self.entries.iter().find_map(|entry| match &entry.listener {
            Listener::Tcp(listener) if listener.address.is_ipv4() == peer.is_ipv4() => Some(listener.clone()),
            _ => None,
        });
        same_family.unwrap_or_else(|| TcpListener::new(peer))
    }

    /// The port to reach a peer from. A listener's is best, since that is the address by which the peer knows us.
    pub fn udp_port(&mut self, peer: SocketAddr, source: Option<IpAddr>) -> io::Result<Arc<Port>> {
        let listening = self.entries.iter().filter_map(|entry| match &entry.open {
            Open::Udp(open) => Some(open),
            _ => None,
        });
        let rated = listening.chain(&self.private_ports).filter_map(|open| match open.port.uri {
            FaceUri::Udp(bound) => Some((udp::suitability(bound, peer, source)?, &open.port)),
            _ => None,
        });
        if let Some((_, port)) = rated.min_by_key(|(rating, _)| *rating) {
            return Ok(port.clone());
        }
        let open = udp::open(&self.hub, &UdpListener { accept: false, ..UdpListener::new(udp::wildcard(peer)) })?;
        Ok(self.private_ports.push_mut(open).port.clone())
    }

    /// The port on an interface. Unless it `must_exist`, the port waits for one of that name.
    pub fn ethernet_port(&mut self, name: &str, must_exist: bool) -> Result<Arc<Port>, FaceError> {
        let interfaces = self.watch_interfaces()?;
        // The watch may not have caught up yet with an interface that was made a moment ago.
        self.follow(&interfaces);
        let interface = interfaces.iter().find(|interface| interface.name == name);
        let problem = match interface {
            None if must_exist => Some("there is no such interface"),
            Some(Interface { mac: None, .. }) => Some("it is not an Ethernet interface"),
            _ => None,
        };
        if let Some(problem) = problem {
            return Err(FaceError::new(format!("use dev://{name}"), io::Error::other(problem)));
        }
        let awaited = Interface { name: name.into(), ..Interface::default() };
        for entry in &mut self.entries {
            if let (Open::Ethernet(devices), Listener::Ethernet(listener)) = (&mut entry.open, &entry.listener)
                && (devices.has(name) || listener.interfaces.selects(interface.unwrap_or(&awaited)))
            {
                return Ok(devices.port(name));
            }
        }
        if let Some((_, devices)) = self.private_devices.iter_mut().find(|(own, _)| own == name) {
            return Ok(devices.port(name));
        }
        let only = InterfaceFilter { allow: vec![InterfaceRule::Name(name.into())], deny: Vec::new() };
        let listener = EthernetListener { accept: false, group: None, ..EthernetListener::new(only) };
        let devices = Devices::open(&self.hub, &listener, &interfaces)?;
        Ok(self.private_devices.push_mut((name.into(), devices)).1.port(name))
    }

    /// Starts the watch if need be, and lists the interfaces as they are now.
    fn watch_interfaces(&mut self) -> Result<Vec<Interface>, FaceError> {
        let failed = |error| FaceError::new("watch the network interfaces", error);
        if self.watch.is_none() {
            let _inside = self.hub.runtime.enter();
            let socket = interface::watch().and_then(Awaitable::new).map_err(failed)?;
            self.watch = Some(self.hub.spawn(follow_interfaces(self.this.clone(), socket)));
        }
        interface::list().map_err(failed)
    }

    fn follow(&mut self, interfaces: &[Interface]) {
        let listening = self.entries.iter_mut().map(|entry| match &mut entry.open {
            Open::Multicast(groups) => groups.follow(interfaces),
            Open::Ethernet(devices) => devices.follow(interfaces),
            _ => Ok(()),
        });
        let private = self.private_devices.iter_mut().map(|(_, devices)| devices.follow(interfaces));
        listening.chain(private).filter_map(Result::err).for_each(|error| tracing::warn!("{error}"));
    }
}

impl Entry {
    /// Takes new settings, or returns false if they need new sockets.
    fn change(&mut self, listener: &Listener) -> bool {
        match (&mut self.open, &self.listener, listener) {
            (_, old, new) if old == new => {}
            (Open::Unix { options, .. }, _, Listener::Unix(new)) => options.store(Arc::new(new.clone())),
            (Open::Tcp { options, .. }, _, Listener::Tcp(new)) => options.store(Arc::new(new.clone())),
            (Open::WebSocket { options, .. }, _, Listener::WebSocket(new)) => options.store(Arc::new(new.clone())),
            (Open::Udp(open), Listener::Udp(old), Listener::Udp(new))
                if (old.offload, old.spread) == (new.offload, new.spread) =>
            {
                open.set_policy(udp::policy(new));
            }
            (Open::Ethernet(devices), _, Listener::Ethernet(new)) => {
                if !devices.change(new) {
                    return false;
                }
            }
            _ => return false,
        }
        self.listener = listener.clone();
        true
    }
}

async fn follow_interfaces(listeners: Weak<Mutex<Listeners>>, watch: Awaitable) {
    // The messages only say that it is time to look, so it does no harm if some were lost.
    let discard = |mut socket: &socket2::Socket| match socket.read(&mut [0; 64]) {
        Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => Ok(0),
        result => result,
    };
    while watch.read_with(discard).await.is_ok() {
        tokio::time::sleep(SETTLE).await;
        while discard(watch.socket()).is_ok() {}
        match (listeners.upgrade(), interface::list()) {
            (None, _) => return,
            (Some(listeners), Ok(interfaces)) => listeners.lock().follow(&interfaces),
            (_, Err(error)) => tracing::warn!("cannot list the network interfaces: {error}"),
        }
    }
}
