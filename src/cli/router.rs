//! What the commands that talk to a running router share.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::{Error, Outcome, output};
use crate::client::{self, Client, ClientError, Connection, Transport};
use crate::daemon::snapshot::Health;
use crate::security::SigningKey;
use crate::sys::wall_clock;
use crate::text::printable;
use crate::wire::Name;

const ROUTER_START_TIME: Duration = Duration::from_secs(2);
const CONNECT_PAUSE: Duration = Duration::from_millis(50);

/// Which router, and how to sign for it.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Router {
    /// The router, as unix:///path, or tcp:// or udp://host:port [default: NDN_CLIENT_TRANSPORT, client.conf, the usual sockets]
    #[arg(long, global = true, value_name = "URI", help_heading = "Router")]
    transport: Option<Transport>,
    /// Sign commands and published Data with this: a key file, `ndnsec`, or `ndnsec:/IDENTITY`
    #[arg(long, global = true, value_name = "KEY", help_heading = "Router")]
    key: Option<PathBuf>,
    /// That key's certificate, if the file holds only the private key
    #[arg(long, global = true, value_name = "FILE", requires = "key", help_heading = "Router")]
    certificate: Option<PathBuf>,
}

impl Router {
    pub fn transport(&self) -> Option<Transport> {
        self.transport.clone()
    }

    fn key(&self) -> Outcome<Option<SigningKey>> {
        Ok(match (&self.key, &self.certificate) {
            (Some(key), Some(certificate)) => Some(SigningKey::load_file(key, Some(certificate))?),
            (Some(key), None) => Some(SigningKey::load(key, std::path::Path::new(""))?),
            (None, _) => None,
        })
    }

    /// Connects, and runs `work` on this thread.
    pub fn with_client<T>(&self, work: impl AsyncFnOnce(Client) -> Outcome<T>) -> Outcome<T> {
        self.run_client(self.key()?, Duration::ZERO, work)
    }

    /// The same for a server, which a script may start together with its router.
    pub fn with_server<T>(&self, work: impl AsyncFnOnce(Client) -> Outcome<T>) -> Outcome<T> {
        self.run_client(self.key()?, ROUTER_START_TIME, work)
    }

    /// The same for a producer of `prefix`, who would otherwise not learn that consumers refuse its key.
    pub fn with_producer<T>(&self, prefix: Name<'_>, work: impl AsyncFnOnce(Client) -> Outcome<T>) -> Outcome<T> {
        let key = self.key()?;
        if let Some(key) = &key {
            for warning in key.date_warnings(wall_clock::unix_ms()) {
                note!("warning: {warning}");
            }
            let identity = key.certificate().identity();
            if !prefix.starts_with(identity) {
                note!("warning: {prefix} is not under the key's {identity}, so hierarchical trust will refuse it");
            }
        }
        self.run_client(key, ROUTER_START_TIME, work)
    }

    fn run_client<T>(
        &self,
        key: Option<SigningKey>,
        wait: Duration,
        work: impl AsyncFnOnce(Client) -> Outcome<T>,
    ) -> Outcome<T> {
        crate::sys::heap::keep_free_memory();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Error::failed)?;
        let outcome = runtime.block_on(async {
            let began = Instant::now();
            let mut client = loop {
                match Client::open(self.transport.clone()).await {
                    Err(ClientError::Connect(..)) if began.elapsed() < wait => tokio::time::sleep(CONNECT_PAUSE).await,
                    outcome => break outcome?,
                }
            };
            if let Some(key) = key {
                client.sign_with(key);
            }
            work(client).await
        });
        // An attempt to reconnect must not hold up the exit.
        runtime.shutdown_background();
        outcome.map_err(|error| super::traceroute::explain(error, self.transport()))
    }

    pub fn connect(&self) -> Outcome<Connection> {
        let key = self.key()?;
        let mut connection = self.transport.as_ref().map_or_else(Connection::discover, Connection::open)?;
        if let Some(key) = key {
            connection.sign_with(key);
        }
        Ok(connection)
    }

    /// For a command that other forwarders do not serve. `instead` is the one to suggest.
    pub fn connect_to_namefwd(&self, instead: &str) -> Outcome<Connection> {
        let mut connection = self.connect()?;
        let version = connection.general_status()?.version;
        if !version.starts_with("namefwd") {
            return Err(Error::failed(format!(
                "this router is not namefwd (its version is {version:?}); use `{instead}`"
            )));
        }
        Ok(connection)
    }
}

/// The form of a command's result.
#[derive(clap::Args, Clone, Copy)]
#[command(about = None, long_about = None)]
pub(super) struct OutputFormat {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl OutputFormat {
    /// Prints `value` as JSON, or else the lines that `text` makes of it.
    pub fn print<T: serde::Serialize>(self, value: &T, text: impl FnOnce(&T) -> String) -> Outcome {
        if self.json { output::json(value) } else { outln!("{}", text(value).trim_end()) }
    }
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::Setting(_) | ClientError::BadOption(_) | ClientError::NameTooLong => Self::usage(error),
            ClientError::NoRoute(ref name) => Self::NoRoute(name.clone(), error.to_string()),
            _ => Self::failed(error),
        }
    }
}

impl From<client::Error> for Error {
    fn from(error: client::Error) -> Self {
        error.into_inner().into()
    }
}

/// Reads a time such as `500ms` or `2m`, from 1 ms to a century. A bare number is seconds.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let duration = seconds.or_else(|| humantime::parse_duration(text).ok());
    let range = Duration::from_millis(1)..=Duration::from_secs(100 * 365 * 86_400);
    duration
        .filter(|duration| range.contains(duration))
        .ok_or("expected a time of 1ms or more, such as 500ms or 2m".into())
}

/// A time in the one unit that suits it.
pub(super) fn short_time(ms: f64) -> String {
    match ms {
        ..10.0 => format!("{} ms", (ms * 100.0).round() / 100.0),
        ..1000.0 => format!("{ms:.0} ms"),
        ..120_000.0 => format!("{:.1} s", ms / 1e3),
        ..7_200_000.0 => format!("{:.0} min", ms / 60e3),
        _ => format!("{:.0} h", ms / 3600e3),
    }
}

/// A face's id, with its name from the config if it has one.
pub(super) fn face_label(id: u64, name: Option<&str>) -> String {
    name.map_or_else(|| id.to_string(), |name| format!("{id} ({name})"))
}

/// The cells under STATE, HEARD, RTT, TIMEOUTS and ERRORS. Only namefwd reports a face's health.
pub(super) fn health_cells(health: Option<&Health>) -> [String; 5] {
    let Some(health) = health else { return ["-"; 5].map(String::from) };
    let heard = health.last_heard_ms.map_or("never".into(), |ms| format!("{} ago", short_time(ms as f64)));
    let rtt = health.rtt_ms.map_or("-".into(), short_time);
    [health.state(), heard, rtt, health.timeouts.to_string(), health.send_errors.to_string()]
}

/// Lines with the cells of each column aligned. A control character from the router cannot reach the terminal.
pub(super) fn columns<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| printable(&cell))).collect();
    // One long name should not push every other row off the screen.
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(60);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

/// [`columns`] under a heading.
pub(super) fn table<const N: usize>(heading: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    columns(std::iter::once(heading.map(String::from)).chain(rows))
}

/// The names whose flag is on, with commas between them.
pub(super) fn flag_names<const N: usize>(flags: [(&str, bool); N]) -> String {
    let names: Vec<_> = flags.into_iter().filter(|(_, on)| *on).map(|(name, _)| name).collect();
    if names.is_empty() { "-".into() } else { names.join(",") }
}
