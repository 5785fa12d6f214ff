//! The life of the router's process: start, signals, reloads, and word to systemd.

use std::path::Path;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::account::Account;
use super::config::Config;
use super::{Error, Router, log_queue, logging, overload, systemd};
use crate::face::Workers;
use crate::sys::heap::{map_large_allocations, release_free_memory};
use crate::sys::socket::raise_descriptor_limit;

pub(super) const MAINTENANCE_INTERVAL: Duration = Duration::from_secs(2);
/// For listeners, workers and files, beyond the connections.
const SPARE_DESCRIPTORS: u64 = 128;

/// Runs a router until SIGINT or SIGTERM. SIGHUP reads `file` again. `started` is called once it is ready.
pub fn run(config: Config, file: Option<&Path>, started: impl FnOnce(&Router)) -> Result<(), Error> {
    // The cache gives memory back by shrinking its arrays.
    map_large_allocations();
    let cannot_start = |error| Error(format!("cannot start: {error}"));
    log_queue::start().map_err(cannot_start)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot_start)?;
    let outcome = runtime.block_on(serve(config, file, started));
    // A DNS look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    log_queue::flush();
    outcome
}

async fn serve(config: Config, file: Option<&Path>, started: impl FnOnce(&Router)) -> Result<(), Error> {
    let catch = |kind| signal(kind).map_err(|error| Error(format!("cannot catch signals: {error}")));
    let mut interrupt = catch(SignalKind::interrupt())?;
    let mut terminate = catch(SignalKind::terminate())?;
    let mut hangup = catch(SignalKind::hangup())?;

    logging::follow(config.log);
    warn_about(&config);
    let fixed = StartupSettings {
        workers: config.workers.clone(),
        account: config.account.clone(),
        http: config.http_override,
    };
    let account = config.account.look_up()?;
    let mut router = Router::start(config).await?;
    account.assume()?;
    tokio::spawn(overload::watch(router.control.clone()));
    release_parsed_config().await;
    started(&router);
    tracing::info!(version = env!("CARGO_PKG_VERSION"), workers = fixed.workers.count, "ready");
    systemd::ready("");

    loop {
        tokio::select! {
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            _ = hangup.recv() => reload(&mut router, file, &fixed).await,
            () = tokio::time::sleep(MAINTENANCE_INTERVAL), if !router.neighbours.is_settled() => router.neighbours.maintain().await,
            () = router.faces.failed() => return Err(Error("a worker has died; please report the lines above".into())),
        }
    }
    systemd::stopping();
    drop(router);
    // WebSocket faces get a moment to send their close frames.
    tokio::time::sleep(Duration::from_millis(1)).await;
    tracing::info!("stopped");
    Ok(())
}

/// What only a restart can change.
struct StartupSettings {
    workers: Workers,
    account: Account,
    http: Option<std::net::SocketAddr>,
}

async fn reload(router: &mut Router, file: Option<&Path>, fixed: &StartupSettings) {
    let Some(file) = file else {
        tracing::warn!("nothing to reload: the router was started without --config");
        return;
    };
    systemd::reloading();
    let outcome = load_and_apply(router, file, fixed).await;
    router.note_reload(&outcome);
    release_parsed_config().await;
    let status = match outcome {
        Ok(()) => {
            tracing::info!(?file, "reloaded");
            ""
        }
        Err(error) => {
            tracing::error!("the old config stays in force: {error}");
            "The last reload failed; the old config is in force"
        }
    };
    systemd::ready(status);
}

async fn load_and_apply(router: &mut Router, file: &Path, fixed: &StartupSettings) -> Result<(), Error> {
    let path = file.to_owned();
    let loaded = tokio::task::spawn_blocking(move || Config::load(&path)).await;
    let mut config = loaded.map_err(|error| Error(error.to_string()))?.map_err(|error| Error(error.to_string()))?;
    config.override_http(fixed.http);
    warn_about(&config);
    if config.workers != fixed.workers {
        tracing::warn!("a change of workers, cpus, busy_poll or coalesce needs a restart");
    }
    if config.account != fixed.account {
        tracing::warn!("a change of user or group needs a restart");
    }
    let log = config.log;
    router.apply(config).await?;
    logging::follow(log);
    Ok(())
}

/// Parsing takes about 2.5 kB for each route, several times what the route then needs.
async fn release_parsed_config() {
    let _ = tokio::task::spawn_blocking(release_free_memory).await;
}

fn warn_about(config: &Config) {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
    let http_connections = config.http.as_ref().map_or(0, |http| http.connections);
    let needed = (config.face_limits.connections + http_connections + config.static_config.faces.len()) as u64
        + SPARE_DESCRIPTORS;
    if let Ok(limit) = raise_descriptor_limit()
        && limit < needed
    {
        tracing::warn!("only {limit} files may be open; raise `ulimit -n` to {needed}, or lower limits.connections");
    }
}
