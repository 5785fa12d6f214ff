//! Routes to the faces that other hosts open, as `nfd-autoreg` gives them.

use std::sync::Arc;

use tokio::sync::broadcast::error::{RecvError, TryRecvError};

use super::{Context, Task};
use crate::daemon::rib::Route;
use crate::face::{AddressFilter, EventKind, FaceStatus, FaceUri, Persistency};
use crate::wire::NameBuf;

const ORIGIN: u16 = 64;

/// One prefix, and the non-local unicast UDP and TCP faces that get a route for it.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub prefix: NameBuf,
    pub cost: u64,
    pub peers: AddressFilter,
    /// Also the faces that the operator made, and not only on-demand ones.
    pub all_faces: bool,
}

impl Rule {
    fn covers(&self, face: &FaceStatus) -> bool {
        let (FaceUri::Udp(peer) | FaceUri::Tcp(peer)) = &face.remote else { return false };
        let is_wanted_kind = self.all_faces || face.persistency == Persistency::OnDemand;
        is_wanted_kind && !face.is_local && !peer.ip().is_multicast() && self.peers.permits(peer.ip())
    }
}

/// Dropping it removes its routes.
pub struct Autoreg {
    cx: Context,
    rules: Arc<[Rule]>,
    _task: Task,
}

impl Autoreg {
    pub fn start(cx: &Context, rules: Vec<Rule>) -> Self {
        let (cx, rules) = (cx.clone(), Arc::<[Rule]>::from(rules));
        let mut events = cx.faces.events();
        register(&cx, &rules, &cx.faces.list());
        let (task_cx, task_rules) = (cx.clone(), rules.clone());
        let task = Task::spawn(async move {
            loop {
                let mut next = events.recv().await.map_err(|error| match error {
                    RecvError::Lagged(count) => TryRecvError::Lagged(count),
                    RecvError::Closed => TryRecvError::Closed,
                });
                // Faces that come together share one change of the FIB.
                let mut faces = Vec::new();
                loop {
                    match next {
                        Ok(event) if event.kind == EventKind::Created => faces.push(event.face),
                        Ok(_) => {}
                        Err(TryRecvError::Lagged(_)) => faces = task_cx.faces.list(),
                        Err(TryRecvError::Empty) => break,
                        Err(TryRecvError::Closed) => return,
                    }
                    next = events.try_recv();
                }
                register(&task_cx, &task_rules, &faces);
            }
        });
        Self { cx, rules, _task: task }
    }
}

fn register(cx: &Context, rules: &[Rule], faces: &[FaceStatus]) {
    if faces.is_empty() {
        return;
    }
    cx.rib.update(|batch| {
        for rule in rules {
            for face in faces.iter().filter(|face| rule.covers(face)) {
                // The face may have closed already, and the RIB counts what its limit refuses.
                batch
                    .register(rule.prefix.as_name(), Route { origin: ORIGIN, ..Route::fixed(face.id, rule.cost) })
                    .ok();
            }
        }
    });
}

impl Drop for Autoreg {
    fn drop(&mut self) {
        let faces = self.cx.faces.list();
        self.cx.rib.update(|batch| {
            for rule in self.rules.iter() {
                for face in &faces {
                    batch.unregister(rule.prefix.as_name(), face.id, ORIGIN);
                }
            }
        });
    }
}
