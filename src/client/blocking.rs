//! The client for programs without an async runtime.
//!
//! Each type is its namesake in [`client`](super), with calls that wait. A client has one thread of its own, so
//! publications are served, and a restart of the router is noticed, while the program does other things. Waiting calls
//! panic inside an async runtime.

use std::io::{self, Read};
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use tokio::io::AsyncReadExt;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use super::{ClientError, DataPacket, Error, FetchOptions, PublishOptions, Source};
use crate::wire::{DataBuilder, Interest, InterestBuilder, Name};

/// A runtime on a thread of its own, which ends with the last clone.
#[derive(Clone, Debug)]
struct Runtime {
    handle: Handle,
    _running: Arc<oneshot::Sender<()>>,
}

impl Runtime {
    fn start() -> Result<Self, ClientError> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let (running, stopped) = oneshot::channel();
        std::thread::Builder::new().name("namefwd-client".into()).spawn(move || runtime.block_on(stopped))?;
        Ok(Self { handle, _running: Arc::new(running) })
    }

    fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.handle.block_on(future)
    }
}

/// One face on a router. Clones share it.
#[derive(Clone, Debug)]
pub struct Client(super::Client, Runtime);

impl Client {
    /// Connects to the router that `NDN_CLIENT_TRANSPORT` or `client.conf` names, or else to the usual sockets.
    pub fn connect() -> Result<Self, Error> {
        Self::start(super::Client::connect())
    }

    /// Connects to the router at `unix:///path`, `tcp://host:port` or `udp://host:port`.
    pub fn connect_to(uri: &str) -> Result<Self, Error> {
        Self::start(super::Client::connect_to(uri))
    }

    /// Signs with a key, as [`super::Client::with_key`] does.
    pub fn with_key(self, key: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        Ok(Self(self.0.with_key(key)?, self.1))
    }

    pub(crate) fn start(connecting: impl Future<Output = Result<super::Client, Error>>) -> Result<Self, Error> {
        let runtime = Runtime::start()?;
        Ok(Self(runtime.wait(connecting)?, runtime))
    }

    /// Whether it has a router at this moment.
    pub fn is_connected(&self) -> bool {
        self.0.is_connected()
    }

    /// Sends an Interest once, with a new nonce, and waits for its Data for at most its lifetime.
    pub fn express(&self, interest: InterestBuilder<'_>) -> Result<DataPacket, Error> {
        self.1.wait(self.0.express(interest))
    }

    /// Registers `prefix` with the router, now and after each of its restarts.
    pub fn serve(&self, prefix: Name<'_>) -> Result<Producer, Error> {
        Ok(Producer(self.1.wait(self.0.serve(prefix))?, self.1.clone()))
    }

    /// Finds the newest version of an object, or the one that `name` ends in.
    pub fn fetch(&self, name: Name<'_>, options: &FetchOptions) -> Result<Object, Error> {
        Ok(Object(self.1.wait(self.0.fetch(name, options))?, self.1.clone()))
    }

    /// Serves one version of an object in the background, until the result is dropped.
    pub fn publish(&self, name: Name<'_>, source: Source, options: &PublishOptions) -> Result<Publication, Error> {
        Ok(Publication(self.1.wait(self.0.publish(name, source, options))?, self.1.clone()))
    }

    /// Waits until all that was sent has left for the router, or was lost with the connection.
    pub fn flush(&self) {
        self.1.wait(self.0.flush());
    }
}

/// The Interests under a prefix. Dropping it withdraws the route.
#[derive(Debug)]
pub struct Producer(super::Producer, Runtime);

/// It has no end. An item is an error if a restarted router refuses the route, or the router is gone for good.
impl Iterator for Producer {
    type Item = Result<Request, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.1.wait(self.0.next()).map(|request| Request(request, self.1.clone())))
    }
}

/// One Interest that waits for its Data.
#[derive(Debug)]
pub struct Request(super::Request, Runtime);

impl Request {
    /// What is asked for.
    pub fn interest(&self) -> Interest<'_> {
        self.0.interest()
    }

    /// Signs and sends Data, which must match the Interest and fit a packet.
    pub fn reply(self, data: DataBuilder<'_>) -> Result<(), Error> {
        self.1.wait(self.0.reply(data))
    }

    /// As [`reply`](Self::reply), with a packet that is already encoded and signed.
    pub fn reply_packet(self, data: impl Into<Bytes>) -> Result<(), Error> {
        self.1.wait(self.0.reply_packet(data))
    }
}

/// An object that has been found.
#[derive(Debug)]
pub struct Object(super::Object, Runtime);

impl Object {
    /// Its name, with the version.
    pub fn name(&self) -> Name<'_> {
        self.0.name()
    }

    /// Its size in bytes, if the producer tells it.
    pub fn size(&self) -> Option<u64> {
        self.0.size()
    }

    /// When it was last changed, if the producer tells it.
    pub fn modified(&self) -> Option<SystemTime> {
        self.0.modified()
    }

    /// Whether it came from a cache while no producer answered.
    pub fn may_be_old(&self) -> bool {
        self.0.may_be_old()
    }

    /// Fetches these bytes of it, or all with `..`.
    pub fn into_reader(self, range: impl RangeBounds<u64>) -> Reader {
        Reader(self.0.into_reader(range), self.1)
    }
}

/// An object's bytes, in order. It fetches only while it is read.
#[derive(Debug)]
pub struct Reader(super::Reader, Runtime);

impl Reader {
    /// The next bytes, or `None` at the end.
    pub fn chunk(&mut self) -> Result<Option<Bytes>, Error> {
        self.1.wait(self.0.chunk())
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.wait(self.0.read(buffer))
    }
}

/// One version of an object, which is served until this is dropped.
#[derive(Debug)]
#[must_use = "dropping it ends the publication"]
pub struct Publication(super::Publication, Runtime);

impl Publication {
    /// Its name, with the version.
    pub fn name(&self) -> Name<'_> {
        self.0.name()
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        self.0.size()
    }

    /// Waits until it can be served no longer, and says why.
    pub fn failed(self) -> Error {
        self.1.wait(self.0.failed())
    }
}
