//! A router inside another program, on threads of its own.

use std::path::PathBuf;
use std::sync::mpsc;
use std::thread::JoinHandle;

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::config::Config;
use super::{Error, overload, service};
use crate::Registry;
use crate::client::{self, Client, Driver, blocking};
use crate::face::{AppFace, Faces};
use crate::pipeline::Control;

/// How to start a [`Router`].
#[derive(Default)]
#[must_use]
pub struct Builder {
    config: Option<ConfigSource>,
    /// The first registry that could not be installed.
    failure: Option<Error>,
}

enum ConfigSource {
    Toml(String),
    File(PathBuf),
}

impl Builder {
    /// Takes the text of a TOML config. Without a config the router has every default and no listener, so that only
    /// its in-process faces reach it.
    pub fn config(mut self, toml: impl Into<String>) -> Self {
        self.config = Some(ConfigSource::Toml(toml.into()));
        self
    }

    /// Takes a TOML config or an `nfd.conf`, as `namefwd run --config` does.
    pub fn config_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.config = Some(ConfigSource::File(path.into()));
        self
    }

    /// Lets the config and management name these policies and strategies. They are installed for the whole process.
    pub fn registry(mut self, registry: &Registry) -> Self {
        let failure = registry.install().err().map(|cause| Error(cause.to_string()));
        self.failure = self.failure.or(failure);
        self
    }

    /// Starts the router, and blocks for the moment that it takes to open its listeners.
    ///
    /// Signals, the user id and logging stay the program's own, so the config's `user`, `group` and `[log]` have no
    /// effect. The router logs through `tracing`.
    pub fn start(self) -> Result<Router, Error> {
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        let config = match self.config.unwrap_or(ConfigSource::Toml(String::new())) {
            ConfigSource::Toml(text) => Config::from_toml("the config", &text),
            ConfigSource::File(path) => Config::load(&path),
        };
        let config = config.map_err(|cause| Error(cause.to_string()))?;
        for warning in &config.warnings {
            tracing::warn!("{warning}");
        }
        let (started, start) = mpsc::channel();
        let (stop, stopped) = oneshot::channel();
        let thread = std::thread::Builder::new().name("namefwd-control".into());
        let thread = thread.spawn(move || run(config, &started, stopped)).map_err(cannot_start)?;
        let running = start.recv().map_err(|_| Error("the router ended as it started".into()))??;
        Ok(Router { running, thread: Some((stop, thread)) })
    }
}

fn cannot_start(cause: std::io::Error) -> Error {
    Error(format!("cannot start: {cause}"))
}

/// The control plane's thread.
fn run(config: Config, started: &mpsc::Sender<Result<Running, Error>>, mut stopped: oneshot::Receiver<()>) {
    let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => runtime,
        Err(cause) => return drop(started.send(Err(cannot_start(cause)))),
    };
    runtime.block_on(async {
        let mut router = match super::Router::start(config).await {
            Ok(router) => router,
            Err(error) => return drop(started.send(Err(error))),
        };
        tokio::spawn(overload::watch(router.control.clone()));
        let _ = started.send(Ok(Running {
            runtime: Handle::current(),
            faces: router.faces.clone(),
            control: router.control.clone(),
            uris: router.uris().map(ToString::to_string).collect(),
        }));
        loop {
            tokio::select! {
                _ = &mut stopped => break,
                () = tokio::time::sleep(service::MAINTENANCE_INTERVAL), if !router.neighbours.is_settled() => {
                    router.neighbours.maintain().await;
                }
                () = router.faces.failed() => break tracing::error!("a worker has died, and the router stops"),
            }
        }
    });
    // A DNS look-up that hangs must not hold up the program.
    runtime.shutdown_background();
}

struct Running {
    runtime: Handle,
    faces: Faces,
    control: Control,
    uris: Vec<String>,
}

/// A running router, with all that `namefwd run` has: faces, management, and HTTP if the config says so. Dropping it
/// stops it, and waits until its sockets are closed.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let router = namefwd::router::Router::builder().config("[cache]\ncapacity = \"64 MiB\"").start()?;
/// let client = router.blocking_client()?;
/// # Ok(())
/// # }
/// ```
pub struct Router {
    running: Running,
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Router {
    /// Begins with every default.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// A new in-process face. The router treats it as an application on its Unix socket.
    pub fn client(&self) -> Client {
        let (client, driver) = Client::with_driver(true);
        self.running.runtime.spawn(drive(driver, self.running.faces.app_face()));
        client
    }

    /// As [`client`](Self::client), for a program without an async runtime.
    pub fn blocking_client(&self) -> Result<blocking::Client, client::Error> {
        blocking::Client::start(async { Ok(self.client()) })
    }

    /// Where it listens, with the real ports, such as `tcp4://127.0.0.1:6363`.
    pub fn uris(&self) -> &[String] {
        &self.running.uris
    }

    /// The forwarder's counters, tables and cache.
    pub fn control(&self) -> &Control {
        &self.running.control
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// Moves a client's frames over an in-process face, until the client or the router goes.
async fn drive(driver: Driver, face: AppFace) {
    let receiving = async {
        while let Some(frame) = face.recv().await {
            driver.handle(&frame);
        }
    };
    let sending = async {
        loop {
            let frame = driver.next_frame().await;
            let length = frame.len();
            face.send(frame).await;
            driver.sent(length);
        }
    };
    tokio::select! {
        () = receiving => {}
        () = sending => {}
        () = driver.abandoned() => {}
    }
}
