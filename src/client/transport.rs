//! Where the router is: `NDN_CLIENT_TRANSPORT`, else `client.conf`, else the usual sockets.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use crate::sys::socket_path;
use crate::text::{self, FileError};

const VARIABLE: &str = "NDN_CLIENT_TRANSPORT";
const DEFAULT_PORT: u16 = 6363;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(8);

/// The address of a router.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transport {
    Unix(PathBuf),
    /// `scheme` is `tcp` or `udp`, perhaps followed by `4` or `6`.
    Internet {
        scheme: String,
        host: String,
        port: u16,
    },
}

impl Transport {
    /// The addresses to try, in order. If the user has set one, it is the only one.
    pub(super) fn candidates() -> Result<Vec<Self>, FileError> {
        if let Some(uri) = std::env::var_os(VARIABLE).filter(|uri| !uri.is_empty()) {
            return Ok(vec![uri.to_string_lossy().parse().map_err(|cause| FileError::new(VARIABLE, cause))?]);
        }
        let home = std::env::var_os("HOME").map(|home| Path::new(&home).join(".ndn"));
        let folders = home.into_iter().chain(["/usr/local/etc/ndn", "/opt/local/etc/ndn", "/etc/ndn"].map(Into::into));
        if let Some(file) = folders.map(|folder| folder.join("client.conf")).find(|file| file.is_file())
            && let Some(transport) = Self::from_client_conf(&file)?
        {
            return Ok(vec![transport]);
        }
        let fallback = socket_path::fallback_is_private().then(socket_path::fallback_path);
        // NFD used the last of these until 2023.
        let paths = [Some(socket_path::default_path()), fallback, Some("/run/nfd.sock".into())];
        Ok(paths.into_iter().flatten().map(Self::Unix).collect())
    }

    fn from_client_conf(file: &Path) -> Result<Option<Self>, FileError> {
        let text = text::read(file, 1 << 20)?;
        let setting = text.lines().enumerate().find_map(|(index, line)| {
            let (key, value) = line.split(';').next()?.split(" #").next()?.split_once('=')?;
            key.trim().eq_ignore_ascii_case("transport").then(|| (index + 1, value.trim().trim_matches('"')))
        });
        let Some((line, uri)) = setting else { return Ok(None) };
        uri.parse().map(Some).map_err(|cause| FileError::new(file.display(), cause).at_line(line).at_key("transport"))
    }

    pub(super) fn is_datagram(&self) -> bool {
        matches!(self, Self::Internet { scheme, .. } if scheme.starts_with("udp"))
    }

    pub(super) fn connect(&self) -> io::Result<Socket> {
        let (scheme, host, port) = match self {
            Self::Unix(path) => return UnixStream::connect(path).map(Socket::from),
            Self::Internet { scheme, host, port } => (scheme, host, *port),
        };
        let is_allowed = |address: &SocketAddr| !scheme.ends_with(if address.is_ipv4() { '6' } else { '4' });
        let mut outcome = Err(io::Error::new(ErrorKind::AddrNotAvailable, "the host has no address of that kind"));
        for address in (host.as_str(), port).to_socket_addrs()?.filter(is_allowed) {
            outcome = if self.is_datagram() { connect_udp(address) } else { connect_tcp(address) };
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }
}

fn connect_tcp(address: SocketAddr) -> io::Result<Socket> {
    let stream = TcpStream::connect_timeout(&address, CONNECT_TIMEOUT)?;
    stream.set_nodelay(true)?;
    Ok(stream.into())
}

fn connect_udp(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_recv_buffer_size(4 << 20)?;
    socket.connect(&address.into())?;
    Ok(socket)
}

impl FromStr for Transport {
    type Err = String;

    fn from_str(uri: &str) -> Result<Self, String> {
        let wrong =
            || format!("{uri:?} is not a router's address, such as unix:///run/nfd/nfd.sock or tcp://host:6363");
        let (scheme, rest) =
            if uri.starts_with('/') { ("unix", uri) } else { uri.split_once("://").ok_or_else(wrong)? };
        let scheme = scheme.to_ascii_lowercase();
        match scheme.as_str() {
            "unix" if rest.is_empty() => Ok(Self::Unix(socket_path::default_path())),
            "unix" => Ok(Self::Unix(rest.into())),
            "tcp" | "tcp4" | "tcp6" | "udp" | "udp4" | "udp6" => {
                let rest = rest.trim_end_matches('/');
                let (host, port) = match rest.rsplit_once(':') {
                    Some((host, port)) if !rest.ends_with(']') => (host, port.parse().map_err(|_| wrong())?),
                    _ => (rest, DEFAULT_PORT),
                };
                let host = if host.is_empty() { "localhost" } else { host.trim_matches(['[', ']']) };
                Ok(Self::Internet { scheme, host: host.into(), port })
            }
            _ => Err(wrong()),
        }
    }
}

impl Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
            Self::Internet { scheme, host, port } if host.contains(':') => write!(f, "{scheme}://[{host}]:{port}"),
            Self::Internet { scheme, host, port } => write!(f, "{scheme}://{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_gain_their_defaults() {
        let full = |uri: &str| uri.parse::<Transport>().map(|transport| transport.to_string());
        assert_eq!(full("/tmp/a.sock").unwrap(), "unix:///tmp/a.sock");
        assert_eq!(full("TCP://").unwrap(), "tcp://localhost:6363");
        assert_eq!(full("tcp6://[::1]").unwrap(), "tcp6://[::1]:6363");
        assert_eq!(full("udp4://127.0.0.1:7/").unwrap(), "udp4://127.0.0.1:7");
        assert!(["nfd.sock", "ws://localhost", "tcp://localhost:65536"].iter().all(|uri| full(uri).is_err()));
    }

    #[test]
    fn client_conf_gives_its_transport_or_the_line_that_is_wrong() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |text: &str| {
            std::fs::write(&file, text).unwrap();
            Transport::from_client_conf(file.path()).map_err(|error| error.to_string())
        };
        let text = "\u{feff}; transport=tcp://old\r\npib=pib-sqlite3\r\n Transport = unix:///a.sock ; ours\r\n";
        assert_eq!(read(text), Ok(Some(Transport::Unix("/a.sock".into()))));
        assert_eq!(read("transport=unix:///a#1  # ours"), Ok(Some(Transport::Unix("/a#1".into()))));
        assert_eq!(read(";transport=tcp://old\n"), Ok(None));
        assert!(read("\ntransport=nowhere\n").unwrap_err().contains(":2"));
    }
}
