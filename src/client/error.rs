//! Why a client stopped.

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::Transport;
use crate::text::FileError;
use crate::wire::NameBuf;
use crate::wire::control::{ControlResponse, status};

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
    #[error("{0} is not an object, but only the start of longer names, such as {1}")]
    OnlyLongerNames(NameBuf, NameBuf),
    #[error("{0} has only {1} bytes, so the range starts past its end")]
    RangePastEnd(NameBuf, u64),
    #[error("{0} {1}")]
    BadData(NameBuf, &'static str),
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
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
            format!(
                "no router at {transport}; start one with `namefwd run`, or set NDN_CLIENT_TRANSPORT to its address"
            )
        }
        ErrorKind::PermissionDenied => {
            format!("no permission to connect to {transport}; the socket must be writable and its folder open to you")
        }
        _ => format!("cannot connect to {transport}: {cause}"),
    }
}

fn describe_refusal(response: &ControlResponse) -> String {
    let advice = if response.code == status::UNAUTHORIZED { "; sign with --key and --certificate" } else { "" };
    let text = response.text.replace(char::is_control, " ");
    format!("the router refused: {text} (status {}){advice}", response.code)
}
