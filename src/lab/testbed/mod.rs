//! A scenario on real routers. `docs/testbed.md` is the manual.
//!
//! A [`Plan`] says which routers there are and how they are linked. A [`Testbed`] makes them exist on
//! this host, and [`export`] writes them down for Compose or Kubernetes. [`drive`] and the live view
//! need only [`Routers`], the way to each router's socket, so they work on all of these alike.

mod addressing;
mod backend;
mod config;
pub(crate) mod drive;
pub(crate) mod export;
pub(crate) mod image;
mod interrupt;
mod lifecycle;
mod plan;
pub(crate) mod producer;
mod routers;
mod shaping;
mod state_dir;
mod tool;
pub(crate) mod view;

use std::fmt::Display;

pub(crate) use super::change::{Change, Event};
pub(crate) use super::slug::slug;
pub(crate) use addressing::{Framing, Subnet};
pub(crate) use backend::BackendKind;
pub(crate) use interrupt::Interrupt;
pub(crate) use lifecycle::{Setup, Testbed};
pub(crate) use plan::Plan;
pub(crate) use routers::Routers;

use crate::client::ClientError;

/// Why a testbed command failed, as one line for the user.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// What was asked for cannot be, on any host.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
    #[error("interrupted")]
    Interrupted,
}

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        Self::Failed(error.to_string())
    }
}

/// For `map_err`: "cannot `action`: the cause".
fn cannot<E: Display>(action: impl Display) -> impl FnOnce(E) -> Error {
    move |cause| Error::Failed(format!("cannot {action}: {cause}"))
}
