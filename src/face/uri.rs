//! FaceUri: how NFD and its clients write the ends of a face. Clients compare the canonical text, byte for byte.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;

use crate::sys::interface;

const NDN_PORT: u16 = 6363;
const MULTICAST_PORT: u16 = 56363;
const WEBSOCKET_PORT: u16 = 9696;

/// An Ethernet address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Mac(pub [u8; 6]);

impl Mac {
    pub const NDN_GROUP: Self = Self([0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa]);

    pub fn is_group(self) -> bool {
        self.0[0] & 1 != 0
    }
}

impl FromStr for Mac {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let byte = |digits: &str| {
            let is_hex = digits.len() <= 2 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            u8::from_str_radix(digits, 16).ok().filter(|_| is_hex)
        };
        let bytes: Option<Vec<u8>> = text.split([':', '-']).map(byte).collect();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or(UriError::Mac)
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// One end of a face.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum FaceUri {
    Udp(SocketAddr),
    Tcp(SocketAddr),
    Ether(Mac),
    Dev(String),
    Unix(PathBuf),
    Fd(i32),
    Ws(SocketAddr),
    Wss(SocketAddr),
    WsClient(SocketAddr),
    Internal,
    ContentStore,
    Null,
}

/// Why text is not a face URI.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UriError {
    #[error("a face URI starts with udp://, tcp:// or ether://, as in udp4://192.0.2.1:6363")]
    Scheme,
    #[error("the host must be an IP address, with IPv6 in brackets, as in udp6://[2001:db8::1]:6363")]
    Host,
    #[error("the address is not of the IP version that the scheme names")]
    Family,
    #[error("the port must be a number from 1 to 65535")]
    Port,
    #[error("an Ethernet address is six pairs of hex digits, as in 08:00:27:01:02:03")]
    Mac,
    #[error("there is no network interface named {0:?}")]
    Interface(String),
    #[error("cannot find an address for the host {0:?}")]
    Lookup(String),
    #[error("the canonical form is {0}")]
    NotCanonical(String),
}

impl FaceUri {
    pub fn scheme(&self) -> &'static str {
        match self {
            Self::Udp(SocketAddr::V4(_)) => "udp4",
            Self::Udp(SocketAddr::V6(_)) => "udp6",
            Self::Tcp(SocketAddr::V4(_)) => "tcp4",
            Self::Tcp(SocketAddr::V6(_)) => "tcp6",
            Self::Ether(_) => "ether",
            Self::Dev(_) => "dev",
            Self::Unix(_) => "unix",
            Self::Fd(_) => "fd",
            Self::Ws(_) => "ws",
            Self::Wss(_) => "wss",
            Self::WsClient(_) => "wsclient",
            Self::Internal => "internal",
            Self::ContentStore => "contentstore",
            Self::Null => "null",
        }
    }

    /// Accepts only the text that `Display` would write.
    pub fn parse_canonical(text: &str) -> Result<Self, UriError> {
        let uri: Self = text.parse()?;
        let canonical = uri.to_string();
        if canonical == text { Ok(uri) } else { Err(UriError::NotCanonical(canonical)) }
    }

    /// Parses, and looks up a host name if there is one. That may block.
    pub fn resolve(text: &str) -> Result<Self, UriError> {
        Self::resolve_preferring(text, None)
    }

    /// Of a name's several addresses, takes that of `known` if it is among them.
    pub fn resolve_preferring(text: &str, known: Option<&Self>) -> Result<Self, UriError> {
        let preferred = match known {
            Some(Self::Udp(address) | Self::Tcp(address)) => Some(address.ip()),
            _ => None,
        };
        Self::read(text, Names::LookUp { preferred })
    }

    fn read(text: &str, names: Names) -> Result<Self, UriError> {
        let (scheme, rest) = text.split_once("://").ok_or(UriError::Scheme)?;
        let scheme = scheme.to_ascii_lowercase();
        let authority = rest.strip_suffix('/').unwrap_or(rest);
        let address = |port| endpoint(authority, &scheme, port, names);
        Ok(match scheme.as_str() {
            "udp" | "udp4" | "udp6" => Self::Udp(address(NDN_PORT)?),
            "tcp" | "tcp4" | "tcp6" => Self::Tcp(address(NDN_PORT)?),
            "ws" => Self::Ws(address(WEBSOCKET_PORT)?),
            "wss" => Self::Wss(address(WEBSOCKET_PORT)?),
            "wsclient" => Self::WsClient(address(WEBSOCKET_PORT)?),
            "ether" => Self::Ether(unbracket(authority).unwrap_or(authority).parse()?),
            "dev" if !authority.is_empty() && !authority.contains(['/', ':']) => Self::Dev(authority.to_owned()),
            "unix" if rest.starts_with('/') => Self::Unix(rest.into()),
            "fd" => Self::Fd(authority.parse().map_err(|_| UriError::Scheme)?),
            "internal" if rest.is_empty() => Self::Internal,
            "contentstore" if rest.is_empty() => Self::ContentStore,
            "null" if rest.is_empty() => Self::Null,
            _ => return Err(UriError::Scheme),
        })
    }
}

/// What to do with a host name.
#[derive(Clone, Copy)]
enum Names {
    Refuse,
    LookUp { preferred: Option<IpAddr> },
}

fn unbracket(text: &str) -> Option<&str> {
    text.strip_prefix('[')?.strip_suffix(']')
}

fn endpoint(authority: &str, scheme: &str, default_port: u16, names: Names) -> Result<SocketAddr, UriError> {
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !authority.ends_with(']') => (host, Some(port)),
        _ => (authority, None),
    };
    let fits = |address: &SocketAddr| !scheme.ends_with(if address.is_ipv4() { '6' } else { '4' });
    let is_name = host.contains(|c: char| c.is_ascii_alphabetic()) && !host.contains([':', '/']);
    let mut address = match (unbracket(host), host.parse(), names) {
        (Some(host), ..) => scoped_ipv6(host)?,
        (None, Ok(ip), _) => SocketAddr::new(IpAddr::V4(ip), 0),
        (None, Err(_), Names::LookUp { preferred }) if is_name => {
            // IPv4 before IPv6, since that is what a router with default settings listens on.
            let rank = |address: &SocketAddr| (Some(address.ip()) != preferred, address.is_ipv6());
            let found = (host, 0).to_socket_addrs().into_iter().flatten().filter(fits).min_by_key(rank);
            found.ok_or_else(|| UriError::Lookup(host.to_owned()))?
        }
        (None, Err(_), _) => return Err(UriError::Host),
    };
    address.set_port(match port {
        Some(port) => port.parse().ok().filter(|port| *port != 0).ok_or(UriError::Port)?,
        None if address.ip().is_multicast() => MULTICAST_PORT,
        None => default_port,
    });
    Some(address).filter(fits).ok_or(UriError::Family)
}

fn scoped_ipv6(host: &str) -> Result<SocketAddr, UriError> {
    let (ip, zone) = host.split_once('%').map_or((host, None), |(ip, zone)| (ip, Some(zone)));
    let ip: Ipv6Addr = ip.parse().map_err(|_| UriError::Host)?;
    if let Some(ip) = ip.to_ipv4_mapped() {
        return Ok(SocketAddr::new(ip.into(), 0));
    }
    let index = |zone: &str| {
        let named = interface::index_of(zone).or_else(|| interface::index_of(zone.strip_prefix("25")?));
        named.or_else(|| zone.parse().ok()).ok_or_else(|| UriError::Interface(zone.to_owned()))
    };
    Ok(scoped(SocketAddr::new(ip.into(), 0), zone.map(index).transpose()?.unwrap_or(0)))
}

/// Gives an address its zone if it needs one. The kernel reports none for the others, and the forms must compare equal.
pub(super) fn scoped(mut address: SocketAddr, interface: u32) -> SocketAddr {
    if let SocketAddr::V6(address) = &mut address
        && (address.ip().is_multicast() || address.ip().is_unicast_link_local())
    {
        address.set_scope_id(interface);
    }
    address
}

impl FromStr for FaceUri {
    type Err = UriError;

    /// Takes numeric hosts only. The scheme's IP version and the port may be left out.
    fn from_str(text: &str) -> Result<Self, UriError> {
        Self::read(text, Names::Refuse)
    }
}

impl fmt::Display for FaceUri {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}://", self.scheme())?;
        match self {
            Self::Udp(address)
            | Self::Tcp(address)
            | Self::Ws(address)
            | Self::Wss(address)
            | Self::WsClient(address) => {
                if let SocketAddr::V6(address) = address
                    && address.scope_id() != 0
                    && let Some(zone) = interface::name_of(address.scope_id())
                {
                    return write!(out, "[{}%{zone}]:{}", address.ip(), address.port());
                }
                write!(out, "{address}")
            }
            Self::Ether(mac) => write!(out, "[{mac}]"),
            Self::Dev(name) => out.write_str(name),
            Self::Unix(path) => write!(out, "{}", path.display()),
            Self::Fd(fd) => write!(out, "{fd}"),
            Self::Internal | Self::ContentStore | Self::Null => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn other_spellings_become_canonical() {
        for (text, canonical) in [
            ("udp://192.0.2.1", "udp4://192.0.2.1:6363"),
            ("UDP4://192.0.2.1:20/", "udp4://192.0.2.1:20"),
            ("udp://224.0.23.170", "udp4://224.0.23.170:56363"),
            ("tcp://[2001:DB8:0::1]", "tcp6://[2001:db8::1]:6363"),
            ("tcp://[::ffff:192.0.2.1]:7", "tcp4://192.0.2.1:7"),
            ("udp6://[fe80::1%25lo]:6363", "udp6://[fe80::1%lo]:6363"),
            ("ether://[8:0:27:1:2:AB]", "ether://[08:00:27:01:02:ab]"),
            ("dev://eth0/", "dev://eth0"),
        ] {
            assert_eq!(FaceUri::parse_canonical(text), Err(UriError::NotCanonical(canonical.into())));
            assert_eq!(FaceUri::parse_canonical(canonical).unwrap(), text.parse().unwrap());
        }
    }

    #[test]
    fn each_fault_is_named() {
        for (text, fault) in [
            ("192.0.2.1:6363", UriError::Scheme),
            ("http://192.0.2.1", UriError::Scheme),
            ("udp://example.net", UriError::Host),
            ("udp6://2001:db8::1", UriError::Host),
            ("udp6://192.0.2.1", UriError::Family),
            ("tcp://192.0.2.1:0", UriError::Port),
            ("tcp://192.0.2.1:65536", UriError::Port),
            ("tcp://192.0.2.1:1/path", UriError::Port),
            ("ether://[08:00:27:01:02]", UriError::Mac),
            ("udp://[fe80::1%absent0]", UriError::Interface("absent0".into())),
        ] {
            assert_eq!(text.parse::<FaceUri>(), Err(fault), "{text}");
        }
    }

    #[test]
    fn a_host_name_is_looked_up_on_request() {
        assert_eq!(FaceUri::resolve("tcp://localhost").unwrap().to_string(), "tcp4://127.0.0.1:6363");
    }

    proptest! {
        #[test]
        fn what_parses_has_a_canonical_form(text in "(udp6?|tcp4|ether|dev|fd|unix)://[\\[\\]0-9a-f:./%é]{0,12}") {
            if let Ok(uri) = text.parse::<FaceUri>() {
                prop_assert_eq!(FaceUri::parse_canonical(&uri.to_string()), Ok(uri));
            }
        }
    }
}
