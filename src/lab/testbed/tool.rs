//! Runs `ip`, `tc` and `docker`. No shell is involved, so no argument is ever interpreted.

use std::ffi::OsStr;
use std::io::{ErrorKind, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use super::{Error, Result, cannot};

/// A command that Ctrl-C does not reach: a step that was cut short could leave something half made.
pub(super) fn command<S: AsRef<OsStr>>(program: impl AsRef<OsStr>, arguments: impl IntoIterator<Item = S>) -> Command {
    let mut command = Command::new(program);
    command.args(arguments).process_group(0).stdin(Stdio::null());
    command
}

/// Runs the command to its end, and returns its standard output.
pub(super) fn run(command: &mut Command) -> Result<String> {
    run_with_input(command, "")
}

/// As [`run`], with `input` on its standard input.
pub(super) fn run_with_input(command: &mut Command, input: &str) -> Result<String> {
    let program = command.get_program().display().to_string();
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::Failed(format!("a testbed needs the program `{program}`, which is not on PATH")),
        _ => cannot(format!("run {program}"))(error),
    })?;
    let stdin = child.stdin.take();
    let output = std::thread::scope(|scope| {
        // A failed write means that the command has stopped reading, and its exit code tells why.
        scope.spawn(|| stdin.map(|mut stdin| stdin.write_all(input.as_bytes())));
        child.wait_with_output().map_err(cannot(format!("run {program}")))
    })?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let verb = command.get_args().next().unwrap_or_default().display();
    Err(Error::Failed(format!("`{program} {verb}` failed: {}", log_tail(&String::from_utf8_lossy(&output.stderr)))))
}

/// The last three lines of a log, joined into one.
pub(super) fn log_tail(log: &str) -> String {
    let lines: Vec<&str> = log.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    lines[lines.len().saturating_sub(3)..].join("; ").replace(char::is_control, " ")
}
