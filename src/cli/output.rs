//! Printing that survives a closed or full stream, where `println!` would panic.

use std::io::{self, ErrorKind, Write};

use super::{Error, Outcome};

/// As `println!`, but gives an [`Outcome`].
macro_rules! outln {
    () => { outln!("") };
    ($($format:tt)+) => { $crate::cli::output::write(format!("{}\n", format_args!($($format)+))) };
}

/// As `eprintln!`. A failure is ignored, since there is nowhere left to report it.
macro_rules! note {
    ($($format:tt)+) => {{
        let line = format!("{}\n", format_args!($($format)+));
        let _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
    }};
}

/// Writes to standard output and flushes it.
pub(super) fn write(bytes: impl AsRef<[u8]>) -> Outcome {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush()).map_err(write_error)
}

/// Prints each as a note on standard error.
pub(super) fn notes(notes: &[impl std::fmt::Display]) {
    for text in notes {
        note!("note: {text}");
    }
}

/// Prints the result of a `--json` option.
pub(super) fn json(value: &impl serde::Serialize) -> Outcome {
    outln!("{}", serde_json::to_string_pretty(value).map_err(Error::failed)?)
}

/// For commands that write to standard output through a writer of their own.
pub(super) fn write_error(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::BrokenPipe => Error::OutputClosed,
        _ => Error::failed(format!("cannot write to standard output: {error}")),
    }
}
