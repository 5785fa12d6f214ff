//! Built-in routing: runs [`crate::routing`] on an in-process face, and joins it to the faces and the RIB.

mod discovery;
mod local_prefixes;
mod session;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::rib::Rib;
use crate::face::{Clock, Faces};
use crate::pipeline::{Control, FaceId};
use crate::routing::{self, Credentials, Names, Status};
use crate::wire::NameBuf;
use session::Session;

/// The origin of NLSR's routes, which ndnd uses too.
const ORIGIN: u16 = 128;

/// The faces of the config that are open, each with whether it leads to a neighbour.
pub type ConfiguredFaces = BTreeMap<FaceId, bool>;

/// `[routing]`
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub names: Names,
    /// `None` for `trust = "none"`.
    pub credentials: Option<Credentials>,
    /// Local prefixes are announced if they lie under one of these.
    pub announce: Vec<NameBuf>,
    pub discover: bool,
}

/// Lets any thread read the state of routing.
#[derive(Clone, Default)]
pub struct View(Arc<Mutex<Weak<Mutex<routing::Router>>>>);

impl View {
    /// `None` while routing is off. `face_name` says what to call a face.
    pub fn status(&self, face_name: impl Fn(FaceId) -> Option<String>) -> Option<Status> {
        let router = self.0.lock().upgrade()?;
        let mut status = router.lock().status();
        for neighbour in &mut status.neighbours {
            neighbour.face_name = face_name(FaceId(neighbour.face));
        }
        Some(status)
    }
}

/// The parts of the daemon that routing works with.
#[derive(Clone)]
pub struct Context {
    pub control: Control,
    pub faces: Faces,
    pub rib: Rib,
    pub clock: Clock,
    pub configured: watch::Receiver<ConfiguredFaces>,
    pub view: View,
}

/// A handle on routing, which is off until it is given settings. Dropping it ends the task.
pub struct Routing(watch::Sender<Option<Settings>>);

impl Routing {
    /// Call it inside the control plane's runtime.
    pub fn start(context: Context) -> Self {
        let (sender, receiver) = watch::channel(None);
        tokio::spawn(run(context, receiver));
        Self(sender)
    }

    /// Routes stay in force unless the names or the anchors change.
    pub fn reconfigure(&self, settings: Option<Settings>) {
        self.0.send_replace(settings);
    }
}

async fn run(context: Context, mut settings: watch::Receiver<Option<Settings>>) {
    let mut last_boot = 0;
    loop {
        let Ok(Some(first)) = settings.wait_for(Option::is_some).await.map(|it| it.clone()) else { return };
        let mut session = Session::new(context.clone(), first, last_boot);
        let should_restart = session.run(&mut settings).await;
        last_boot = session.stop();
        if !should_restart {
            return;
        }
    }
}
