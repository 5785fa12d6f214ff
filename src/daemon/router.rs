//! One running router: the core, its faces and its management, set up from a [`Config`].

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use super::config::Config;
use super::end_hosts::EndHosts;
use super::listeners::Listeners;
use super::management::{self, Management};
use super::neighbours::Neighbours;
use super::observer::Observer;
use super::routing::{self, Routing};
use super::{Error, dashboard, disk_cache, http, trace};
use crate::face::{Clock, FaceUri, Faces};
use crate::pipeline::{Control, Forwarder, Rules, Settings};

/// Must be started and used inside a tokio runtime. Dropping it stops its workers and closes its sockets.
pub struct Router {
    pub control: Control,
    pub faces: Faces,
    pub neighbours: Neighbours,
    clock: Clock,
    management: Management,
    verification: super::auth::cache::Verification,
    listeners: Listeners,
    routing: Routing,
    end_hosts: EndHosts,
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
        let control = Forwarder::new(settings).control();
        let clock = Clock::new();
        let (faces, internal) = Faces::start(control.clone(), clock, &config.workers, config.face_limits)
            .map_err(|error| Error(error.to_string()))?;
        let observer = Arc::new(Observer::new(control.clone(), faces.clone(), config.workers.count));
        let management =
            management::start(control.clone(), faces.clone(), internal, observer.clone(), config.management.clone());
        let neighbours = Neighbours::new(control.clone(), faces.clone(), management.rib().clone(), &observer);
        let listeners = Listeners::new(faces.clone());
        let routing = Routing::start(routing::Context {
            control: control.clone(),
            faces: faces.clone(),
            rib: management.rib().clone(),
            clock,
            configured: neighbours.configured.subscribe(),
            view: observer.routing.clone(),
        });
        let end_hosts = EndHosts::new(control.clone(), faces.clone(), management.rib().clone());
        let mut router = Self {
            control,
            faces,
            neighbours,
            clock,
            management,
            verification: Default::default(),
            listeners,
            routing,
            end_hosts,
            observer,
            http: None,
            trace: None,
        };
        // The first packet must already meet the limits and rules.
        router.set_rules(&config);
        router.apply(config).await?;
        Ok(router)
    }

    /// Takes on a config while packets flow. All that can fail comes first, and is undone after an error.
    pub async fn apply(&mut self, config: Config) -> Result<(), Error> {
        let disk = disk_cache::Change::prepare(&config, &self.control, &self.faces).await?;
        let http_before = self.http.as_ref().map(http::Server::settings);
        let opened = self.set_http(config.http.clone()).await.and_then(|()| self.listeners.apply(&config.listeners));
        if opened.is_err() {
            self.set_http(http_before).await.unwrap_or_else(|error| tracing::error!("{error}"));
            return opened;
        }
        disk.apply(&self.control).await;
        self.follow_unix_socket();

        self.set_rules(&config);
        self.end_hosts.apply(config.end_hosts.clone());
        self.neighbours.apply(config.static_config).await;
        self.routing.reconfigure(config.routing);
        Ok(())
    }

    fn set_rules(&mut self, config: &Config) {
        self.verification.apply(&config.verified_prefixes, &self.control, &self.faces);
        self.management.reconfigure(config.management.clone());
        self.faces.set_limits(config.face_limits);
        self.control.update(|tables| {
            let router_name = config.name.clone();
            tables.rules = Rules { router_name, sample_names: config.http.is_some(), ..config.rules.clone() };
            tables.set_border_links(&config.border_links);
        });
        self.control.configure_cache(|cache| cache.clone_from(&config.cache));
    }

    /// Keeps the outcome of a reload for `status` and the metrics.
    pub fn note_reload(&self, outcome: &Result<(), Error>) {
        let mut reloads = self.observer.reloads.lock();
        reloads.error = outcome.as_ref().err().map(ToString::to_string);
        match outcome {
            Ok(()) => reloads.succeeded += 1,
            Err(_) => reloads.failed += 1,
        }
    }

    /// Where the router listens, with real ports.
    pub fn uris(&self) -> impl Iterator<Item = &FaceUri> {
        self.listeners.uris()
    }

    pub fn unix_socket(&self) -> Option<&Path> {
        self.listeners.unix_socket()
    }

    async fn set_http(&mut self, settings: Option<http::Settings>) -> Result<(), Error> {
        let address = settings.as_ref().map(|settings| settings.address);
        // The old server goes first, since a new address may overlap its own.
        if let Some(old) = self.http.take_if(|server| Some(server.settings().address) != address) {
            old.stop().await;
        }
        match (&self.http, settings) {
            (_, None) => {}
            (Some(server), Some(settings)) => server.reconfigure(settings),
            (None, Some(settings)) => {
                let (observer, management) = (self.observer.clone(), self.management.clone());
                let site = dashboard::site(move || observer.snapshot(management.rib(), management.counters()));
                let (address, refusals) = (settings.address, self.observer.http_refusals.clone());
                let server = http::Server::start(settings, site, refusals)
                    .await
                    .map_err(|error| cannot_serve(address, &error))?;
                tracing::info!("listening on http://{}", server.address());
                self.http = Some(server);
            }
        }
        Ok(())
    }

    fn follow_unix_socket(&mut self) {
        let path = self.listeners.unix_socket().map(crate::sys::socket_path::trace_path);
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
        // The next router may start as soon as the NDN socket is gone, so the disk and the socket beside it go first.
        disk_cache::close(&self.control);
        self.trace = None;
        self.faces.shutdown();
    }
}

fn cannot_serve(address: SocketAddr, error: &std::io::Error) -> Error {
    Error(format!(
        "cannot listen on http://{address}: {}; choose another address for listen.http or --http",
        error.kind()
    ))
}
