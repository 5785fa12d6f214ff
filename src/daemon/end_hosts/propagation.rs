//! Prefix propagation, NFD's `auto_prefix_propagate`.
//!
//! The *gateway* is the cheapest next hop for `/localhop/nfd` on another host. Each identity that this host has a key
//! of, and some route under, is registered there. The key's certificates are served too, since the gateway asks for them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::time::Duration;

use tokio::sync::broadcast::error::RecvError;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::{AUTOCONF, Context, Task, frame_for};
use crate::daemon::rib::Route;
use crate::face::{AppFace, EventKind};
use crate::pipeline::FaceId;
use crate::security::{Keychain, SigningKey};
use crate::sys::wall_clock;
use crate::wire::control::{
    ControlParameters, ControlResponse, LOCALHOP_NFD, Record, SignedCommand, Signer, command_name, origin, status,
};
use crate::wire::{Component, Frame, Headers, Interest, NackReason, Name, NameBuf, Packet, Scope};

/// However fast routes change, they and the keychain are read no more often than this.
const SCAN_INTERVAL: Duration = Duration::from_millis(250);
/// After a failure. It doubles up to the refresh interval.
const FIRST_RETRY: Duration = Duration::from_secs(1);
/// The gateway drops the route anyway when the face closes.
const MAX_WITHDRAWAL_FAILURES: u32 = 3;

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub keys: Keys,
    pub cost: u64,
    pub refresh: Duration,
    pub timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { keys: Keys::Keychain, cost: 15, refresh: Duration::from_secs(25), timeout: Duration::from_secs(10) }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Keys {
    /// Every identity of ndnsec's keychain, which is read again as routes change.
    Keychain,
    Listed(Vec<SigningKey>),
}

pub struct Handle {
    configured: watch::Sender<(Settings, Vec<SigningKey>)>,
    _task: Task,
}

impl Handle {
    pub fn start(cx: &Context) -> Self {
        let (configured, receiver) = watch::channel((off(), Vec::new()));
        let propagator = Propagator {
            cx: cx.clone(),
            settings: off(),
            keys: Vec::new(),
            app: None,
            registrations: BTreeMap::new(),
            served: BTreeSet::new(),
            last_command_ms: 0,
        };
        Self { configured, _task: Task::spawn(propagator.run(receiver)) }
    }

    /// Reads the keychain at once, while the router may still be root.
    pub fn configure(&self, settings: Option<Settings>) {
        let settings = settings.unwrap_or_else(off);
        let keys = match &settings.keys {
            Keys::Listed(keys) => keys.clone(),
            Keys::Keychain => read_keychain(true).unwrap_or_else(|| self.configured.borrow().1.clone()),
        };
        self.configured.send_replace((settings, keys));
    }
}

fn off() -> Settings {
    Settings { keys: Keys::Listed(Vec::new()), ..Settings::default() }
}

/// `None` if there is no keychain, as on most hosts.
fn read_keychain(warns: bool) -> Option<Vec<SigningKey>> {
    let keychain =
        Keychain::open_default().inspect_err(|error| tracing::debug!("no prefix to propagate: {error}")).ok()?;
    let mut keys = Vec::new();
    for identity in keychain.identities().filter(|identity| identity.scope() == Scope::Global) {
        match keychain.key(identity) {
            Ok(key) => keys.push(key),
            Err(error) if warns => tracing::warn!("{identity} will not be propagated: {error}"),
            Err(_) => {}
        }
    }
    Some(keys)
}

/// The prefix that a key speaks for. Old keychains end an identity with `nrd`, the name of NFD's former RIB daemon.
fn prefix_of(key: &SigningKey) -> Name<'_> {
    let identity = key.certificate().identity();
    identity.parent().filter(|_| identity.last() == Some(Component::generic("nrd"))).unwrap_or(identity)
}

/// The names by which a validator asks for the key's certificates. A self-signed one is an anchor, or of no use.
fn certificate_names(key: &SigningKey) -> impl Iterator<Item = Name<'_>> {
    let locators = std::iter::once(key.info().key).chain(key.chain().iter().map(|certificate| certificate.issuer()));
    locators.zip(key.chain()).filter(|(_, certificate)| !certificate.is_self_signed()).filter_map(|(name, _)| name)
}

/// One prefix at one gateway.
struct Registration {
    key: SigningKey,
    /// Otherwise it is being withdrawn.
    is_wanted: bool,
    /// When to send the next command, or to give up on the one in flight.
    due: Instant,
    /// The name of that command.
    in_flight: Option<NameBuf>,
    /// Since the last success.
    failures: u32,
    has_succeeded: bool,
}

impl Registration {
    fn restart(&mut self) {
        self.due = Instant::now();
        self.in_flight = None;
        self.failures = 0;
    }
}

struct Propagator {
    cx: Context,
    settings: Settings,
    keys: Vec<SigningKey>,
    /// Open only while there are registrations.
    app: Option<AppFace>,
    /// By prefix and gateway. There is one for each key at most, apart from those being withdrawn.
    registrations: BTreeMap<(NameBuf, FaceId), Registration>,
    /// The names of certificates that are routed to `app`.
    served: BTreeSet<NameBuf>,
    last_command_ms: u64,
}

impl Propagator {
    async fn run(mut self, mut configured: watch::Receiver<(Settings, Vec<SigningKey>)>) {
        let (mut routes, mut face_events) = (self.cx.rib.watch(), self.cx.faces.events());
        let (mut needs_scan, mut next_scan) = (true, Instant::now());
        loop {
            if needs_scan && next_scan <= Instant::now() {
                self.scan().await;
                (needs_scan, next_scan) = (false, Instant::now() + SCAN_INTERVAL);
            }
            self.send_due_commands().await;
            let timers = self.registrations.values().map(|registration| registration.due);
            let wake_at = timers.chain(needs_scan.then_some(next_scan)).min();
            tokio::select! {
                Ok(()) = configured.changed() => {
                    (self.settings, self.keys) = configured.borrow_and_update().clone();
                    self.registrations.values_mut().for_each(Registration::restart);
                    (needs_scan, next_scan) = (true, Instant::now());
                }
                Ok(()) = routes.changed(), if !needs_scan => needs_scan = true,
                event = face_events.recv() => match event {
                    Ok(event) if matches!(event.kind, EventKind::Created | EventKind::Destroyed) => {}
                    Ok(event) => {
                        // After a new connection, or its own restart, the gateway has a new face for us.
                        let on_face = self.registrations.iter_mut().filter(|((_, face), _)| *face == event.face.id);
                        on_face.for_each(|(_, registration)| registration.restart());
                        needs_scan = true;
                    }
                    Err(RecvError::Lagged(_)) => needs_scan = true,
                    Err(RecvError::Closed) => return,
                },
                Some(frame) = receive(self.app.as_ref()) => self.handle_frame(&frame).await,
                () = sleep_until(wake_at.unwrap_or(next_scan)), if wake_at.is_some() => {
                    // A refresh is the time to notice a renewed certificate.
                    needs_scan = true;
                }
            }
        }
    }

    /// The next hops for `/localhop/nfd` on other hosts: those that are up first, and then the cheapest.
    fn gateways(&self) -> Vec<FaceId> {
        let tables = self.cx.control.tables();
        let hops = tables.route_for(LOCALHOP_NFD).map_or(&[][..], |(_, hops)| hops);
        let mut remote: Vec<_> =
            hops.iter().filter_map(|hop| Some((hop.face, tables.face(hop.face).filter(|info| !info.local)?))).collect();
        remote.sort_by_key(|(_, info)| !info.up);
        remote.into_iter().map(|(face, _)| face).collect()
    }

    /// Decides what should be registered, and where.
    async fn scan(&mut self) {
        let gateways = self.gateways();
        if self.settings.keys == Keys::Keychain && !gateways.is_empty() {
            self.reload_keychain().await;
        }
        let mut wanted = BTreeMap::new();
        if let Some(&gateway) = gateways.first() {
            for key in self.keys.iter().filter(|key| self.is_shortest(key) && self.has_route(key, &gateways)) {
                wanted.insert((prefix_of(key).to_buf(), gateway), key.clone());
            }
        }
        let tables = self.cx.control.tables();
        self.registrations.retain(|(_, gateway), _| tables.face(*gateway).is_some());
        for (place, registration) in &mut self.registrations {
            let key = wanted.remove(place);
            if key.as_ref() != Some(&registration.key).filter(|_| registration.is_wanted) {
                registration.is_wanted = key.is_some();
                registration.key = key.unwrap_or_else(|| registration.key.clone());
                registration.restart();
            }
        }
        for (place, key) in wanted {
            let due = Instant::now();
            let new = Registration { key, is_wanted: true, due, in_flight: None, failures: 0, has_succeeded: false };
            self.registrations.insert(place, new);
        }
        self.route_certificates();
    }

    async fn reload_keychain(&mut self) {
        let Ok(Some(keys)) = tokio::task::spawn_blocking(|| read_keychain(false)).await else { return };
        // A router that has dropped root may read the list of identities, but none of their private keys.
        if !keys.is_empty() {
            self.keys = keys;
        }
    }

    /// Whether no other key speaks for a shorter prefix of the key's.
    fn is_shortest(&self, key: &SigningKey) -> bool {
        let own = prefix_of(key);
        self.keys.iter().map(prefix_of).all(|other| other == own || !own.starts_with(other))
    }

    /// Routes that lead to a gateway do not count, nor do those to our own certificates.
    fn has_route(&self, key: &SigningKey, gateways: &[FaceId]) -> bool {
        let own_face = self.app.as_ref().map(AppFace::id);
        let counts = |route: &Route| Some(route.face) != own_face && !gateways.contains(&route.face);
        let found = self.cx.rib.for_each_under(prefix_of(key), |prefix, routes| {
            if prefix.scope() == Scope::Global && routes.iter().any(counts) {
                return ControlFlow::Break(());
            }
            ControlFlow::Continue(())
        });
        found.is_some()
    }

    fn route_certificates(&mut self) {
        if self.registrations.is_empty() {
            self.app = None;
            self.served.clear();
            return;
        }
        let face = self.app.get_or_insert_with(|| self.cx.faces.app_face()).id();
        let names = self.registrations.values().flat_map(|registration| certificate_names(&registration.key));
        let names: BTreeSet<NameBuf> = names.map(Name::to_buf).collect();
        if names == self.served {
            return;
        }
        // Without `capture`, the producer that has registered the identity would compete for these Interests.
        let route = Route { origin: AUTOCONF, capture: true, ..Route::fixed(face, 0) };
        self.cx.rib.update(|batch| {
            for name in self.served.difference(&names) {
                batch.unregister(name.as_name(), face, AUTOCONF);
            }
            for name in names.difference(&self.served) {
                if let Err(error) = batch.register(name.as_name(), route) {
                    tracing::warn!("the certificate {name} will not be served: {error}");
                }
            }
        });
        self.served = names;
    }

    async fn send_due_commands(&mut self) {
        let now = Instant::now();
        let due = self.registrations.iter().filter(|(_, registration)| registration.due <= now);
        for place in due.map(|(place, _)| place.clone()).collect::<Vec<_>>() {
            let (Some(registration), Some(app)) = (self.registrations.get_mut(&place), &self.app) else { continue };
            if registration.in_flight.is_some() {
                self.finish(&place, Err("no answer".into()));
                continue;
            }
            let (verb, cost) = if registration.is_wanted {
                ("rib/register", Some(self.settings.cost))
            } else {
                ("rib/unregister", None)
            };
            let parameters =
                ControlParameters { origin: Some(origin::CLIENT), cost, ..ControlParameters::named(place.0.as_name()) };
            let name = command_name(LOCALHOP_NFD, verb, &parameters);
            // A gateway wants each command of a key to be dated later than the one before.
            self.last_command_ms = wall_clock::unix_ms().max(self.last_command_ms + 1);
            let interest =
                SignedCommand::encode(name.as_name(), &[], &registration.key, self.last_command_ms, rand::random());
            registration.in_flight = Interest::parse(&interest).ok().map(|interest| interest.name().to_buf());
            registration.due = now + self.settings.timeout;
            app.send(frame_for(place.1, &interest)).await;
        }
    }

    async fn handle_frame(&mut self, frame: &[u8]) {
        let (command, outcome) = match Frame::parse(frame).map(|frame| frame.packet) {
            Ok(Packet::Interest(interest)) => return self.serve_certificate(&interest).await,
            Ok(Packet::Nack(reason, interest)) => (interest.name(), Err(format!("Nack {reason:?}"))),
            Ok(Packet::Data(data)) => match ControlResponse::parse(data.content()) {
                Ok(response) if response.code == status::OK => (data.name(), Ok(())),
                Ok(response) => (data.name(), Err(format!("status {}, {:?}", response.code, response.text))),
                Err(_) => (data.name(), Err("a malformed reply".into())),
            },
            _ => return,
        };
        let is_answered =
            |registration: &Registration| registration.in_flight.as_ref().map(NameBuf::as_name) == Some(command);
        if let Some((place, _)) = self.registrations.iter().find(|(_, registration)| is_answered(registration)) {
            self.finish(&place.clone(), outcome);
        }
    }

    async fn serve_certificate(&self, interest: &Interest<'_>) {
        let Some(app) = &self.app else { return };
        let mut frame = Vec::new();
        match self.registrations.values().find_map(|registration| registration.key.certificate_for(interest)) {
            Some(certificate) => frame.extend_from_slice(certificate.wire()),
            None => Headers { nack: Some(NackReason::NoRoute), ..Headers::NONE }.encode(interest.wire(), &mut frame),
        }
        app.send(frame).await;
    }

    /// Takes the outcome of the command in flight, and sets the time for the next.
    fn finish(&mut self, place: &(NameBuf, FaceId), outcome: Result<(), String>) {
        let Some(registration) = self.registrations.get_mut(place) else { return };
        let (prefix, gateway) = place;
        let wait = match &outcome {
            Ok(()) => self.settings.refresh,
            Err(_) => self.settings.refresh.min(FIRST_RETRY * (1 << registration.failures.min(16))),
        };
        match &outcome {
            _ if !registration.is_wanted => {}
            Ok(()) if !registration.has_succeeded => {
                tracing::info!(face = gateway.0, "the gateway has registered {prefix}")
            }
            Err(cause) if registration.failures == 0 => {
                tracing::warn!(face = gateway.0, "the gateway has not registered {prefix}: {cause}; will keep trying");
            }
            _ => {}
        }
        registration.in_flight = None;
        registration.due = Instant::now() + wait;
        registration.has_succeeded = outcome.is_ok();
        registration.failures = if outcome.is_ok() { 0 } else { registration.failures.saturating_add(1) };
        if !registration.is_wanted && (outcome.is_ok() || registration.failures >= MAX_WITHDRAWAL_FAILURES) {
            self.registrations.remove(place);
            self.route_certificates();
        }
    }
}

async fn receive(app: Option<&AppFace>) -> Option<Vec<u8>> {
    app?.recv().await
}
