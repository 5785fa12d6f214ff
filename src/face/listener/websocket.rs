//! WebSocket faces, for browsers: one packet per binary message. They run on the control plane's thread.
//!
//! Any web page can make a browser on this host connect, so only listed origins get a local face.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use futures_util::{Sink, SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::server::{Callback, ErrorResponse, Request, Response};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};

use super::accept::{Acceptor, bind_tcp, ip_address};
use super::tcp;
use crate::face::counters::Counter;
use crate::face::options::WebSocketListener;
use crate::face::status::Persistency;
use crate::face::system::{FaceSystem, Task};
use crate::face::table::{FaceSettings, FaceSpec};
use crate::face::transport::websocket::WebSocketTransport;
use crate::face::uri::FaceUri;
use crate::face::worker::FrameInjector;
use crate::pipeline::FaceId;
use crate::wire::{MAX_FRAME, tlv};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Beyond this many unfinished handshakes, the oldest is cut off.
const MAX_HANDSHAKES: usize = 128;
/// A client that has sent nothing by the next ping, not even the pong, is gone.
const PING_INTERVAL: Duration = Duration::from_secs(10);

pub(super) fn listen(
    system: &Arc<FaceSystem>,
    listener: Arc<ArcSwap<WebSocketListener>>,
) -> io::Result<(SocketAddr, Acceptor)> {
    let (socket, bound) = bind_tcp(listener.load().address)?;
    let injector = FrameInjector::new(&system.workers);
    let mut handshakes: VecDeque<Task> = VecDeque::new();
    let acceptor = Acceptor::start(system, socket, move |system, connection, peer| {
        let listener = listener.load_full();
        let peer = ip_address(&peer)?;
        if !listener.allow.permits(peer.ip()) {
            system.table.counters.add_for(Counter::NotAllowed, 1, FaceUri::WsClient(peer));
            return Ok(());
        }
        tcp::set_options(&connection, peer)?;
        connection.set_nonblocking(true)?;
        let stream = TcpStream::from_std(connection.into())?;
        handshakes.retain(|handshake| !handshake.is_finished());
        if handshakes.len() >= MAX_HANDSHAKES {
            handshakes.pop_front();
            system.table.counters.add(Counter::ConnectionsEvicted, 1);
        }
        let opening = open(system.clone(), listener, injector.clone(), stream, peer);
        handshakes.push_back(system.spawn(async { drop(tokio::time::timeout(HANDSHAKE_TIMEOUT, opening).await) }));
        Ok(())
    })?;
    Ok((bound, acceptor))
}

/// Sets `is_trusted` if the client is a listed page, or sends no Origin and so is no web page at all.
struct OriginCheck<'a> {
    origins: &'a [String],
    is_trusted: &'a mut bool,
}

impl Callback for OriginCheck<'_> {
    fn on_request(self, request: &Request, response: Response) -> Result<Response, ErrorResponse> {
        let mut origins = request.headers().get_all("origin").iter();
        *self.is_trusted = origins.all(|origin| origin.to_str().is_ok_and(|origin| is_listed(origin, self.origins)));
        Ok(response)
    }
}

fn is_listed(origin: &str, list: &[String]) -> bool {
    let is_port = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let without_port = origin.rsplit_once(':').filter(|(_, port)| is_port(port)).map_or(origin, |(rest, _)| rest);
    list.iter().map(|entry| entry.trim_end_matches('/')).any(|entry| match entry.strip_suffix(":*") {
        Some(entry) => entry.eq_ignore_ascii_case(without_port),
        None => entry == "*" || entry.eq_ignore_ascii_case(origin),
    })
}

async fn open(
    system: Arc<FaceSystem>,
    listener: Arc<WebSocketListener>,
    injector: FrameInjector,
    stream: TcpStream,
    peer: SocketAddr,
) -> Option<()> {
    let local = stream.local_addr().ok()?;
    let config = WebSocketConfig::default().max_message_size(Some(MAX_FRAME)).max_frame_size(Some(MAX_FRAME));
    let config = config.read_buffer_size(16 << 10).write_buffer_size(16 << 10).max_write_buffer_size(64 << 10);
    let mut is_trusted = false;
    let check = OriginCheck { origins: &listener.origins, is_trusted: &mut is_trusted };
    let socket = tokio_tungstenite::accept_hdr_async_with_config(stream, check, Some(config)).await.ok()?;
    let mut settings = FaceSettings::new(Persistency::OnDemand);
    settings.info.local = is_trusted && local.ip().is_loopback() && peer.ip().is_loopback();
    let transport = WebSocketTransport::new(&system.send_queues);
    let spec = FaceSpec::connected(FaceUri::WsClient(peer), FaceUri::Ws(local), transport.clone(), settings);
    let face = system.table.admit_connection(peer.ip().into(), spec)?;
    tokio::spawn(async move {
        serve(face.id, &transport, &injector, socket).await;
        system.table.fail(&face);
    });
    Some(())
}

async fn serve(
    face: FaceId,
    transport: &WebSocketTransport,
    injector: &FrameInjector,
    socket: WebSocketStream<TcpStream>,
) {
    let (sink, mut source) = socket.split();
    let has_spoken = AtomicBool::new(true);
    let ping = Notify::new();
    let read = async {
        while let Some(Ok(message)) = source.next().await {
            has_spoken.store(true, Relaxed);
            if let Message::Binary(frame) = message {
                injector.inject(face, frame.to_vec()).await;
            }
        }
    };
    // This also ends a closed face whose writer is stuck behind a client that does not read.
    let watch = async {
        tokio::time::sleep(PING_INTERVAL).await;
        while has_spoken.swap(false, Relaxed) && !transport.is_closed() {
            ping.notify_one();
            tokio::time::sleep(PING_INTERVAL).await;
        }
    };
    tokio::select! {
        () = read => {}
        () = watch => {}
        _ = write(transport, sink, &ping) => {}
    }
}

async fn write(
    transport: &WebSocketTransport,
    mut sink: impl Sink<Message, Error = Error> + Unpin,
    ping: &Notify,
) -> Result<(), Error> {
    while !transport.is_closed() {
        if let Some(chunk) = transport.take_frames().map(Bytes::from) {
            for frame in tlv::elements(&chunk).flatten() {
                sink.feed(Message::Binary(chunk.slice_ref(frame.wire))).await?;
            }
            sink.flush().await?;
            // There may be more, but a ping that is due goes first.
            transport.changed.notify_one();
        }
        tokio::select! {
            biased;
            () = ping.notified() => sink.send(Message::Ping(Bytes::new())).await?,
            () = transport.changed.notified() => {}
        }
    }
    sink.close().await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_must_match_as_a_whole() {
        let list = ["http://localhost:*", "http://[::1]:*", "https://app.example/"].map(String::from);
        for origin in ["http://localhost", "http://LOCALHOST:8080", "http://[::1]", "https://app.example"] {
            assert!(is_listed(origin, &list), "{origin}");
        }
        for origin in ["http://localhost.example", "http://localhost:80.example", "https://app.example:1", "null", ""] {
            assert!(!is_listed(origin, &list), "{origin}");
        }
    }
}
