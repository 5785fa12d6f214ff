//! What can go wrong when listeners and faces are opened or changed.

use std::{fmt, io};

use crate::face::status::{FaceOptions, FaceStatus};
use crate::face::uri::FaceUri;

/// A listener or a worker could not start. It prints as one line that says what to do.
#[derive(Debug)]
pub(crate) struct FaceError {
    action: String,
    cause: io::Error,
    advice: Option<&'static str>,
}

impl FaceError {
    pub(super) fn new(action: impl Into<String>, cause: io::Error) -> Self {
        Self { action: action.into(), cause, advice: None }
    }

    pub(super) fn advise(self, advice: &'static str) -> Self {
        Self { advice: Some(advice), ..self }
    }

    pub(super) fn listen(uri: &FaceUri, cause: io::Error) -> Self {
        use io::ErrorKind::{AddrInUse, AddrNotAvailable, InvalidInput, PermissionDenied, ReadOnlyFilesystem};
        let advice = match (cause.kind(), uri) {
            (AddrInUse, FaceUri::Unix(_)) => Some("stop the forwarder that is running there, or choose another path"),
            (AddrInUse, _) => Some("stop the program that has this port (NFD, perhaps), or choose another"),
            (PermissionDenied | ReadOnlyFilesystem, FaceUri::Unix(_)) => Some("choose a path that you may write to"),
            (PermissionDenied, _) => Some("choose a port above 1023, or grant CAP_NET_BIND_SERVICE"),
            (InvalidInput, FaceUri::Unix(_)) => Some("choose a path of at most 107 bytes"),
            (AddrNotAvailable, _) => Some("choose an address that this host has"),
            _ => None,
        };
        Self { action: format!("listen on {uri}"), cause, advice }
    }

    pub fn is_permission_denied(&self) -> bool {
        matches!(self.cause.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
    }

    /// The host lacks the address, or its whole IP version.
    pub fn is_address_unavailable(&self) -> bool {
        matches!(self.cause.raw_os_error(), Some(libc::EADDRNOTAVAIL | libc::EAFNOSUPPORT))
    }
}

impl fmt::Display for FaceError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = self.cause.to_string();
        write!(out, "cannot {}: {}", self.action, cause.split(" (os error").next().unwrap_or_default())?;
        self.advice.map_or(Ok(()), |advice| write!(out, "; {advice}"))
    }
}

impl std::error::Error for FaceError {}

/// Why a face was not made.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CreateError {
    #[error("there is already a face to {}", .0.remote)]
    Exists(Box<FaceStatus>),
    #[error("{0}")]
    Unsupported(String),
    #[error("{0}")]
    Unreachable(String),
}

/// Why a face was not changed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UpdateError {
    #[error("there is no such face")]
    NotFound,
    /// Holds only the settings that this face cannot take.
    #[error("this face cannot take these settings")]
    Refused(FaceOptions),
}
