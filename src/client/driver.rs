//! The task that moves a client's frames between its [`Mux`] and the router, and connects again when the router goes.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Buf;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::connection::{closed_or_failed, is_local};
use super::mux::{Mux, State};
use super::{ClientError, Transport};
use crate::sys::async_socket::AsyncSocket;
use crate::wire::{MAX_FRAME, WireError, tlv};

const BUFFER_SIZE: usize = 256 << 10;
/// The pause between two attempts to reach a router that has gone.
pub(super) const RECONNECT_PAUSE: Duration = Duration::from_millis(250);

/// What a client's handles share with its driver.
pub(super) struct Shared {
    pub mux: Mutex<Mux>,
    /// Whether the router takes commands under `/localhost` from this face.
    pub is_local: AtomicBool,
    /// Tells the driver of new frames in the outbox.
    pub filled: Notify,
    /// Tells senders that the outbox has shrunk.
    pub drained: Notify,
    /// Tells the driver that the last handle is gone.
    pub abandoned: Notify,
}

impl Shared {
    /// The multiplexer itself answers Interests for certificates.
    fn send_replies(&self) {
        if !self.mux.lock().outbox.is_empty() {
            self.filled.notify_one();
        }
    }

    pub fn new(is_local: bool) -> Arc<Self> {
        Arc::new(Self {
            mux: Mutex::new(Mux::new()),
            is_local: is_local.into(),
            filled: Notify::new(),
            drained: Notify::new(),
            abandoned: Notify::new(),
        })
    }

    fn set_state(&self, state: State) {
        self.mux.lock().set_state(state);
        self.drained.notify_waiters();
    }

    /// Returns once the outbox has something.
    async fn has_output(&self) {
        while self.mux.lock().outbox.is_empty() {
            self.filled.notified().await;
        }
    }
}

/// The router's side of a client. Dropping it, as a runtime does when it shuts down, fails every call that waits.
pub(crate) struct Driver(pub(super) Arc<Shared>);

impl Drop for Driver {
    fn drop(&mut self) {
        if self.0.mux.lock().state() != State::NotNdn {
            self.0.set_state(State::Closed);
        }
    }
}

/// An open socket to a router.
pub(super) struct Link {
    socket: AsyncSocket,
    is_datagram: bool,
    pub is_local: bool,
}

impl Link {
    /// Connects to the first address that answers, or else gives the first failure.
    pub async fn open(candidates: &[Transport]) -> Result<Self, ClientError> {
        let mut first_failure = None;
        for transport in candidates {
            match Self::open_one(transport.clone()).await {
                Ok(link) => return Ok(link),
                Err(cause) => first_failure.get_or_insert(ClientError::Connect(transport.clone(), cause)),
            };
        }
        Err(first_failure.unwrap_or(ClientError::Closed))
    }

    async fn open_one(transport: Transport) -> io::Result<Self> {
        let is_datagram = transport.is_datagram();
        let socket = tokio::task::spawn_blocking(move || transport.connect()).await??;
        socket.set_nonblocking(true)?;
        let is_local = is_local(&socket, is_datagram);
        Ok(Self { socket: AsyncSocket::duplex(socket)?, is_datagram, is_local })
    }

    async fn read_all(&self, shared: &Shared) -> Result<(), ClientError> {
        let mut buffer = vec![0; BUFFER_SIZE];
        let mut filled = 0;
        loop {
            let reading = self.socket.read_with(|mut it| it.read(&mut buffer[filled..]));
            let length = reading.await.map_err(closed_or_failed)?;
            if self.is_datagram {
                shared.mux.lock().handle(&buffer[..length]);
                shared.send_replies();
                continue;
            }
            if length == 0 {
                return Err(ClientError::Closed);
            }
            filled += length;
            let used = handle_frames(&buffer[..filled], &mut shared.mux.lock())?;
            shared.send_replies();
            buffer.copy_within(used..filled, 0);
            filled -= used;
            // Consumers now ask for more, so that the router has work while the rest is read.
            tokio::task::yield_now().await;
        }
    }

    async fn write_all(&self, shared: &Shared) -> Result<(), ClientError> {
        loop {
            shared.has_output().await;
            let writing = self.socket.write_with(|socket| {
                let outbox = &mut shared.mux.lock().outbox;
                let first_frame = tlv::element_size(outbox).filter(|_| self.is_datagram);
                let length = first_frame.unwrap_or(usize::MAX).min(outbox.len());
                let sent = socket.send_with_flags(&outbox[..length], libc::MSG_NOSIGNAL)?;
                outbox.advance(sent);
                Ok(())
            });
            match writing.await {
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(closed_or_failed(error)),
                _ => shared.drained.notify_waiters(),
            }
        }
    }
}

/// Passes on the whole frames at the start of a stream, and returns their length.
fn handle_frames(stream: &[u8], mux: &mut Mux) -> Result<usize, ClientError> {
    let mut rest = stream;
    loop {
        match tlv::split(rest) {
            Ok((frame, after)) => {
                mux.handle(frame.wire);
                rest = after;
            }
            Err(WireError::Truncated) if rest.len() < 2 * MAX_FRAME => return Ok(stream.len() - rest.len()),
            Err(_) => return Err(ClientError::NotNdn),
        }
    }
}

impl Driver {
    /// Runs until the client's last handle is dropped.
    pub(super) async fn run(self, link: Link, candidates: Vec<Transport>) {
        tokio::select! {
            () = self.stay_connected(link, &candidates) => {}
            () = self.abandoned() => {}
        }
    }

    /// Returns once the client's last handle is dropped.
    pub async fn abandoned(&self) {
        self.0.abandoned.notified().await;
    }

    async fn stay_connected(&self, mut link: Link, candidates: &[Transport]) {
        let shared = &*self.0;
        loop {
            let Err(error) = tokio::try_join!(link.read_all(shared), link.write_all(shared)) else { return };
            if matches!(error, ClientError::NotNdn) {
                return shared.set_state(State::NotNdn);
            }
            let has_heard = shared.mux.lock().has_heard;
            if has_heard {
                tracing::warn!("{error}; waiting for it to return");
            }
            drop(link);
            shared.set_state(State::Reconnecting);
            link = loop {
                tokio::time::sleep(RECONNECT_PAUSE).await;
                if let Ok(link) = Link::open(candidates).await {
                    break link;
                }
            };
            shared.is_local.store(link.is_local, Relaxed);
            shared.set_state(State::Connected);
            if has_heard {
                tracing::info!("the router is back");
            }
        }
    }
}

/// For a face that is not a socket.
#[cfg(feature = "daemon")]
impl Driver {
    /// Takes one frame from the router.
    pub fn handle(&self, frame: &[u8]) {
        self.0.mux.lock().handle(frame);
        self.0.send_replies();
    }

    /// The next frame for the router. It stays in the outbox until [`sent`](Self::sent).
    pub async fn next_frame(&self) -> Vec<u8> {
        self.0.has_output().await;
        let outbox = &self.0.mux.lock().outbox;
        outbox[..tlv::element_size(outbox).unwrap_or(outbox.len())].to_vec()
    }

    pub fn sent(&self, length: usize) {
        self.0.mux.lock().outbox.advance(length);
        self.0.drained.notify_waiters();
    }
}
