//! Applications of a running NDN forwarder, namefwd or any other. They block, and need no runtime.

mod admin;
mod connection;
mod error;
pub mod fetch;
pub mod ping;
pub mod publish;
pub mod trace;
mod transport;

pub use connection::{Connection, Reply};
pub use error::ClientError;
pub use transport::Transport;

use crate::wire::Name;

/// `32=metadata`: under it a producer tells the newest version of an object, as ndn-tools and python-ndn do.
const METADATA: Name<'static> = Name::trusted(b"\x20\x08metadata");
