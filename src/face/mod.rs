//! Faces and the workers that drive them: everything between the kernel's sockets and the [`Forwarder`].
//!
//! Workers are plain threads that read bursts, run them to completion and send the result (`worker`). Accepting,
//! dialling, time-outs and WebSocket run on the daemon's tokio runtime. Both sides meet in the `hub`, and the rest of
//! the program sees only [`Faces`].
//!
//! [`Forwarder`]: crate::pipeline::Forwarder

mod accept;
mod admission;
mod clock;
mod counters;
mod dial;
mod error;
mod ethernet;
mod fairness;
mod filter;
mod handle;
mod hub;
mod internal;
mod link;
mod listeners;
mod multicast;
mod options;
mod port;
mod sideline;
mod state;
mod status;
mod stream;
mod tcp;
mod udp;
mod unix;
mod uri;
mod websocket;
mod worker;

#[cfg(test)]
mod tests;

pub(crate) use clock::Clock;
pub(crate) use counters::Counter;
pub(crate) use error::{CreateError, FaceError, UpdateError};
pub(crate) use fairness::Owner;
pub(crate) use filter::{AddressFilter, InterfaceFilter, InterfaceRule, Subnet};
pub(crate) use handle::{Faces, InternalFace};
#[cfg(any(test, fuzzing))]
pub(crate) use link::fuzz::fuzz_link;
pub(crate) use options::{
    EthernetListener, Limits, Listener, MulticastListener, TcpListener, UdpListener, UnixListener, WebSocketListener,
    Workers,
};
pub(crate) use status::{EventKind, FaceEvent, FaceOptions, FaceRequest, FaceStatus, Persistency};
pub(crate) use uri::{FaceUri, Mac, UriError};

pub(crate) use crate::sys::ethernet::Backend;
