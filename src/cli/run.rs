//! `namefwd run`.

use std::net::SocketAddr;
use std::path::PathBuf;

use super::{Error, Outcome};
use crate::daemon::config::{Config, http_address};
use crate::daemon::{Router, service};
use crate::sys::socket_path;

/// Run the router
///
/// With no config it listens on the NDN socket, and on UDP and TCP port 6363 of loopback only. SIGHUP reloads the
/// config; SIGINT and SIGTERM stop the router.
#[derive(clap::Args)]
pub(super) struct Args {
    /// A TOML config, or NFD's nfd.conf
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Serve the dashboard and the metrics here, such as 127.0.0.1:9363; it wins over the config's listen.http
    #[arg(long, value_name = "ADDRESS", value_parser = http_address)]
    http: Option<SocketAddr>,
}

pub(super) fn run(args: Args) -> Outcome {
    let file = args.config.as_deref();
    let mut config = file.map_or_else(|| Ok(Config::local_only()), Config::load)?;
    config.override_http(args.http);
    config.check_certificates()?;
    service::run(config, file, print_socket_hint).map_err(Error::failed)
}

fn print_socket_hint(router: &Router) {
    let Some(path) = router.unix_socket().filter(|path| *path == socket_path::fallback_path()) else { return };
    let default = socket_path::default_path();
    tracing::info!("only root may create {}; NDN applications other than namefwd need this line:", default.display());
    let uri = format!("unix://{}", path.display());
    let is_plain = uri.chars().all(|c| c.is_ascii_alphanumeric() || "/:._-".contains(c));
    let word = if is_plain { uri } else { format!("'{}'", uri.replace('\'', r"'\''")) };
    // The router runs on whether or not anyone reads its output.
    let _ = outln!("export NDN_CLIENT_TRANSPORT={word}");
}
