//! Faces and the workers that drive them: everything between the kernel's sockets and the [`Forwarder`].
//!
//! To follow a packet, start in `worker`. The rest of the program sees only [`Faces`].
//!
//! | Module | Holds |
//! |---|---|
//! | `link` | NDNLPv2: fragmentation, reliability and congestion marks, without I/O |
//! | `transport` | Moving frames to and from the kernel, a file for each kind of socket |
//! | `table` | The faces, their settings, and the limits on those that peers open |
//! | `worker` | The threads that read bursts, run them through the forwarder and send the result |
//! | `system` | The table and the workers together |
//! | `app` | In-process faces, for the router's own tasks |
//! | `listener`, `dial` | Opening sockets and making their faces, on the daemon's tokio runtime |
//! | `liveness` | The tasks that watch neighbours, and mark their faces down and up |
//!
//! Each imports only from those above it, and from the small modules of plain types. `tests/layers.rs` checks that.
//!
//! [`Forwarder`]: crate::pipeline::Forwarder

mod app;
mod clock;
mod counters;
mod dial;
mod error;
mod fairness;
mod filter;
mod handle;
mod link;
mod listener;
mod liveness;
mod options;
mod peer;
mod status;
mod system;
mod table;
mod tls;
mod transport;
mod uri;
mod worker;

#[cfg(test)]
mod tests;

pub(crate) use app::AppFace;
pub(crate) use clock::Clock;
pub(crate) use error::{CreateError, FaceError, UpdateError};
pub(crate) use fairness::Owner;
pub(crate) use filter::{AddressFilter, InterfaceFilter, InterfaceRule, Subnet};
pub(crate) use handle::Faces;
#[cfg(any(test, fuzzing))]
pub(crate) use link::fuzz::fuzz_link;
pub(crate) use options::{
    EthernetListener, Limits, Listener, MulticastListener, TcpListener, UdpListener, UnixListener, WebSocketListener,
    Workers,
};
pub(crate) use status::{AUTO_MTU, EventKind, FaceEvent, FaceOptions, FaceRequest, FaceStatus, Persistency};
pub(crate) use tls::TlsFiles;
pub(crate) use uri::{FaceUri, Mac, UriError};

pub(crate) use crate::sys::ethernet::Backend;
