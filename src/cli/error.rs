//! How a command fails, and with which exit code.

use std::fmt::Display;
use std::process::ExitCode;

use crate::text::FileError;
use crate::wire::NameBuf;

pub(super) type Outcome<T = ()> = Result<T, Error>;

/// Why a command stopped. A message is one line that says what to do.
#[derive(Debug)]
pub(super) enum Error {
    Failed(String),
    Usage(String),
    /// A router refused this name. The second field is the message for when it is not known which did.
    NoRoute(NameBuf, String),
    /// The reader of standard output has had enough, as with `| head`.
    OutputClosed,
}

impl Error {
    /// The work could not be done: exit code 1.
    pub fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }

    /// Bad usage or a bad file: exit code 2.
    pub fn usage(cause: impl Display) -> Self {
        Self::Usage(cause.to_string())
    }

    pub fn report(self) -> ExitCode {
        let (message, code) = match self {
            Self::Failed(message) | Self::NoRoute(_, message) => (message, 1),
            Self::Usage(message) => (message, 2),
            Self::OutputClosed => return ExitCode::SUCCESS,
        };
        note!("error: {message}");
        ExitCode::from(code)
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        Self::usage(error)
    }
}
