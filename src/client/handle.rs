//! The client as its users hold it, and the ports through which its parts use the face.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, Waker};
use std::time::Instant;

use parking_lot::Mutex;

use super::admin::{reply_body, signed_command};
use super::driver::{Driver, Link, Shared};
use super::mux::{self, Input, PortId, State};
use super::{ClientError, DataPacket, Error, Transport};
use crate::security::SigningKey;
use crate::wire::control::{ControlParameters, DigestSigner, LOCALHOP_NFD, LOCALHOST_NFD, Signer};
use crate::wire::{Frame, Interest, InterestBuilder, Name, Packet};

/// A producer waits while this many bytes are on their way to the router.
const MAX_UNSENT: usize = 1 << 20;

/// One face on a router. Clones share it, and it closes when they and all that was made from them are dropped.
///
/// It needs a tokio runtime with I/O and time enabled. A router sends no Interest back to the face that it came from,
/// so a program that fetches what it serves itself needs two clients.
#[derive(Clone)]
pub struct Client {
    face: Arc<Face>,
    signer: Arc<dyn Signer + Send + Sync>,
    /// What consumers ask for to verify the signer.
    pub(super) certificate_names: Arc<[crate::wire::NameBuf]>,
}

struct Face {
    shared: Arc<Shared>,
    /// A router wants each command of a key to be dated later than the one before.
    last_command_ms: Mutex<u64>,
}

impl Drop for Face {
    fn drop(&mut self) {
        self.shared.abandoned.notify_one();
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("is_connected", &self.is_connected()).finish_non_exhaustive()
    }
}

impl Client {
    /// Connects to the router that `NDN_CLIENT_TRANSPORT` or `client.conf` names, or else to the usual sockets.
    pub async fn connect() -> Result<Self, Error> {
        Ok(Self::open(None).await?)
    }

    /// Connects to the router at `unix:///path`, `tcp://host:port` or `udp://host:port`.
    pub async fn connect_to(uri: &str) -> Result<Self, Error> {
        Ok(Self::open(Some(uri.parse().map_err(ClientError::BadOption)?)).await?)
    }

    pub(crate) async fn open(transport: Option<Transport>) -> Result<Self, ClientError> {
        let candidates = transport.map_or_else(Transport::candidates, |transport| Ok(vec![transport]))?;
        let link = Link::open(&candidates).await?;
        let (client, driver) = Self::with_driver(link.is_local);
        tokio::spawn(driver.run(link, candidates));
        Ok(client)
    }

    /// A client whose frames move only once the caller runs its driver.
    pub(crate) fn with_driver(is_local: bool) -> (Self, Driver) {
        let shared = Shared::new(is_local);
        let face = Arc::new(Face { shared: shared.clone(), last_command_ms: Mutex::new(0) });
        (Self { face, signer: Arc::new(DigestSigner), certificate_names: Arc::default() }, Driver(shared))
    }

    /// Signs commands and Data with a key in place of a digest, and serves its certificates. `key` is the path of a key
    /// file, `ndnsec` for the default identity of ndnsec's keychain, or `ndnsec:/identity`. Reading it blocks.
    pub fn with_key(mut self, key: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        self.sign_with(SigningKey::load(key, "".as_ref()).map_err(ClientError::Setting)?);
        Ok(self)
    }

    pub(crate) fn sign_with(&mut self, key: SigningKey) {
        self.face.shared.mux.lock().add_key(&key);
        self.certificate_names = key.locators().map(Name::to_buf).collect();
        self.signer = Arc::new(key);
    }

    pub(crate) fn signer(&self) -> &(dyn Signer + Send + Sync) {
        &*self.signer
    }

    /// Whether it has a router at this moment.
    pub fn is_connected(&self) -> bool {
        self.face.shared.mux.lock().state() == State::Connected
    }

    /// Sends an Interest once, with a new nonce, and waits for its Data for at most its lifetime. The Data's signature
    /// is not checked.
    pub async fn express(&self, interest: InterestBuilder<'_>) -> Result<DataPacket, Error> {
        Ok(self.express_wire(&interest.nonce(rand::random()).to_vec()).await?)
    }

    async fn express_wire(&self, wire: &[u8]) -> Result<DataPacket, ClientError> {
        let sent = Interest::parse(wire).map_err(ClientError::BadPacket)?;
        if !self.is_connected() {
            return Err(ClientError::Closed);
        }
        let port = self.port();
        port.express(wire, Instant::now())?;
        let answer = async {
            loop {
                let Input::Frame(frame) = port.input().await? else { continue };
                match Frame::parse(&frame).map(|frame| frame.packet) {
                    Ok(Packet::Data(data)) if sent.matches(&data) => return Ok(DataPacket::within(&frame, &data)),
                    // The router answers only the latest Interest of a name from this face, which may be another's.
                    Ok(Packet::Nack(reason, _)) => return Err(ClientError::Nacked(sent.name().to_buf(), reason)),
                    _ => {}
                }
            }
        };
        let lifetime = mux::lifetime(&sent);
        let timed_out = |_| Err(ClientError::TimedOut(sent.name().to_buf(), lifetime));
        tokio::time::timeout(lifetime, answer).await.unwrap_or_else(timed_out)
    }

    /// Waits until all that was sent has left for the router, or was lost with the connection. Call it before a program
    /// ends with a reply.
    pub async fn flush(&self) {
        self.wait_for_outbox(0).await;
    }

    async fn wait_for_outbox(&self, max_bytes: usize) {
        let shared = &self.face.shared;
        loop {
            let drained = shared.drained.notified();
            if shared.mux.lock().outbox.len() <= max_bytes {
                return;
            }
            drained.await;
        }
    }

    /// Sends a frame as soon as the router keeps up.
    pub(super) async fn send(&self, frame: &[u8]) -> Result<(), ClientError> {
        self.wait_for_outbox(MAX_UNSENT).await;
        self.send_now(frame)
    }

    fn send_now(&self, frame: &[u8]) -> Result<(), ClientError> {
        self.face.shared.mux.lock().send(frame)?;
        self.face.shared.filled.notify_one();
        Ok(())
    }

    pub(super) fn is_local(&self) -> bool {
        self.face.shared.is_local.load(Relaxed)
    }

    fn encode_command(&self, verb: &str, parameters: &ControlParameters) -> Vec<u8> {
        let prefix = if self.is_local() { LOCALHOST_NFD } else { LOCALHOP_NFD };
        signed_command(prefix, verb, parameters, &*self.signer, &mut self.face.last_command_ms.lock())
    }

    /// Runs a command such as `rib/register`. Any status but 200 is an error.
    pub(super) async fn command(&self, verb: &str, parameters: &ControlParameters) -> Result<(), ClientError> {
        match self.express_wire(&self.encode_command(verb, parameters)).await {
            Ok(reply) => reply_body(verb, &reply.data()).map(drop),
            Err(ClientError::Nacked(..) | ClientError::TimedOut(..)) => Err(ClientError::Unanswered(verb.into())),
            Err(error) => Err(error),
        }
    }

    /// Sends a command whose outcome does not matter.
    pub(super) fn request(&self, verb: &str, parameters: &ControlParameters) {
        let _ = self.send_now(&self.encode_command(verb, parameters));
    }

    pub(super) fn port(&self) -> Port {
        Port { id: self.face.shared.mux.lock().open(), client: self.clone() }
    }
}

/// One user's share of the face. Dropping it withdraws the routes that only it served.
pub(super) struct Port {
    pub client: Client,
    id: PortId,
}

impl Port {
    fn shared(&self) -> &Shared {
        &self.client.face.shared
    }

    pub fn serve(&self, prefix: Name<'_>) {
        self.shared().mux.lock().serve(self.id, prefix);
    }

    pub fn express(&self, interest: &[u8], now: Instant) -> Result<(), ClientError> {
        self.shared().mux.lock().express(self.id, interest, now)?;
        self.shared().filled.notify_one();
        Ok(())
    }

    pub fn poll_input(&self, waker: &Waker) -> Poll<Result<Input, ClientError>> {
        self.shared().mux.lock().poll_input(self.id, waker)
    }

    pub async fn input(&self) -> Result<Input, ClientError> {
        std::future::poll_fn(|cx| self.poll_input(cx.waker())).await
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        let unserved = self.shared().mux.lock().close(self.id);
        for prefix in unserved {
            self.client.request("rib/unregister", &self.client.route(prefix.as_name()));
        }
    }
}
