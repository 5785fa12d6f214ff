//! Why a client stopped.

use std::io;
use std::time::Duration;

use super::{Transport, listing};
use crate::text::FileError;
use crate::wire::control::{ControlResponse, status};
use crate::wire::{NackReason, NameBuf, WireError};

/// Why a call failed. Its message is one line for the user.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<ClientError>);

/// What a program may want to tell apart among [`Error`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No router could be reached, or it has gone.
    Disconnected,
    /// The router refused a command, such as the registration of a prefix, or did not answer it.
    Refused,
    /// The network has no route to the name.
    NoRoute,
    /// A Nack came for another reason, such as congestion.
    Nack,
    /// No answer came in time.
    TimedOut,
    /// The producer says that it has no such object, or has only longer names.
    NotFound,
    /// What came is damaged, inconsistent, or not trusted.
    BadData,
    /// An address, an option, a range or a packet of the caller's is wrong.
    InvalidInput,
    /// Anything else, such as a file that cannot be read.
    Other,
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        use ClientError as E;
        match *self.0 {
            E::Connect(..) | E::Closed | E::Io(_) | E::NotNdn => ErrorKind::Disconnected,
            E::Unanswered(_) | E::Refused(_) => ErrorKind::Refused,
            E::NoRoute(_) | E::Nacked(_, NackReason::NoRoute) => ErrorKind::NoRoute,
            E::Nacked(..) => ErrorKind::Nack,
            E::TimedOut(..) => ErrorKind::TimedOut,
            E::NotFound(_) | E::OnlyLongerNames(..) => ErrorKind::NotFound,
            E::BadData(..) | E::Untrusted(..) => ErrorKind::BadData,
            E::Setting(_) | E::BadOption(_) | E::BadPacket(_) | E::NameTooLong | E::RangePastEnd(..) => {
                ErrorKind::InvalidInput
            }
            _ => ErrorKind::Other,
        }
    }

    pub(crate) fn into_inner(self) -> ClientError {
        *self.0
    }
}

#[doc(hidden)]
impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        Self(Box::new(error))
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Disconnected => io::ErrorKind::NotConnected,
            ErrorKind::TimedOut => io::ErrorKind::TimedOut,
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::BadData => io::ErrorKind::InvalidData,
            ErrorKind::InvalidInput => io::ErrorKind::InvalidInput,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// Each message is one line for the user.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// `NDN_CLIENT_TRANSPORT` or `client.conf` is wrong.
    #[error(transparent)]
    Setting(#[from] FileError),
    #[error("{}", describe_connect(.0, .1))]
    Connect(Transport, io::Error),
    #[error("the router closed the connection")]
    Closed,
    #[error("the connection to the router failed: {0}")]
    Io(#[from] io::Error),
    #[error("what answers there is not an NDN router")]
    NotNdn,
    #[error("the router did not answer {0}; it takes commands only from its own host, and may want them signed")]
    Unanswered(String),
    #[error("{}", describe_refusal(.0))]
    Refused(Box<ControlResponse>),
    #[error("no route to {0}; start its producer, or add one with `namefwd route add`")]
    NoRoute(NameBuf),
    #[error("no answer for {} in {}", .0, humantime::format_duration(*.1))]
    TimedOut(NameBuf, Duration),
    #[error("{0} got a Nack: {1:?}")]
    Nacked(NameBuf, NackReason),
    #[error("{}", describe_not_found(.0))]
    NotFound(NameBuf),
    #[error("{0}")]
    BadOption(String),
    #[error("the packet is malformed: {0}")]
    BadPacket(WireError),
    #[error("the transfer has already failed")]
    AlreadyFailed,
    #[error("{0} is not an object, but only the start of longer names, such as {1}")]
    OnlyLongerNames(NameBuf, NameBuf),
    #[error("{0} has only {1} bytes, so the range starts past its end")]
    RangePastEnd(NameBuf, u64),
    #[error("{0} {1}")]
    BadData(NameBuf, &'static str),
    #[error("{0} is not trusted: {1}")]
    Untrusted(NameBuf, Box<crate::security::Refusal>),
    #[error("the name is too long: a packet holds 8800 bytes")]
    NameTooLong,
    #[error("{0}")]
    Trace(String),
    #[error("cannot read the input: {0}")]
    Input(io::Error),
    #[error("cannot write the output: {0}")]
    Output(io::Error),
}

fn describe_connect(transport: &Transport, cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
            format!(
                "no router at {transport}; start one with `namefwd run`, or set NDN_CLIENT_TRANSPORT to its address"
            )
        }
        io::ErrorKind::PermissionDenied => {
            format!("no permission to connect to {transport}; the socket must be writable and its folder open to you")
        }
        _ => format!("cannot connect to {transport}: {cause}"),
    }
}

fn describe_not_found(name: &NameBuf) -> String {
    match name.as_name().parent().filter(|folder| listing::name_of(*folder) == *name) {
        Some(folder) => format!("the producer refused to list {folder}: it is missing, a file, or on a web server"),
        None => format!("{name} was refused by its producer, which may not have it"),
    }
}

fn describe_refusal(response: &ControlResponse) -> String {
    let advice = if response.code == status::UNAUTHORIZED { "; sign with a --key that it trusts" } else { "" };
    let text = response.text.replace(char::is_control, " ");
    format!("the router refused: {text} (status {}){advice}", response.code)
}
