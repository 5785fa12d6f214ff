//! Applications of a running NDN forwarder, namefwd or any other.
//!
//! A [`Client`] is one face on a router, for tokio; [`blocking::Client`] is the same for programs without a runtime.
//! It expresses Interests, serves prefixes, and fetches and publishes objects of any size, all at once if need be. If
//! its router restarts, it connects and registers again.
//!
//! ```no_run
//! use namefwd::client::{Client, FetchOptions, PublishOptions, Source};
//! use namefwd::wire::NameBuf;
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let name: NameBuf = "/demo/film".parse()?;
//! let producer = Client::connect().await?;
//! let _served = producer.publish(name.as_name(), Source::open("film.mp4")?, &PublishOptions::default()).await?;
//!
//! let consumer = Client::connect().await?;
//! let mut reader = consumer.fetch(name.as_name(), &FetchOptions::default()).await?.into_reader(..);
//! while let Some(bytes) = reader.chunk().await? {
//!     println!("{} more bytes", bytes.len());
//! }
//! # Ok(())
//! # }
//! ```

// `mux` and `fetch::Session` decide everything and do no I/O. `driver` moves their frames on tokio, and `blocking` runs
// that on a thread. `Connection` is a bare blocking socket for the admin commands and the lab.

mod admin;
pub mod blocking;
mod connection;
mod driver;
mod error;
pub(crate) mod fetch;
mod handle;
pub(crate) mod listing;
pub(crate) mod metadata;
mod mux;
mod packet;
pub(crate) mod ping;
mod producer;
pub(crate) mod publish;
pub(crate) mod trace;
mod transport;

pub use bytes::Bytes;
pub use error::{Error, ErrorKind};
pub use fetch::{Object, Options as FetchOptions, Reader};
pub use handle::Client;
pub use packet::DataPacket;
pub use producer::{Producer, Request};
pub use publish::{Options as PublishOptions, Publication, Source};

pub(crate) use connection::{Connection, Reply};
#[cfg(feature = "daemon")]
pub(crate) use driver::Driver;
pub(crate) use error::ClientError;
pub(crate) use transport::Transport;

/// The ContentType with which a producer refuses.
const APPLICATION_NACK: u32 = 3;
