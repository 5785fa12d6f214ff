//! `[listen]`: each listener is an address, or a table that adds its options.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::Deserialize;

use super::Listen;
use super::values::{Address, AutoOr, HasMainKey, List, Parsed, Shorthand, Size, Span, set};
use crate::daemon::http;
use crate::face::{
    AUTO_MTU, AddressFilter, Backend, EthernetListener, InterfaceFilter, InterfaceRule, Listener, Mac,
    MulticastListener, Subnet, TcpListener, TlsFiles, UdpListener, UnixListener, WebSocketListener,
};
use crate::text::{FileError, TomlFile};

pub type Mtu = AutoOr<64, 8800>;
pub type Subnets = Option<List<Parsed<Subnet>>>;
type Interfaces = List<Parsed<Interface>>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Section {
    unix: List<Shorthand<Unix>>,
    udp: List<Shorthand<Udp>>,
    tcp: List<Shorthand<Tcp>>,
    websocket: List<Shorthand<WebSocket>>,
    multicast: List<Shorthand<Multicast>>,
    ethernet: List<Shorthand<Ethernet>>,
    http: Option<Shorthand<Http>>,
}

impl Section {
    pub fn build(self, file: &TomlFile, folder: &Path) -> Result<(Vec<Listen>, Option<http::Settings>), FileError> {
        fn all<T>(written: List<Shorthand<T>>, build: impl Fn(T) -> Listener) -> Vec<Listener> {
            written.0.into_iter().map(|entry| build(entry.0)).collect()
        }
        let lacks_certificate = |entry: &Shorthand<WebSocket>| entry.0.key.is_some() && entry.0.certificate.is_none();
        if let Some(index) = self.websocket.0.iter().position(lacks_certificate) {
            return Err(file.error(&format!("listen.websocket.{}.key", index + 1), "a key needs its `certificate`"));
        }
        let kinds = [
            ("unix", all(self.unix, Unix::build)),
            ("udp", all(self.udp, Udp::build)),
            ("tcp", all(self.tcp, Tcp::build)),
            ("websocket", all(self.websocket, |websocket| websocket.build(folder))),
            ("multicast", all(self.multicast, Multicast::build)),
            ("ethernet", all(self.ethernet, Ethernet::build)),
        ];
        for (key, listeners) in &kinds {
            for (index, listener) in listeners.iter().enumerate() {
                let repeats = listeners[..index].iter().any(|earlier| earlier.is_same_place(listener));
                if let Some(cause) = problem(listener).or(repeats.then_some("the same listener is given twice")) {
                    return Err(file.error(&format!("listen.{key}.{}", index + 1), cause));
                }
            }
        }
        let listeners = kinds.into_iter().flat_map(|(_, listeners)| listeners).map(Listen::required);
        Ok((listeners.collect(), self.http.map(|http| http.0.build())))
    }
}

fn problem(listener: &Listener) -> Option<&'static str> {
    let is_group = |address: &SocketAddr| address.ip().is_multicast();
    match listener {
        Listener::Unix(unix) if unix.path.as_os_str().is_empty() => Some("expected a path; leave it out for no socket"),
        Listener::Udp(udp) if is_group(&udp.address) => Some("this is a multicast group; put it in listen.multicast"),
        Listener::UdpMulticast(multicast) if !is_group(&multicast.group) => {
            Some("expected a multicast group, such as \"224.0.23.170\" or \"[ff02::1234]\"")
        }
        Listener::Ethernet(ethernet) if ethernet.group.is_some_and(|group| !group.is_group()) => {
            Some("expected a multicast address as the group, such as \"01:00:5e:00:17:aa\"")
        }
        _ => None,
    }
}

pub fn addresses(mut filter: AddressFilter, allow: Subnets, deny: Subnets) -> AddressFilter {
    set(&mut filter.allow, allow.map(List::values));
    set(&mut filter.deny, deny.map(List::values));
    filter
}

fn interfaces(allow: Option<Interfaces>, except: Option<Interfaces>) -> InterfaceFilter {
    let rules = |written: Interfaces| written.values().into_iter().map(|interface| interface.0).collect();
    let mut filter = InterfaceFilter::default();
    set(&mut filter.allow, allow.map(rules));
    set(&mut filter.deny, except.map(rules));
    filter
}

macro_rules! main_key {
    ($($table:ty => $key:literal),*) => { $(impl HasMainKey for $table { const MAIN_KEY: &'static str = $key; })* };
}

main_key!(Unix => "path", Udp => "address", Tcp => "address", WebSocket => "address", Http => "address");
main_key!(Multicast => "group", Ethernet => "interface");

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unix {
    path: String,
    congestion_marking: Option<bool>,
}

impl Unix {
    fn build(self) -> Listener {
        let mut unix = UnixListener::new(PathBuf::from(self.path.strip_prefix("unix://").unwrap_or(&self.path)));
        set(&mut unix.congestion_marking, self.congestion_marking);
        Listener::Unix(unix)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Udp {
    address: Address<6363>,
    allow: Subnets,
    deny: Subnets,
    accept: Option<bool>,
    idle_timeout: Option<Span>,
    rate_cap: Option<Size>,
    mtu: Option<Mtu>,
    offload: Option<bool>,
    spread: Option<bool>,
    congestion_marking: Option<bool>,
}

impl Udp {
    fn build(self) -> Listener {
        let mut udp = UdpListener::new(self.address.0);
        udp.allow = addresses(udp.allow, self.allow, self.deny);
        set(&mut udp.accept, self.accept);
        set(&mut udp.idle_timeout, self.idle_timeout.map(|span| span.0));
        set(&mut udp.rate_cap, self.rate_cap.map(|size| Some(size.0)));
        set(&mut udp.mtu, self.mtu.map(|mtu| mtu.0.unwrap_or(AUTO_MTU)));
        set(&mut udp.offload, self.offload);
        set(&mut udp.spread, self.spread);
        set(&mut udp.congestion_marking, self.congestion_marking);
        Listener::Udp(udp)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Tcp {
    address: Address<6363>,
    allow: Subnets,
    deny: Subnets,
    local: Subnets,
    not_local: Subnets,
    congestion_marking: Option<bool>,
}

impl Tcp {
    fn build(self) -> Listener {
        let mut tcp = TcpListener::new(self.address.0);
        tcp.allow = addresses(tcp.allow, self.allow, self.deny);
        tcp.local = addresses(tcp.local, self.local, self.not_local);
        set(&mut tcp.congestion_marking, self.congestion_marking);
        Listener::Tcp(tcp)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WebSocket {
    address: Address<9696>,
    allow: Subnets,
    deny: Subnets,
    origins: Option<List<Parsed<Origin>>>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
}

impl WebSocket {
    fn build(self, folder: &Path) -> Listener {
        let mut websocket = WebSocketListener::new(self.address.0);
        websocket.allow = addresses(websocket.allow, self.allow, self.deny);
        set(&mut websocket.origins, self.origins.map(|list| list.values().into_iter().map(|it| it.0).collect()));
        if let Some(certificate) = self.certificate {
            let key = folder.join(self.key.as_ref().unwrap_or(&certificate));
            websocket.tls = Some(TlsFiles { certificate: folder.join(certificate), key });
        }
        Listener::WebSocket(websocket)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Multicast {
    group: Address<56363>,
    interface: Option<Interfaces>,
    except: Option<Interfaces>,
    ad_hoc: Option<bool>,
    congestion_marking: Option<bool>,
}

impl Multicast {
    fn build(self) -> Listener {
        let mut multicast = MulticastListener::new(self.group.0);
        multicast.interfaces = interfaces(self.interface, self.except);
        set(&mut multicast.ad_hoc, self.ad_hoc);
        set(&mut multicast.congestion_marking, self.congestion_marking);
        Listener::UdpMulticast(multicast)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Ethernet {
    interface: Interfaces,
    except: Option<Interfaces>,
    backend: Option<Parsed<BackendName>>,
    allow: Option<List<Parsed<Mac>>>,
    accept: Option<bool>,
    idle_timeout: Option<Span>,
    spread: Option<bool>,
    multicast: Option<bool>,
    group: Option<Parsed<Mac>>,
    ad_hoc: Option<bool>,
}

impl Ethernet {
    fn build(self) -> Listener {
        let mut ethernet = EthernetListener::new(interfaces(Some(self.interface), self.except));
        set(&mut ethernet.backend, self.backend.map(|name| name.0.0));
        set(&mut ethernet.accept, self.accept);
        // The face layer reads an empty list as everyone; here it means nobody, as it does for addresses.
        ethernet.accept &= self.allow.as_ref().is_none_or(|list| !list.0.is_empty());
        set(&mut ethernet.allow, self.allow.map(List::values));
        set(&mut ethernet.idle_timeout, self.idle_timeout.map(|span| span.0));
        set(&mut ethernet.spread, self.spread);
        set(&mut ethernet.group, self.group.map(|group| Some(group.0)));
        ethernet.group = ethernet.group.filter(|_| self.multicast != Some(false));
        set(&mut ethernet.ad_hoc, self.ad_hoc);
        Listener::Ethernet(ethernet)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Http {
    address: Address<9363>,
    allow: Subnets,
    deny: Subnets,
    hosts: Option<List<Parsed<Host>>>,
}

impl Http {
    fn build(self) -> http::Settings {
        let mut http = http::Settings::new(self.address.0);
        http.allow = addresses(http.allow, self.allow, self.deny);
        set(&mut http.hosts, self.hosts.map(|list| list.values().into_iter().map(|host| host.0).collect()));
        http
    }
}

struct BackendName(Backend);

impl FromStr for BackendName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "packet" => Ok(Self(Backend::Packet)),
            "xdp" => Ok(Self(Backend::Xdp)),
            _ => Err(format!("expected `packet` or `xdp`, not `{text}`")),
        }
    }
}

/// A name with wildcards, a hardware address, or a subnet in which the interface has an address.
struct Interface(InterfaceRule);

impl FromStr for Interface {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let rule = text.parse().map(InterfaceRule::Ether).or_else(|_| text.parse().map(InterfaceRule::Subnet));
        match rule {
            Ok(rule) => Ok(Self(rule)),
            Err(_) if text == "*" => Ok(Self(InterfaceRule::Any)),
            Err(_) if !text.is_empty() && !text.contains(['/', ' ']) => Ok(Self(InterfaceRule::Name(text.into()))),
            Err(_) => {
                Err(format!("expected a name such as \"eth0\" or \"en*\", a MAC address or a subnet, not `{text}`"))
            }
        }
    }
}

/// An origin as a browser sends it: in lower case and with no path.
struct Origin(String);

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let origin = text.trim_end_matches('/').to_lowercase();
        let is_whole = origin.split_once("://").is_some_and(|(_, host)| !host.contains('/'));
        if is_whole || origin == "*" {
            return Ok(Self(origin));
        }
        Err(format!(
            "expected an origin such as \"https://app.example\" or \"http://localhost:*\", or \"*\", not `{text}`"
        ))
    }
}

struct Host(String);

impl FromStr for Host {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if is_host_name(text) {
            return Ok(Self(text.trim_end_matches('.').into()));
        }
        Err(format!("expected a host name with no scheme or port, such as \"router.example\", not `{text}`"))
    }
}

pub fn is_host_name(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
}
