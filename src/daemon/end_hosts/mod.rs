//! What joins an end host to a hub, from both sides. NFD has a program or a module for each part.
//!
//! | Module | Runs on | Does |
//! |---|---|---|
//! | `discovery` | both | Finds a hub on the LAN and routes to it; answers those that ask |
//! | `propagation` | the host | Registers the prefixes of its producers with the hub |
//! | `autoreg` | the hub | Gives routes to the faces that hosts open |
//!
//! Each is a task of the control plane. One that is off has no task and no face.

mod autoreg;
mod discovery;
mod propagation;

use tokio::task::AbortHandle;

use super::rib::Rib;
use crate::face::Faces;
use crate::pipeline::{Control, FaceId};
use crate::wire::Headers;
pub use autoreg::Rule as AutoregRule;
pub use propagation::{Keys, Settings as Propagation};

/// The origin of `ndn-autoconfig`'s routes.
const AUTOCONF: u16 = 66;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub discovers_hub: bool,
    /// The face URI that this router gives to hosts that look for a hub.
    pub hub_uri: Option<String>,
    pub propagation: Option<Propagation>,
    pub autoreg: Vec<AutoregRule>,
}

/// The parts of the router that these tasks use.
#[derive(Clone)]
struct Context {
    control: Control,
    faces: Faces,
    rib: Rib,
}

pub struct EndHosts {
    cx: Context,
    settings: Settings,
    hub_search: Option<Task>,
    hub_answers: Option<Task>,
    propagation: Option<propagation::Handle>,
    autoreg: Option<autoreg::Autoreg>,
}

impl EndHosts {
    pub fn new(control: Control, faces: Faces, rib: Rib) -> Self {
        let (cx, settings) = (Context { control, faces, rib }, Settings::default());
        Self { cx, settings, hub_search: None, hub_answers: None, propagation: None, autoreg: None }
    }

    /// A part whose settings are unchanged keeps its faces and routes.
    pub fn apply(&mut self, new: Settings) {
        let old = std::mem::replace(&mut self.settings, new.clone());
        if new.discovers_hub != old.discovers_hub {
            self.hub_search = new.discovers_hub.then(|| Task::spawn(discovery::stay_connected(self.cx.clone())));
        }
        if new.hub_uri != old.hub_uri {
            self.hub_answers = new.hub_uri.map(|uri| Task::spawn(discovery::answer(self.cx.clone(), uri)));
        }
        if new.autoreg != old.autoreg {
            // The old routes go first, since the new ones may be the same.
            self.autoreg = None;
            self.autoreg = (!new.autoreg.is_empty()).then(|| autoreg::Autoreg::start(&self.cx, new.autoreg));
        }
        // Once started, this task stays: it has to withdraw what it registered.
        if new.propagation.is_some() || self.propagation.is_some() {
            self.propagation.get_or_insert_with(|| propagation::Handle::start(&self.cx)).configure(new.propagation);
        }
    }
}

/// Ends when it is dropped.
struct Task(AbortHandle);

impl Task {
    fn spawn(task: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(task).abort_handle())
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// A frame that has the forwarder send `interest` on this face, whatever the routes say.
fn frame_for(face: FaceId, interest: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    Headers { next_hop_face: Some(face.0.into()), ..Headers::NONE }.encode(interest, &mut frame);
    frame
}
