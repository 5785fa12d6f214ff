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
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::handshake::server::{Callback, ErrorResponse, Request, Response};
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message};

use super::accept::{Acceptor, bind_tcp, ip_address};
use super::tcp;
use crate::face::counters::Counter;
use crate::face::options::WebSocketListener;
use crate::face::status::Persistency;
use crate::face::system::{FaceSystem, Task};
use crate::face::table::{FaceSettings, FaceSpec};
use crate::face::tls::TlsServer;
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
/// How long a connection is kept for its client to read why it ends.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// The public testbed's health check asks for a page, and expects this status.
const UPGRADE_REQUIRED: &[u8] = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
    Connection: upgrade, close\r\nContent-Length: 0\r\n\r\n";
const BAD_REQUEST: &[u8] = b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 0\r\n\r\n";

/// A TCP connection, with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

type WebSocket = WebSocketStream<Box<dyn Stream>>;

/// A listener's options, with its certificate loaded.
pub(super) struct Settings {
    listener: WebSocketListener,
    tls: Option<Arc<TlsServer>>,
}

impl Settings {
    /// Keeps the certificate of `old` if its files are the same: a router that has dropped root may no longer read them.
    pub fn new(listener: &WebSocketListener, old: Option<&Self>) -> io::Result<Self> {
        let tls = match (&listener.tls, old.and_then(|old| old.tls.as_ref())) {
            (Some(files), Some(loaded)) if loaded.files == *files => Some(loaded.clone()),
            (Some(files), _) => Some(Arc::new(TlsServer::new(files).map_err(io::Error::other)?)),
            (None, _) => None,
        };
        Ok(Self { listener: listener.clone(), tls })
    }
}

pub(super) fn local_uri(listener: &WebSocketListener, address: SocketAddr) -> FaceUri {
    if listener.tls.is_some() { FaceUri::Wss(address) } else { FaceUri::Ws(address) }
}

pub(super) fn listen(system: &Arc<FaceSystem>, settings: Arc<ArcSwap<Settings>>) -> io::Result<(SocketAddr, Acceptor)> {
    let (socket, bound) = bind_tcp(settings.load().listener.address)?;
    let injector = FrameInjector::new(&system.workers);
    let mut handshakes: VecDeque<Task> = VecDeque::new();
    let acceptor = Acceptor::start(system, socket, move |system, connection, peer| {
        let settings = settings.load_full();
        let peer = ip_address(&peer)?;
        if !settings.listener.allow.permits(peer.ip()) {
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
        let opening = open(system.clone(), settings, injector.clone(), stream, peer);
        handshakes.push_back(system.spawn(async { drop(timeout(HANDSHAKE_TIMEOUT, opening).await) }));
        Ok(())
    })?;
    Ok((bound, acceptor))
}

/// Finds an Origin that is not listed. A client that sends none is no web page at all.
struct OriginCheck<'a> {
    origins: &'a [String],
    unlisted: &'a mut Option<String>,
}

impl Callback for OriginCheck<'_> {
    fn on_request(self, request: &Request, response: Response) -> Result<Response, ErrorResponse> {
        let origins = request.headers().get_all("origin").iter();
        let mut origins = origins.map(|origin| String::from_utf8_lossy(origin.as_bytes()));
        *self.unlisted = origins.find(|origin| !is_listed(origin, self.origins)).map(String::from);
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
    settings: Arc<Settings>,
    injector: FrameInjector,
    stream: TcpStream,
    peer: SocketAddr,
) -> Option<()> {
    let (local, remote) = (stream.local_addr().ok()?, FaceUri::WsClient(peer));
    let counters = &system.table.counters;
    let stream: Box<dyn Stream> = match &settings.tls {
        Some(tls) => match tls.acceptor().accept(stream).await {
            Ok(stream) => Box::new(stream),
            Err(error) => {
                counters.add_for(Counter::TlsFailures, 1, format_args!("{remote}: {error}"));
                return None;
            }
        },
        None => Box::new(stream),
    };
    let mut unlisted = None;
    let mut socket =
        upgrade(stream, OriginCheck { origins: &settings.listener.origins, unlisted: &mut unlisted }).await?;

    let is_on_this_host = local.ip().is_loopback() && peer.ip().is_loopback();
    if is_on_this_host && let Some(origin) = &unlisted {
        counters.add_for(Counter::OriginsRefused, 1, format_args!("{:.200}", format!("{origin:?}")));
    }
    let mut face_settings = FaceSettings::new(Persistency::OnDemand);
    face_settings.info.local = is_on_this_host && unlisted.is_none();
    let transport = WebSocketTransport::new(&system.send_queues);
    let spec = FaceSpec::connected(remote, local_uri(&settings.listener, local), transport.clone(), face_settings);
    let Some(face) = system.table.admit_connection(peer.ip().into(), spec) else {
        close(&mut socket, Some((CloseCode::Again, "the router is at its limit of connections"))).await;
        return None;
    };
    tokio::spawn(async move {
        let ending = match serve(face.id, &transport, &injector, &mut socket).await {
            Some((CloseCode::Normal, _)) if system.workers.is_stopped() => Some((CloseCode::Away, "the router stops")),
            ending => ending,
        };
        // Until the face is removed, the connection counts against the limit.
        close(&mut socket, ending).await;
        system.table.fail(&face);
    });
    Some(())
}

/// Answers the HTTP request, and returns the WebSocket if it asked for one.
async fn upgrade(mut stream: Box<dyn Stream>, check: OriginCheck<'_>) -> Option<WebSocket> {
    // The handshake borrows the stream, so that a refusal can be written. It fails if any byte follows the request.
    let refusal = match tokio_tungstenite::accept_hdr_async(&mut stream, check).await.map(drop) {
        Ok(()) => {
            let config = WebSocketConfig::default().max_message_size(Some(MAX_FRAME)).max_frame_size(Some(MAX_FRAME));
            let config = config.read_buffer_size(16 << 10).write_buffer_size(16 << 10).max_write_buffer_size(64 << 10);
            return Some(WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await);
        }
        Err(Error::Protocol(ProtocolError::HttparseError(_))) => BAD_REQUEST,
        Err(Error::Protocol(_)) => UPGRADE_REQUIRED,
        Err(_) => BAD_REQUEST,
    };
    stream.write_all(refusal).await.ok()?;
    timeout(CLOSE_TIMEOUT, finish(&mut stream)).await.ok();
    None
}

/// The code and reason of our close frame. `None` if the client has closed, or is gone.
type Ending = Option<(CloseCode, &'static str)>;

async fn close(socket: &mut WebSocket, ending: Ending) {
    let closing = async {
        // Without a frame of our own, this sends the reply to the client's, which repeats its code.
        let frame = ending.map(|(code, reason)| CloseFrame { code, reason: reason.into() });
        socket.close(frame).await.ok();
        finish(socket.get_mut()).await
    };
    timeout(CLOSE_TIMEOUT, closing).await.ok();
}

/// Closing a socket with unread bytes resets it, and the client may then lose what it was last sent.
async fn finish(stream: &mut Box<dyn Stream>) -> io::Result<u64> {
    stream.shutdown().await?;
    tokio::io::copy(stream, &mut tokio::io::sink()).await
}

async fn serve(
    face: FaceId,
    transport: &WebSocketTransport,
    injector: &FrameInjector,
    socket: &mut WebSocket,
) -> Ending {
    const FACE_CLOSED: Ending = Some((CloseCode::Normal, "the face was closed"));
    let (sink, mut source) = socket.split();
    let has_spoken = AtomicBool::new(true);
    let ping = Notify::new();
    let read = async {
        loop {
            let message = source.next().await?;
            has_spoken.store(true, Relaxed);
            match message {
                Ok(Message::Binary(frame)) => injector.inject(face, frame.to_vec()).await,
                Ok(_) => {}
                Err(Error::Capacity(_)) => return Some((CloseCode::Size, "a packet has at most 8800 bytes")),
                Err(Error::Utf8(_)) => return Some((CloseCode::Invalid, "a text message is not UTF-8")),
                Err(Error::Protocol(_)) => return Some((CloseCode::Protocol, "a frame is malformed")),
                Err(_) => return None,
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
        ending = read => ending,
        () = watch => Some((CloseCode::Policy, "a ping was not answered")),
        written = write(transport, sink, &ping) => written.ok().and(FACE_CLOSED),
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
    Ok(())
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
