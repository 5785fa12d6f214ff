//! TCP faces: accepted, dialled, and dialled again while they are permanent.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use socket2::{Socket, TcpKeepalive};

use super::accept::{Acceptor, bind_tcp, ip_address};
use super::counters::Counter;
use super::hub::Hub;
use super::state::{Draft, Face, Settings, Transport};
use super::stream::Stream;
use super::{FaceUri, Persistency, TcpListener};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(8);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
/// A peer that has acknowledged nothing for this long is gone.
const SILENCE: Duration = Duration::from_secs(120);

pub(super) fn listen(hub: &Arc<Hub>, listener: Arc<ArcSwap<TcpListener>>) -> io::Result<(SocketAddr, Acceptor)> {
    let (socket, bound) = bind_tcp(listener.load().address)?;
    let acceptor = Acceptor::start(hub, socket, move |hub, connection, peer| {
        let (listener, peer) = (listener.load(), ip_address(&peer)?);
        if !listener.allow.permits(peer.ip()) {
            hub.counters.add_for(Counter::NotAllowed, 1, FaceUri::Tcp(peer));
            return Ok(());
        }
        tune(&connection, peer)?;
        let draft = draft(&listener, ip_address(&connection.local_addr()?)?, peer, Persistency::OnDemand);
        let Some(face) = hub.admit_connection(peer.ip().into(), draft) else { return Ok(()) };
        Stream::connect(hub, &face, connection).inspect_err(|_| hub.fail(&face))
    })?;
    Ok((bound, acceptor))
}

pub(super) fn draft(listener: &TcpListener, local: SocketAddr, peer: SocketAddr, persistency: Persistency) -> Draft {
    // Until a face has connected, its own address is unknown.
    let is_local =
        listener.local.permits(peer.ip()) && (local.ip().is_unspecified() || listener.local.permits(local.ip()));
    Draft {
        remote: FaceUri::Tcp(peer),
        local: FaceUri::Tcp(local),
        transport: Transport::Stream(Stream::new()),
        settings: Settings::new(persistency, is_local, listener.congestion_marking),
    }
}

/// Bursts are already written whole, so Nagle's delay gains nothing. Keep-alives find a peer that vanished.
pub(super) fn tune(socket: &Socket, peer: SocketAddr) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    // No keep-alive goes out while data is unacknowledged, and the kernel would retransmit that for a quarter of an
    // hour. The time-out also ends a peer that only stops reading, so it spares loopback, where none can vanish.
    socket.set_tcp_user_timeout((!peer.ip().is_loopback()).then_some(SILENCE))?;
    let keepalive = TcpKeepalive::new().with_time(Duration::from_secs(60)).with_interval(Duration::from_secs(10));
    socket.set_tcp_keepalive(&keepalive.with_retries(6))
}

/// Returns the connection and our end of it.
pub(super) async fn connect(peer: SocketAddr) -> io::Result<(Socket, SocketAddr)> {
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, tokio::net::TcpStream::connect(peer)).await??;
    let local = stream.local_addr()?;
    // Dialling a free port on this host can hit on that very port, and connect the socket to itself.
    if local == peer {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    let socket = Socket::from(stream.into_std()?);
    tune(&socket, peer)?;
    Ok((socket, local))
}

/// A stream face has lost its connection. A permanent one goes down and dials again, and any other ends.
pub(super) fn connection_lost(hub: &Arc<Hub>, face: &Arc<Face>) {
    if let Some(stream) = face.stream() {
        stream.disconnect(hub);
    }
    match face.remote {
        FaceUri::Tcp(peer) if face.settings().persistency == Persistency::Permanent => {
            keep_dialling(hub, face, peer, FIRST_RETRY)
        }
        _ => hub.fail(face),
    }
}

/// Dials after `wait`, and then after waits that double, until the face is connected or gone.
pub(super) fn keep_dialling(hub: &Arc<Hub>, face: &Arc<Face>, peer: SocketAddr, mut wait: Duration) {
    let (shared, id) = (hub.clone(), face.id);
    hub.runtime.spawn(async move {
        // Down and Up both come from the control plane's thread, so they keep their order.
        shared.face(id).iter().for_each(|face| shared.set_up(face, false));
        loop {
            tokio::time::sleep(wait).await;
            let Some(face) = shared.face(id) else { return };
            if let Ok((socket, _)) = connect(peer).await
                && Stream::connect(&shared, &face, socket).is_ok()
            {
                return shared.set_up(&face, true);
            }
            wait = (2 * wait).clamp(FIRST_RETRY, LONGEST_RETRY);
        }
    });
}

#[cfg(test)]
mod tests {
    use socket2::{Domain, Type};

    use super::*;

    #[test]
    fn unacknowledged_data_ends_a_connection_after_two_minutes_except_on_loopback() {
        for (peer, timeout) in [("192.0.2.1:6363", Some(Duration::from_secs(120))), ("127.0.0.1:6363", None)] {
            let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
            tune(&socket, peer.parse().unwrap()).unwrap();
            assert_eq!(socket.tcp_user_timeout().unwrap(), timeout, "{peer}");
        }
    }
}
