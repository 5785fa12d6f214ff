//! Applications of a running NDN forwarder, namefwd or any other. They block, and need no runtime.

mod admin;
mod connection;
mod error;
pub mod fetch;
mod listing;
mod metadata;
pub mod ping;
pub mod publish;
pub mod trace;
mod transport;

pub use connection::{Connection, Reply};
pub use error::ClientError;
pub use transport::Transport;

/// The ContentType with which a producer refuses.
const APPLICATION_NACK: u32 = 3;
