//! One run of the protocol, under one name and one set of anchors.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::watch;

use super::discovery::Discovery;
use super::{ConfiguredFaces, Context, ORIGIN, Settings, local_prefixes};
use crate::daemon::rib::Route;
use crate::face::{AppFace, EventKind, FaceEvent, FaceOptions, FaceStatus, FaceUri, Persistency};
use crate::pipeline::{FaceId, LinkType, Time};
use crate::routing::{self, Event, FaceRole, Now, RouteChange};
use crate::strategy::StrategySpec;
use crate::sys::log_limit::LogLimit;
use crate::sys::wall_clock;
use crate::wire::NameBuf;

/// So many frames may share one change of the FIB.
const FRAMES_PER_TURN: usize = 64;
const MIN_SCAN_GAP: Duration = Duration::from_millis(50);
const WARNING_GAP: Duration = Duration::from_secs(5);
/// A false certificate may have several versions.
const MAX_ERASED: usize = 16;

pub struct Session {
    cx: Context,
    settings: Settings,
    face: AppFace,
    router: Arc<Mutex<routing::Router>>,
    configured: ConfiguredFaces,
    /// The addresses of the neighbours that are reached by TCP.
    tcp_hosts: Vec<IpAddr>,
    discovery: Discovery,
    announced: BTreeMap<NameBuf, u64>,
    /// When to look for local prefixes, and the earliest that this may be.
    scan_at: Time,
    next_scan_from: Time,
    log_limit: LogLimit,
}

impl Session {
    pub fn new(cx: Context, settings: Settings, last_boot: u64) -> Self {
        let now = Now { time: cx.clock.now(), unix_ms: wall_clock::unix_ms() };
        let boot = (now.unix_ms / 1000).max(last_boot + 1);
        let (names, credentials) = (settings.names.clone(), settings.credentials.clone());
        let limit_events = cx.control.limit_events().clone();
        let router = routing::Router::new(names, credentials, boot, now, rand::random(), limit_events);
        let router = Arc::new(Mutex::new(router));
        *cx.view.0.lock() = Arc::downgrade(&router);
        let face = cx.faces.app_face();
        cx.faces.set_info(face.id(), |info| info.skips_disk = true);
        Self {
            face,
            discovery: Discovery::new(cx.faces.clone()),
            cx,
            settings,
            router,
            configured: ConfiguredFaces::new(),
            tcp_hosts: Vec::new(),
            announced: BTreeMap::new(),
            scan_at: Time::ZERO,
            next_scan_from: Time::ZERO,
            log_limit: LogLimit::default(),
        }
    }

    fn now(&self) -> Now {
        Now { time: self.cx.clock.now(), unix_ms: wall_clock::unix_ms() }
    }

    /// Returns `true` when the settings need another session or none, and `false` when the router stops.
    pub async fn run(&mut self, settings: &mut watch::Receiver<Option<Settings>>) -> bool {
        let (mut face_events, mut routes) = (self.cx.faces.events(), self.cx.rib.watch());
        let mut configured = self.cx.configured.clone();
        self.register_names();
        self.follow_config();
        loop {
            self.handle_timers();
            self.flush().await;
            let due = self.router.lock().due().min(self.scan_at).min(self.discovery.due());
            tokio::select! {
                biased;
                changed = settings.changed() => {
                    let new = settings.borrow_and_update().clone();
                    if changed.is_err() || !new.is_some_and(|new| self.reconfigure(new)) {
                        return changed.is_ok();
                    }
                }
                Ok(()) = configured.changed() => self.follow_config(),
                event = face_events.recv() => match event {
                    Ok(event) => self.handle_face_event(&event),
                    Err(RecvError::Lagged(_)) => self.follow_faces(),
                    Err(RecvError::Closed) => return false,
                },
                Ok(()) = routes.changed(), if self.scan_at == Time::MAX => self.scan_at = self.next_scan_from,
                frame = self.face.recv() => match frame {
                    Some(frame) => self.handle_frames(frame),
                    None => return false,
                },
                () = tokio::time::sleep(due - self.cx.clock.now()) => {}
            }
        }
    }

    /// Removes all that the session has added. Returns its boot time.
    pub fn stop(mut self) -> u64 {
        let now = self.now();
        self.router.lock().set_faces(now, &[], |_| true);
        self.install_routes();
        self.discovery.set_enabled(false, &self.configured);
        let reserved = self.settings.names.reserved();
        self.cx.control.update(|tables| reserved.iter().for_each(|prefix| tables.unset_strategy(prefix.as_name())));
        self.router.lock().boot()
    }

    /// Returns whether this session can go on under the new settings.
    fn reconfigure(&mut self, new: Settings) -> bool {
        if new.names != self.settings.names || !self.router.lock().set_credentials(self.now(), new.credentials.as_ref())
        {
            return false;
        }
        self.settings = new;
        self.follow_config();
        true
    }

    fn register_names(&mut self) {
        let names = &self.settings.names;
        // A strategy for `/` might search for these packets, or flood them.
        self.cx.control.update(|tables| {
            for prefix in names.reserved() {
                tables.set_strategy(prefix.as_name(), &StrategySpec::default());
            }
        });
        let route = route(self.face.id(), 0);
        let served = names.served();
        let outcome = self.cx.rib.update(|batch| served.iter().try_for_each(|it| batch.register(it.as_name(), route)));
        match outcome {
            Ok(()) => tracing::info!(network = %names.network(), name = %names.router(), "routing"),
            Err(error) => tracing::error!("routing cannot register its own names: {error}"),
        }
    }

    fn follow_config(&mut self) {
        self.configured = self.cx.configured.borrow().clone();
        self.discovery.set_enabled(self.settings.discover, &self.configured);
        self.scan_at = self.next_scan_from;
        self.follow_faces();
    }

    fn follow_faces(&mut self) {
        let listed = self.configured.iter().filter(|(_, is_neighbour)| **is_neighbour).map(|(id, _)| *id);
        let discovered = self.discovery.faces().filter(|id| !self.configured.contains_key(id));
        let faces: Vec<_> = listed.chain(discovered).filter_map(|id| self.cx.faces.get(id)).collect();
        self.tcp_hosts = faces.iter().filter_map(tcp_host).collect();
        let up: Vec<_> = faces.iter().filter(|face| face.up).map(|face| face.id).collect();
        self.router.lock().set_faces(self.now(), &up, |id| self.role(id) == FaceRole::Excluded);
    }

    fn handle_face_event(&mut self, FaceEvent { kind, face }: &FaceEvent) {
        // The face may be up again by now, but its neighbour may have missed anything.
        if matches!(kind, EventKind::Down | EventKind::Destroyed) {
            self.router.lock().remove_face(self.now(), face.id);
        }
        if face.link_type == LinkType::MultiAccess {
            self.discovery.hasten();
        } else if self.configured.contains_key(&face.id) || self.discovery.has(face.id) {
            self.follow_faces();
        }
    }

    fn role(&self, id: FaceId) -> FaceRole {
        let Some(face) = self.cx.faces.get(id).filter(|face| face.up) else { return FaceRole::Excluded };
        match self.configured.get(&id) {
            Some(true) => FaceRole::Configured,
            Some(false) => FaceRole::Excluded,
            None if self.discovery.has(id) => FaceRole::Configured,
            None if face.link_type != LinkType::PointToPoint && self.settings.discover => FaceRole::Discovery,
            None if face.link_type != LinkType::PointToPoint => FaceRole::Excluded,
            None if self.is_reverse(&face) => FaceRole::Reverse,
            None => FaceRole::Stranger,
        }
    }

    fn is_reverse(&self, face: &FaceStatus) -> bool {
        face.persistency == Persistency::OnDemand && tcp_host(face).is_some_and(|host| self.tcp_hosts.contains(&host))
    }

    fn handle_frames(&self, first: Vec<u8>) {
        let frames = std::iter::once(first).chain(std::iter::from_fn(|| self.face.try_recv()));
        let mut router = self.router.lock();
        for frame in frames.take(FRAMES_PER_TURN) {
            router.handle_frame(self.now(), &frame, &|id| self.role(id));
        }
    }

    fn handle_timers(&mut self) {
        let now = self.now();
        if self.scan_at <= now.time {
            self.scan(now);
        }
        if self.discovery.due() <= now.time {
            for (face, uri) in self.discovery.handle_timer(now.time, &self.configured) {
                self.router.lock().send_hello(now, face, &uri.to_string());
            }
        }
        self.router.lock().handle_timers(now);
    }

    fn scan(&mut self, now: Now) {
        let prefixes = local_prefixes::find(&self.cx, &self.settings.announce, &self.configured, self.face.id());
        if prefixes != self.announced {
            self.announced.clone_from(&prefixes);
            self.router.lock().set_prefixes(now, prefixes);
        }
        // However large the RIB, looking through it takes a tenth of the time at most.
        let end = self.cx.clock.now();
        self.next_scan_from = end + MIN_SCAN_GAP.max(10 * (end - now.time));
        self.scan_at = Time::MAX;
    }

    /// Routes and erasures come first, since the frames may depend on them.
    async fn flush(&mut self) {
        let events = self.router.lock().take_events();
        for event in events {
            self.handle_event(event).await;
        }
        self.install_routes();
        let frames = self.router.lock().take_frames();
        for frame in frames {
            self.face.send(frame).await;
        }
    }

    fn install_routes(&mut self) {
        let changes = self.router.lock().take_route_changes();
        if changes.is_empty() {
            return;
        }
        let mut refusal = None;
        self.cx.rib.update(|batch| {
            for RouteChange { prefix, old, new } in &changes {
                for hop in old.iter().filter(|hop| new.iter().all(|kept| kept.face != hop.face)) {
                    batch.unregister(prefix.as_name(), hop.face, ORIGIN);
                }
                for hop in new {
                    if let Err(error) = batch.register(prefix.as_name(), route(hop.face, hop.cost)) {
                        refusal = Some((prefix, error));
                    }
                }
            }
        });
        if let Some((prefix, error)) = refusal {
            self.warn(&format!("cannot add the route to {prefix}: {error}"));
        }
    }

    async fn handle_event(&mut self, event: Event) {
        match event {
            Event::NeighbourUp(face, router) => {
                tracing::info!(face = face.0, %router, "neighbour up");
                self.watch_liveness(face);
            }
            Event::NeighbourDown(face, router, why) => tracing::info!(face = face.0, %router, "neighbour down: {why}"),
            Event::Hello { face, router, uri } => {
                match self.discovery.handle_hello(self.cx.clock.now(), face, &router, &uri).await {
                    Ok(true) => self.follow_faces(),
                    Ok(false) => {}
                    Err(why) => self.warn(&format!("ignored {router}, discovered at {uri:?}: {why}")),
                }
            }
            Event::BadData(name) => drop(self.cx.control.erase_cached(name.as_name(), MAX_ERASED)),
            Event::Warning(text) => self.warn(&text),
            Event::NearLimit(text) => tracing::warn!("routing: {text}"),
        }
    }

    /// A face that the neighbour opened has no liveness checks of its own accord.
    fn watch_liveness(&self, id: FaceId) {
        if self.cx.faces.get(id).is_some_and(|face| face.persistency == Persistency::OnDemand && !face.is_local) {
            self.cx.faces.update(id, &FaceOptions { liveness: Some(true), ..FaceOptions::default() }).ok();
        }
    }

    /// Peers decide how often there is cause, so most are only counted.
    fn warn(&mut self, text: &str) {
        if self.log_limit.allows(WARNING_GAP) {
            tracing::warn!("routing: {text}");
        }
    }
}

/// It captures, as NLSR's routes do, or a cheap default route would be inherited and win.
fn route(face: FaceId, cost: u64) -> Route {
    Route { origin: ORIGIN, child_inherit: false, capture: true, ..Route::fixed(face, cost) }
}

fn tcp_host(face: &FaceStatus) -> Option<IpAddr> {
    match face.remote {
        FaceUri::Tcp(address) => Some(address.ip()),
        _ => None,
    }
}
