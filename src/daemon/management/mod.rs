//! NFD's management protocol, served as an application on face 1.
//!
//! One task takes each face's commands in the order they come, and answers each once it has taken effect. The same task
//! expires routes, publishes face events and readvertises to NLSR.

mod cache;
mod dispatch;
mod events;
mod faces;
mod learning;
mod readvertise;
mod routes;
mod segments;
mod status;
mod strategies;
mod verbs;
mod waiting;

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::task::JoinSet;

use super::auth::{Authorization, Authorizer};
use super::observer::Observer;
use super::rib::Rib;
use crate::face::{AppFace, EventKind, FaceEvent, Faces};
use crate::pipeline::{Control, FaceId, NextHop};
use crate::security::SigningKey;
use crate::sys::log_limit::LogLimit;
use crate::sys::wall_clock;
use crate::wire::Name;
use crate::wire::control::LOCALHOST_NFD;

const LOCALHOP_RIB: Name<'static> = Name::trusted(b"\x08\x08localhop\x08\x03nfd\x08\x03rib");
/// Replies, datasets and events all stay fresh this long.
const FRESHNESS_MS: u64 = 1000;
/// A few milliseconds of work.
const COMMANDS_PER_SNAPSHOT: usize = 256;

/// What the config decides about management. All of it can change while the router runs.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub authorization: Authorization,
    /// Signs replies, datasets and events, which otherwise have a digest.
    pub key: Option<SigningKey>,
    /// Tell NLSR of the routes that remote clients register.
    pub readvertise_nlsr: bool,
    pub max_routes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { authorization: Authorization::default(), key: None, readvertise_nlsr: false, max_routes: 4_000_000 }
    }
}

/// Commands since the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub commands: u64,
    /// Malformed, or impossible to carry out.
    pub refused: u64,
    pub unauthorized: u64,
}

/// A handle on the running management.
#[derive(Clone)]
pub struct Management {
    rib: Rib,
    settings: watch::Sender<Settings>,
    counters: Arc<Mutex<Counters>>,
}

/// Starts management on the current tokio runtime. It runs until the last handle is dropped.
pub fn start(
    control: Control,
    faces: Faces,
    internal: AppFace,
    observer: Arc<Observer>,
    settings: Settings,
) -> Management {
    let (sender, receiver) = watch::channel(settings.clone());
    let handle = Management { rib: Rib::new(control.clone()), settings: sender, counters: Arc::default() };
    handle.reconfigure(settings.clone());
    faces.set_info(internal.id(), |info| info.skips_disk = true);
    let face_events = faces.events();
    let learned_routes = learning::connect(&control, &handle.rib);
    let limit_events = control.limit_events().clone();
    let authorizer = Authorizer::new(&control, &settings.authorization, wall_clock::unix_ms());
    let mut server = Server {
        control,
        faces,
        observer,
        rib: handle.rib.clone(),
        settings,
        counters: handle.counters.clone(),
        started_unix_ms: wall_clock::unix_ms(),
        authorizer,
        review_anchors_at: Instant::now(),
        log_limit: LogLimit::default(),
        datasets: segments::DatasetStore::new(limit_events.clone()),
        events: events::Stream::new(limit_events),
        nlsr: readvertise::Readvertiser::default(),
        connecting: JoinSet::new(),
        erasing: JoinSet::new(),
        outbox: Vec::new(),
    };
    server.review_anchors(false);
    tokio::spawn(server.run(internal, face_events, learned_routes, receiver));
    handle
}

impl Management {
    pub fn rib(&self) -> &Rib {
        &self.rib
    }

    /// The next command is judged by `settings`.
    pub fn reconfigure(&self, settings: Settings) {
        self.rib.set_limit(settings.max_routes);
        self.rib.pin(LOCALHOST_NFD, Some(NextHop { face: FaceId::MANAGEMENT, cost: 0 }));
        let is_served = settings.authorization.localhop.is_some();
        self.rib.pin(LOCALHOP_RIB, is_served.then_some(NextHop { face: FaceId::MANAGEMENT, cost: 0 }));
        self.settings.send_replace(settings);
    }

    pub fn counters(&self) -> Counters {
        *self.counters.lock()
    }
}

struct Server {
    control: Control,
    faces: Faces,
    observer: Arc<Observer>,
    rib: Rib,
    settings: Settings,
    counters: Arc<Mutex<Counters>>,
    started_unix_ms: u64,
    authorizer: Authorizer<waiting::Waiting>,
    review_anchors_at: Instant,
    log_limit: LogLimit,
    datasets: segments::DatasetStore,
    events: events::Stream,
    nlsr: readvertise::Readvertiser,
    /// The `faces/create` commands that are under way.
    connecting: JoinSet<(dispatch::ReplyTo, crate::wire::control::ControlResponse)>,
    /// The `cs/erase` commands that wait for the disk.
    erasing: JoinSet<(dispatch::ReplyTo, crate::wire::control::ControlResponse)>,
    /// Frames for face 1.
    outbox: Vec<Vec<u8>>,
}

impl Server {
    async fn run(
        mut self,
        internal: AppFace,
        mut face_events: broadcast::Receiver<FaceEvent>,
        mut learned_routes: mpsc::Receiver<learning::LearnedRoute>,
        mut settings: watch::Receiver<Settings>,
    ) {
        let rib = self.rib.clone();
        loop {
            let wake_at = self.handle_timers(Instant::now());
            for frame in self.outbox.drain(..) {
                internal.send(waiting::signed(frame, self.settings.key.as_ref())).await;
            }
            // In this order a command sees every change that came before it.
            tokio::select! {
                biased;
                changed = settings.changed() => match changed {
                    Ok(()) => self.reconfigure(settings.borrow_and_update().clone()),
                    Err(_) => return,
                },
                event = face_events.recv() => match event {
                    Ok(event) => self.handle_face_event(&event),
                    Err(RecvError::Lagged(_)) => self.rib.remove_lost_faces(),
                    Err(RecvError::Closed) => return,
                },
                Some(Ok((reply_to, response))) = self.connecting.join_next() => self.respond(&reply_to, &response),
                Some(Ok((reply_to, response))) = self.erasing.join_next() => {
                    self.datasets.forget_recent();
                    self.respond(&reply_to, &response);
                }
                frame = internal.recv() => {
                    let Some(frame) = frame else { return };
                    self.handle_frames(&frame, || internal.try_recv());
                    // Learned routes get their turn too, or a flood of commands would starve them.
                    if let Ok(learned) = learned_routes.try_recv() {
                        self.handle_learned_route(learned);
                    }
                }
                Some(learned) = learned_routes.recv() => self.handle_learned_route(learned),
                () = rib.changed() => {}
                () = tokio::time::sleep_until(wake_at.into()) => {}
            }
        }
    }

    fn reconfigure(&mut self, settings: Settings) {
        self.authorizer.validators.configure(settings.authorization.trusts(), wall_clock::unix_ms());
        self.settings = settings;
        self.review_anchors(false);
    }

    /// Handles a frame, and those that wait behind it for as long as they only stage routes. Nothing is answered before
    /// the FIB has followed.
    fn handle_frames(&mut self, first: &[u8], mut next: impl FnMut() -> Option<Vec<u8>>) {
        self.handle_frame(first);
        for _ in 1..COMMANDS_PER_SNAPSHOT {
            if !self.rib.has_staged() {
                break;
            }
            let Some(frame) = next() else { break };
            self.handle_frame(&frame);
        }
        self.rib.settle();
    }

    /// Does what is due, and says when to call again.
    fn handle_timers(&mut self, now: Instant) -> Instant {
        let trust_due = self.handle_trust_timers(now);
        let routes_due = self.rib.expire(now);
        self.outbox.extend(self.nlsr.poll(&self.rib, self.settings.readvertise_nlsr, now));
        let due = [routes_due, self.datasets.expire(now), self.nlsr.due()];
        due.into_iter().flatten().fold(trust_due, Instant::min)
    }

    fn handle_face_event(&mut self, event: &FaceEvent) {
        if event.kind == EventKind::Destroyed {
            self.rib.remove_face(event.face.id);
        }
        self.outbox.extend(self.events.publish(&faces::event(event), Instant::now()));
    }
}
