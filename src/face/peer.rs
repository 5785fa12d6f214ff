//! The address of the far end of a face, on the transport that carries it.

use std::fmt;
use std::net::SocketAddr;

use crate::face::uri::{FaceUri, Mac};

/// One peer, or a multicast group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Peer {
    Udp(SocketAddr),
    Ether(Mac),
    /// The only peer of a transport that needs no address, such as a connection.
    Connected,
}

impl Peer {
    pub fn uri(self) -> FaceUri {
        match self {
            Self::Udp(address) => FaceUri::Udp(address),
            Self::Ether(mac) => FaceUri::Ether(mac),
            Self::Connected => FaceUri::Null,
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.uri().fmt(out)
    }
}
