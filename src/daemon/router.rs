//! One running router: the core, its faces and its management, set up from a [`Config`].

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use super::config::Config;
use super::listeners::Listeners;
use super::management::{self, Management};
use super::neighbours::Neighbours;
use super::observer::Observer;
use super::{Error, dashboard, http, trace};
use crate::face::{Clock, FaceUri, Faces};
use crate::pipeline::{Control, Forwarder, Rules, Settings};

/// Must be started and used inside a tokio runtime. Dropping it stops its workers and closes its sockets.
pub struct Router {
    pub control: Control,
    pub faces: Faces,
    pub neighbours: Neighbours,
    clock: Clock,
    management: Management,
    listeners: Listeners,
    observer: Arc<Observer>,
    http: Option<http::Server>,
    trace: Option<trace::Server>,
}

impl Router {
    pub async fn start(config: Config) -> Result<Self, Error> {
        let cache = config.cache.clone();
        let settings = Settings {
            workers: config.workers.count,
            seed: rand::random(),
            capacity: cache.capacity,
            admission: cache.admission,
            replacement: cache.replacement,
            ..Settings::default()
        };
        let (control, clock) = (Forwarder::new(settings).control(), Clock::new());
        let (faces, internal) = Faces::start(control.clone(), clock, &config.workers, config.face_limits)
            .map_err(|error| Error(error.to_string()))?;
        let observer = Arc::new(Observer::new(control.clone(), faces.clone(), config.workers.count));
        let management =
            management::start(control.clone(), faces.clone(), internal, observer.clone(), config.management.clone());
        let neighbours =
            Neighbours::new(control.clone(), faces.clone(), management.rib().clone(), observer.names.clone());
        let listeners = Listeners::new(faces.clone());
        let mut router =
            Self { control, faces, neighbours, clock, management, listeners, observer, http: None, trace: None };
        // The first packet must already meet the limits and rules.
        router.set_rules(&config);
        router.apply(config).await?;
        Ok(router)
    }

    /// Takes on a config while packets flow. All that can fail comes first, so an error changes nothing.
    pub async fn apply(&mut self, config: Config) -> Result<(), Error> {
        let web_server = self.open_web_server(config.http.as_ref()).await?;
        self.listeners.apply(&config.listeners)?;
        self.follow_http(web_server, config.http.as_ref());
        self.follow_unix_socket();

        self.set_rules(&config);
        self.neighbours.apply(config.wiring).await;
        Ok(())
    }

    fn set_rules(&self, config: &Config) {
        self.management.reconfigure(config.management.clone());
        self.faces.set_limits(config.face_limits);
        self.control.update(|tables| {
            tables.rules = Rules { sample_names: config.http.is_some(), ..config.rules.clone() };
            tables.set_border_links(&config.border_links);
        });
        self.control.configure_cache(|cache| cache.clone_from(&config.cache));
    }

    /// Where the router listens, with real ports.
    pub fn uris(&self) -> impl Iterator<Item = &FaceUri> {
        self.listeners.uris()
    }

    pub fn unix_socket(&self) -> Option<&Path> {
        self.listeners.unix_socket()
    }

    /// A new server, if the settings need one.
    async fn open_web_server(&self, settings: Option<&http::Settings>) -> Result<Option<http::Server>, Error> {
        let is_new = |settings: &&http::Settings| self.http.as_ref().is_none_or(|server| !server.serves(settings));
        let Some(settings) = settings.filter(is_new) else { return Ok(None) };
        let (observer, management) = (self.observer.clone(), self.management.clone());
        let site = dashboard::site(move || observer.snapshot(management.rib(), management.counters()));
        let server = http::Server::start(settings.clone(), site, self.observer.http_refusals.clone()).await;
        server.map(Some).map_err(|error| cannot_serve(settings.address, &error))
    }

    fn follow_http(&mut self, new: Option<http::Server>, settings: Option<&http::Settings>) {
        match (new, settings, &self.http) {
            (Some(server), ..) => {
                tracing::info!("listening on http://{}", server.address());
                self.http = Some(server);
            }
            (None, Some(settings), Some(server)) => server.reconfigure(settings.clone()),
            _ => self.http = None,
        }
    }

    fn follow_unix_socket(&mut self) {
        let path = self.listeners.unix_socket().map(trace::socket_beside);
        if path.as_deref() != self.trace.as_ref().map(trace::Server::path) {
            self.trace = path.and_then(|path| {
                let server = trace::Server::start(&path, self.control.clone(), self.faces.clone(), self.clock);
                server.inspect_err(|error| tracing::warn!(?path, "`namefwd trace` will not work: {error}")).ok()
            });
        }
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        // The next router may start as soon as the NDN socket is gone, so the one beside it goes first.
        self.trace = None;
        self.faces.shutdown();
    }
}

fn cannot_serve(address: SocketAddr, error: &std::io::Error) -> Error {
    Error(format!("cannot listen on http://{address}: {}; choose another address for listen.http", error.kind()))
}
