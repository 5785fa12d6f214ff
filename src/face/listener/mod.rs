//! The listeners that are open, and the watch on network interfaces that some of them need.

pub(super) mod accept;
mod carrier;
mod channel;
mod ethernet;
mod multicast;
pub(super) mod tcp;
pub(super) mod udp;
mod unix;
mod websocket;

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use crate::face::error::FaceError;
use crate::face::filter::{InterfaceFilter, InterfaceRule};
use crate::face::options::{EthernetListener, Listener, TcpListener, UdpListener, UnixListener};
use crate::face::system::{FaceSystem, Task};
use crate::face::table::Channel;
use crate::face::uri::FaceUri;
use crate::sys::async_socket::AsyncSocket;
use crate::sys::interface::{self, Interface};
use accept::Acceptor;
use channel::OpenChannel;
use ethernet::EthernetChannels;
use multicast::MulticastFaces;
use unix::SocketFile;

/// Changes to interfaces come in bursts, so the interfaces are listed only after this pause.
const DEBOUNCE: Duration = Duration::from_millis(50);

enum Sockets {
    Unix { options: Arc<ArcSwap<UnixListener>>, _socket: (SocketFile, Acceptor) },
    Tcp { options: Arc<ArcSwap<TcpListener>>, _acceptor: Acceptor },
    WebSocket { options: Arc<ArcSwap<websocket::Settings>>, _acceptor: Acceptor },
    Udp(OpenChannel),
    Multicast(MulticastFaces),
    Ethernet(EthernetChannels),
}

struct Entry {
    listener: Listener,
    uri: Option<FaceUri>,
    open: Sockets,
}

pub(super) struct Listeners {
    system: Arc<FaceSystem>,
    this: Weak<Mutex<Self>>,
    entries: Vec<Entry>,
    /// For UDP faces to peers that no listener can reach.
    private_udp: Vec<OpenChannel>,
    /// For Ethernet faces on interfaces that no listener covers, by name.
    private_ethernet: Vec<(String, EthernetChannels)>,
    watch: Option<Task>,
}

impl Listeners {
    pub fn new(system: &Arc<FaceSystem>) -> Arc<Mutex<Self>> {
        Arc::new_cyclic(|this| {
            let (system, this) = (system.clone(), this.clone());
            Mutex::new(Self {
                system,
                this,
                entries: Vec::new(),
                private_udp: Vec::new(),
                private_ethernet: Vec::new(),
                watch: None,
            })
        })
    }

    pub fn open(&mut self, listener: &Listener) -> Result<Option<FaceUri>, FaceError> {
        if let Some(entry) = self.entries.iter_mut().find(|entry| entry.listener.is_same_place(listener))
            && entry.try_update(listener)
        {
            return Ok(entry.uri.clone());
        }
        self.close(listener);
        let (uri, open) = self.bind(listener)?;
        self.entries.push(Entry { listener: listener.clone(), uri: uri.clone(), open });
        Ok(uri)
    }

    fn bind(&mut self, listener: &Listener) -> Result<(Option<FaceUri>, Sockets), FaceError> {
        let at = |uri: FaceUri| move |error| FaceError::listen(&uri, error);
        Ok(match listener {
            Listener::Unix(listener) => {
                let options = Arc::new(ArcSwap::from_pointee(listener.clone()));
                let uri = FaceUri::Unix(std::path::absolute(&listener.path).unwrap_or_default());
                let _socket = unix::listen(&self.system, options.clone()).map_err(at(uri.clone()))?;
                (Some(uri), Sockets::Unix { options, _socket })
            }
            Listener::Tcp(listener) => {
                let options = Arc::new(ArcSwap::from_pointee(listener.clone()));
                let (bound, _acceptor) =
                    tcp::listen(&self.system, options.clone()).map_err(at(FaceUri::Tcp(listener.address)))?;
                (Some(FaceUri::Tcp(bound)), Sockets::Tcp { options, _acceptor })
            }
            Listener::WebSocket(listener) => {
                let uri = |address| websocket::local_uri(listener, address);
                let settings = websocket::Settings::new(listener, None).map_err(at(uri(listener.address)))?;
                let options = Arc::new(ArcSwap::from_pointee(settings));
                let (bound, _acceptor) =
                    websocket::listen(&self.system, options.clone()).map_err(at(uri(listener.address)))?;
                (Some(uri(bound)), Sockets::WebSocket { options, _acceptor })
            }
            Listener::Udp(listener) => {
                let open = udp::open(&self.system, listener).map_err(at(FaceUri::Udp(listener.address)))?;
                (Some(open.channel.uri.clone()), Sockets::Udp(open))
            }
            Listener::UdpMulticast(listener) => {
                let interfaces = self.watch_interfaces()?;
                (None, Sockets::Multicast(MulticastFaces::open(&self.system, listener, &interfaces)?))
            }
            Listener::Ethernet(listener) => {
                let interfaces = self.watch_interfaces()?;
                // Two channels on one interface would each get every frame.
                let is_covered =
                    |name: &str| interfaces.iter().any(|it| it.name == name && listener.interfaces.selects(it));
                self.private_ethernet.retain(|(name, _)| !is_covered(name));
                (None, Sockets::Ethernet(EthernetChannels::open(&self.system, listener, &interfaces)?))
            }
        })
    }

    pub fn close(&mut self, listener: &Listener) {
        self.entries.retain(|entry| !entry.listener.is_same_place(listener));
    }

    pub fn close_all(&mut self) {
        self.watch = None;
        self.entries.clear();
        self.private_udp.clear();
        self.private_ethernet.clear();
    }

    pub fn channels(&self) -> Vec<FaceUri> {
        let mut channels = Vec::new();
        for entry in &self.entries {
            match &entry.open {
                Sockets::Ethernet(devices) => channels.extend(devices.uris()),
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

    /// The channel to reach a peer from. A listener's is best, since that is the address by which the peer knows us.
    pub fn udp_channel(&mut self, peer: SocketAddr, source: Option<IpAddr>) -> io::Result<Arc<Channel>> {
        let listening = self.entries.iter().filter_map(|entry| match &entry.open {
            Sockets::Udp(open) => Some(open),
            _ => None,
        });
        let rated = listening.chain(&self.private_udp).filter_map(|open| match open.channel.uri {
            FaceUri::Udp(bound) => Some((udp::suitability(bound, peer, source)?, &open.channel)),
            _ => None,
        });
        if let Some((_, channel)) = rated.min_by_key(|(rating, _)| *rating) {
            return Ok(channel.clone());
        }
        let open = udp::open(&self.system, &UdpListener { accept: false, ..UdpListener::new(udp::wildcard(peer)) })?;
        Ok(self.private_udp.push_mut(open).channel.clone())
    }

    /// The channel on an interface. Unless it `must_exist`, the channel waits for one of that name.
    pub fn ethernet_channel(&mut self, name: &str, must_exist: bool) -> Result<Arc<Channel>, FaceError> {
        let interfaces = self.watch_interfaces()?;
        // The watch may not have caught up yet with an interface that was made a moment ago.
        self.sync_interfaces(&interfaces);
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
            if let (Sockets::Ethernet(devices), Listener::Ethernet(listener)) = (&mut entry.open, &entry.listener)
                && (devices.has(name) || listener.interfaces.selects(interface.unwrap_or(&awaited)))
            {
                return Ok(devices.channel(name));
            }
        }
        if let Some((_, devices)) = self.private_ethernet.iter_mut().find(|(own, _)| own == name) {
            return Ok(devices.channel(name));
        }
        let only = InterfaceFilter { allow: vec![InterfaceRule::Name(name.into())], deny: Vec::new() };
        let listener = EthernetListener { accept: false, group: None, ..EthernetListener::new(only) };
        let devices = EthernetChannels::open(&self.system, &listener, &interfaces)?;
        Ok(self.private_ethernet.push_mut((name.into(), devices)).1.channel(name))
    }

    /// Starts the watch for faces that have liveness. Without it they still go down, only later.
    pub fn watch_carriers(&mut self) {
        if let Err(error) = self.start_watch() {
            tracing::warn!("cannot watch the network interfaces for a loss of carrier: {error}");
        }
    }

    /// Starts the watch if need be, and lists the interfaces as they are now.
    fn watch_interfaces(&mut self) -> Result<Vec<Interface>, FaceError> {
        let listed = self.start_watch().and_then(|()| interface::list());
        listed.map_err(|error| FaceError::new("watch the network interfaces", error))
    }

    fn start_watch(&mut self) -> io::Result<()> {
        if self.watch.is_none() {
            let _runtime = self.system.runtime.enter();
            let socket = interface::watch().and_then(AsyncSocket::new)?;
            self.watch = Some(self.system.spawn(follow_interfaces(self.this.clone(), socket)));
        }
        Ok(())
    }

    fn sync_interfaces(&mut self, interfaces: &[Interface]) {
        carrier::sync_interfaces(&self.system, interfaces);
        let listening = self.entries.iter_mut().map(|entry| match &mut entry.open {
            Sockets::Multicast(groups) => groups.sync_interfaces(interfaces),
            Sockets::Ethernet(devices) => devices.sync_interfaces(interfaces),
            _ => Ok(()),
        });
        let private = self.private_ethernet.iter_mut().map(|(_, devices)| devices.sync_interfaces(interfaces));
        for error in listening.chain(private).filter_map(Result::err) {
            tracing::warn!("{error}");
        }
    }
}

impl Entry {
    /// Takes new settings, or returns false if they need new sockets.
    fn try_update(&mut self, listener: &Listener) -> bool {
        match (&mut self.open, &self.listener, listener) {
            (_, old, new) if old == new => {}
            (Sockets::Unix { options, .. }, _, Listener::Unix(new)) => options.store(Arc::new(new.clone())),
            (Sockets::Tcp { options, .. }, _, Listener::Tcp(new)) => options.store(Arc::new(new.clone())),
            (Sockets::WebSocket { options, .. }, Listener::WebSocket(old), Listener::WebSocket(new))
                if old.tls.is_some() == new.tls.is_some() =>
            {
                let Ok(settings) = websocket::Settings::new(new, Some(&options.load())) else { return false };
                options.store(Arc::new(settings));
            }
            (Sockets::Udp(open), Listener::Udp(old), Listener::Udp(new))
                if (old.offload, old.spread) == (new.offload, new.spread) =>
            {
                open.set_policy(udp::policy(new));
            }
            (Sockets::Ethernet(devices), _, Listener::Ethernet(new)) => {
                if !devices.try_update(new) {
                    return false;
                }
            }
            _ => return false,
        }
        self.listener = listener.clone();
        true
    }
}

async fn follow_interfaces(listeners: Weak<Mutex<Listeners>>, watch: AsyncSocket) {
    // The messages only say that it is time to look, so it does no harm if some were lost.
    let discard = |mut socket: &socket2::Socket| match socket.read(&mut [0; 64]) {
        Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => Ok(0),
        result => result,
    };
    while watch.read_with(discard).await.is_ok() {
        tokio::time::sleep(DEBOUNCE).await;
        while discard(watch.socket()).is_ok() {}
        match (listeners.upgrade(), interface::list()) {
            (None, _) => return,
            (Some(listeners), Ok(interfaces)) => listeners.lock().sync_interfaces(&interfaces),
            (_, Err(error)) => tracing::warn!("cannot list the network interfaces: {error}"),
        }
    }
}
