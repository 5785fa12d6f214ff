//! TCP faces: accepted, dialled, and dialled again while they are permanent.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use socket2::{Socket, TcpKeepalive};

use super::accept::{Acceptor, bind_tcp, ip_address};
use crate::face::counters::Counter;
use crate::face::options::TcpListener;
use crate::face::status::Persistency;
use crate::face::system::FaceSystem;
use crate::face::table::{FaceSettings, FaceSpec, SharedFace};
use crate::face::transport::stream::StreamTransport;
use crate::face::uri::FaceUri;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(8);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const MAX_RETRY: Duration = Duration::from_secs(300);
/// A peer that has acknowledged nothing for this long is gone.
const USER_TIMEOUT: Duration = Duration::from_secs(120);

pub(super) fn listen(
    system: &Arc<FaceSystem>,
    listener: Arc<ArcSwap<TcpListener>>,
) -> io::Result<(SocketAddr, Acceptor)> {
    let (socket, bound) = bind_tcp(listener.load().address)?;
    let acceptor = Acceptor::start(system, socket, move |system, connection, peer| {
        let listener = listener.load();
        let peer = ip_address(&peer)?;
        if !listener.allow.permits(peer.ip()) {
            system.table.counters.add_for(Counter::NotAllowed, 1, FaceUri::Tcp(peer));
            return Ok(());
        }
        set_options(&connection, peer)?;
        let transport = StreamTransport::new(&system.send_queues);
        let local = ip_address(&connection.local_addr()?)?;
        let spec = face_spec(&listener, &transport, local, peer, Persistency::OnDemand);
        let Some(face) = system.table.admit_connection(peer.ip().into(), spec) else { return Ok(()) };
        let tcp_face = TcpFace { system: system.clone(), face, transport, peer };
        tcp_face.attach(connection).inspect_err(|_| system.table.fail(&tcp_face.face))
    })?;
    Ok((bound, acceptor))
}

pub(in crate::face) fn face_spec(
    listener: &TcpListener,
    transport: &Arc<StreamTransport>,
    local: SocketAddr,
    peer: SocketAddr,
    persistency: Persistency,
) -> FaceSpec {
    let mut settings = FaceSettings::new(persistency);
    settings.congestion_marking = listener.congestion_marking;
    // Until a face has connected, its own address is unknown.
    settings.info.local =
        listener.local.permits(peer.ip()) && (local.ip().is_unspecified() || listener.local.permits(local.ip()));
    FaceSpec::connected(FaceUri::Tcp(peer), FaceUri::Tcp(local), transport.clone(), settings)
}

/// Bursts are already written whole, so Nagle's delay gains nothing. Keep-alives find a peer that vanished.
pub(super) fn set_options(socket: &Socket, peer: SocketAddr) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    // No keep-alive goes out while data is unacknowledged, and the kernel would retransmit that for a quarter of an
    // hour. The time-out also ends a peer that only stops reading, so it spares loopback, where none can vanish.
    socket.set_tcp_user_timeout((!peer.ip().is_loopback()).then_some(USER_TIMEOUT))?;
    let keepalive = TcpKeepalive::new().with_time(Duration::from_secs(60)).with_interval(Duration::from_secs(10));
    socket.set_tcp_keepalive(&keepalive.with_retries(6))
}

/// Returns the connection and our end of it.
pub(in crate::face) async fn connect(peer: SocketAddr) -> io::Result<(Socket, SocketAddr)> {
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, tokio::net::TcpStream::connect(peer)).await??;
    let local = stream.local_addr()?;
    // Dialling a free port on this host can hit on that very port, and connect the socket to itself.
    if local == peer {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    let socket = Socket::from(stream.into_std()?);
    set_options(&socket, peer)?;
    Ok((socket, local))
}

/// A TCP face, with all that it takes to connect it again.
#[derive(Clone)]
pub(in crate::face) struct TcpFace {
    pub system: Arc<FaceSystem>,
    pub face: Arc<SharedFace>,
    pub transport: Arc<StreamTransport>,
    pub peer: SocketAddr,
}

impl TcpFace {
    /// Gives the face its connection.
    pub fn attach(&self, socket: Socket) -> io::Result<()> {
        let this = self.clone();
        self.system.connect_stream(&self.face, &self.transport, socket, move || this.on_connection_lost())
    }

    /// A permanent face goes down and dials again, and any other ends.
    fn on_connection_lost(self) {
        if self.face.settings().persistency == Persistency::Permanent {
            self.keep_dialling(FIRST_RETRY);
        } else {
            self.system.table.fail(&self.face);
        }
    }

    /// Dials after `wait`, and then after waits that double, until the face is connected or closed.
    pub fn keep_dialling(self, mut wait: Duration) {
        self.system.runtime.clone().spawn(async move {
            // Down and Up both come from the control plane's thread, so they keep their order.
            self.system.table.set_up(&self.face, false);
            loop {
                tokio::time::sleep(wait).await;
                if self.face.settings().closed {
                    return;
                }
                if let Ok((socket, _)) = connect(self.peer).await
                    && self.attach(socket).is_ok()
                {
                    self.system.table.set_up(&self.face, true);
                    return;
                }
                wait = (2 * wait).clamp(FIRST_RETRY, MAX_RETRY);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use socket2::{Domain, Type};

    use super::*;

    #[test]
    fn unacknowledged_data_ends_a_connection_after_two_minutes_except_on_loopback() {
        for (peer, timeout) in [("192.0.2.1:6363", Some(Duration::from_secs(120))), ("127.0.0.1:6363", None)] {
            let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
            set_options(&socket, peer.parse().unwrap()).unwrap();
            assert_eq!(socket.tcp_user_timeout().unwrap(), timeout, "{peer}");
        }
    }
}
