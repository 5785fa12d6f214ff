//! TCP faces: accepted, dialled, and dialled again while they are permanent.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use socket2::{Socket, TcpKeepalive};
use tokio::time::{Instant, MissedTickBehavior};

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
/// Traffic counts as waiting for this long, since consumers back off between their retransmissions.
const NEEDED_FOR: Duration = Duration::from_secs(60);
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

    /// Dials until the face is connected or closed: every second while it is needed, and in any case after `wait` and
    /// then after waits that double.
    pub fn keep_dialling(self, wait: Duration) {
        self.system.runtime.clone().spawn(async move {
            // Down and Up both come from the control plane's thread, so they keep their order.
            self.system.table.set_up(&self.face, false);
            tokio::select! {
                () = self.dial_with_back_off(wait) => {}
                () = self.dial_while_needed() => {}
            }
        });
    }

    async fn dial_with_back_off(&self, mut wait: Duration) {
        loop {
            tokio::time::sleep(wait).await;
            if self.face.settings().closed || self.dial().await {
                return;
            }
            wait = (2 * wait).clamp(FIRST_RETRY, MAX_RETRY);
        }
    }

    /// Each attempt gets a second, since the kernel would soon repeat an unanswered SYN too seldom. A path that is
    /// slower than that is left to the other attempts.
    async fn dial_while_needed(&self) {
        let mut ticks = tokio::time::interval_at(Instant::now() + FIRST_RETRY, FIRST_RETRY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut unsent = self.face.send_errors();
        let mut needed_until = Instant::now();
        loop {
            ticks.tick().await;
            let settings = self.face.settings();
            if settings.closed {
                return;
            }
            if !settings.liveness {
                // Strategies skip the face, so only a trial shows that traffic would have taken it.
                self.system.table.control.allow_trial(self.face.id);
            }
            let unsent_before = std::mem::replace(&mut unsent, self.face.send_errors());
            if settings.liveness || unsent != unsent_before {
                needed_until = Instant::now() + NEEDED_FOR;
            }
            if Instant::now() < needed_until && tokio::time::timeout(FIRST_RETRY, self.dial()).await == Ok(true) {
                return;
            }
        }
    }

    /// Returns whether the face is now connected.
    async fn dial(&self) -> bool {
        let is_connected = connect(self.peer).await.is_ok_and(|(socket, _)| self.attach(socket).is_ok());
        if is_connected {
            self.system.table.set_up(&self.face, true);
        }
        is_connected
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
