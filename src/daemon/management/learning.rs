//! The RIB's side of the `self-learning` strategy: routes from the announcements that arrive with Data.
//!
//! Workers only queue what they learn. When the queue is full it is dropped, and the next flood teaches it again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::Server;
use super::waiting::Waiting;
use crate::daemon::rib::{Announcements, Rib, Route};
use crate::pipeline::{Control, FaceId};
use crate::security::Verdict;
use crate::strategy::RibClient;
use crate::sys::wall_clock;
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::control::{Announcement, origin};
use crate::wire::{Name, NameBuf};

const QUEUE: usize = 256;
const MAX_LIFETIME: Duration = Duration::from_secs(600);

pub(super) enum LearnedRoute {
    Announced(FaceId, Vec<u8>),
    Withdrawn(FaceId, NameBuf),
}

struct RibHandle {
    announcements: Announcements,
    learned_routes: mpsc::Sender<LearnedRoute>,
    limit_events: Arc<LimitEvents>,
}

/// Lets the strategy reach the RIB, and gives the queue of what it learns.
pub(super) fn connect(control: &Control, rib: &Rib) -> mpsc::Receiver<LearnedRoute> {
    let (learned_routes, receiver) = mpsc::channel(QUEUE);
    let handle = Arc::new(RibHandle {
        announcements: rib.announcements(),
        learned_routes,
        limit_events: control.limit_events().clone(),
    });
    control.update(|tables| tables.rib_client = Some(handle));
    receiver
}

impl RibHandle {
    fn queue(&self, learned: impl FnOnce() -> LearnedRoute) {
        match self.learned_routes.try_reserve() {
            Ok(room) => room.send(learned()),
            Err(_) => self.limit_events.count(LimitEvent::LessonDropped),
        }
    }
}

impl RibClient for RibHandle {
    fn announcement(&self, prefix: Name<'_>) -> Option<Vec<u8>> {
        self.announcements.get(prefix)
    }

    fn learn(&self, face: FaceId, announcement: &[u8]) {
        self.queue(|| LearnedRoute::Announced(face, announcement.to_vec()));
    }

    fn forget(&self, prefix: Name<'_>, face: FaceId) {
        self.queue(|| LearnedRoute::Withdrawn(face, prefix.to_buf()));
    }
}

impl Server {
    pub(super) fn handle_learned_route(&mut self, learned: LearnedRoute) {
        let (face, wire) = match learned {
            LearnedRoute::Announced(face, wire) => (face, wire),
            LearnedRoute::Withdrawn(face, prefix) => {
                self.rib.update(|batch| batch.unregister(prefix.as_name(), face, origin::ANNOUNCEMENT));
                return;
            }
        };
        let Ok(announcement) = Announcement::parse(&wire) else { return };
        if let Some(verdict) = self.check_announcement(&announcement, face, || Waiting::Learned(wire.clone(), face)) {
            self.learn(face, &announcement, verdict);
        }
    }

    pub(super) fn learn(&mut self, face: FaceId, announcement: &Announcement<'_>, verdict: Verdict) {
        if let Err(refusal) = verdict {
            self.counters.lock().unauthorized += 1;
            self.warn(format_args!("refused the announcement of {}: {refusal}", announcement.prefix));
            return;
        }
        let lifetime = Duration::from_millis(announcement.lifetime_ms(wall_clock::unix_ms())).min(MAX_LIFETIME);
        let route = Route::announced(face, Some(Instant::now() + lifetime));
        if let Err(error) = self.rib.update(|batch| batch.learn(announcement, route)) {
            self.warn(format_args!("did not learn the route to {}: {error}", announcement.prefix));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::{Forwarder, Settings};

    #[test]
    fn routes_that_find_the_queue_full_are_counted() {
        let control = Forwarder::new(Settings::default()).control();
        let learned_routes = connect(&control, &Rib::new(control.clone()));
        let handle = control.tables().rib_client.clone().unwrap();
        (0..=QUEUE).for_each(|_| handle.learn(FaceId(300), b""));
        handle.forget(Name::ROOT, FaceId(300));
        assert_eq!((learned_routes.len(), control.limit_events().total(LimitEvent::LessonDropped)), (QUEUE, 2));
    }
}
