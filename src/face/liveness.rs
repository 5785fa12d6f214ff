//! Runs the [`Monitor`] of each face that has liveness, as a task of the control plane.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;

use crate::face::listener::Listeners;
use crate::face::status::Persistency;
use crate::face::system::FaceSystem;
use crate::face::table::SharedFace;
use crate::face::uri::FaceUri;
use crate::pipeline::{Evidence, Monitor, Time};

/// The kernel's retransmissions are over 2 s apart after an outage this long, so a new connection is then quicker.
const RECONNECT_AFTER: Duration = Duration::from_millis(1500);

/// Starts watching the face, or has its task see that it should stop. Call it after any change to its settings.
pub(super) fn follow_settings(system: &Arc<FaceSystem>, listeners: &Mutex<Listeners>, face: &Arc<SharedFace>) {
    if face.settings().liveness && !face.is_monitored.swap(true, Relaxed) {
        listeners.lock().watch_carriers();
        system.runtime.spawn(watch(system.clone(), face.clone()));
    } else {
        face.link_changed.notify_one();
    }
}

async fn watch(system: Arc<FaceSystem>, face: Arc<SharedFace>) {
    loop {
        let settings = face.settings();
        if settings.closed || !settings.liveness {
            face.is_monitored.store(false, Relaxed);
            return;
        }
        if settings.up {
            monitor_link(&system, &face).await;
            system.table.set_failure(&face, None);
        } else {
            face.link_changed.notified().await;
        }
    }
}

/// Returns when the face has lost its link or its liveness, or has closed.
async fn monitor_link(system: &FaceSystem, face: &SharedFace) {
    let table = &system.table;
    let Some(start) = evidence(system, face) else { return };
    let mut monitor = Monitor::new(start);
    let mut down_since = None;
    // Polls count as being on time, or a timer's slight delay would push each check to the poll after its own.
    let mut due = Time::MAX;
    loop {
        let settings = face.settings();
        let is_watched = settings.up && settings.liveness && !settings.closed;
        let Some(evidence) = evidence(system, face).filter(|_| is_watched) else { return };
        let now = table.clock.now();
        let now = if due <= now && now < due + Duration::from_millis(50) { due } else { now };
        let verdict = monitor.poll(now, evidence);
        table.set_failure(face, verdict.down);
        down_since = verdict.down.and(down_since.or(Some(now)));
        if verdict.allow_trial {
            table.control.allow_trial(face.id);
        }
        if verdict.send_check {
            if down_since.is_some_and(|since| since + RECONNECT_AFTER <= now) && is_stuck(face) {
                face.transport.disconnect();
            } else {
                system.workers.send_check(face.id);
            }
        }
        due = verdict.next_poll;
        tokio::time::timeout(due - table.clock.now(), face.link_changed.notified()).await.ok();
    }
}

fn evidence(system: &FaceSystem, face: &SharedFace) -> Option<Evidence> {
    Some(Evidence {
        send_errors: face.send_errors(),
        lacks_carrier: face.settings().lacks_carrier,
        ..system.table.control.evidence(face.id)?
    })
}

/// Whether it is a TCP face that would be dialled again, and the peer's kernel has not acknowledged what it was sent.
fn is_stuck(face: &SharedFace) -> bool {
    matches!(face.remote, FaceUri::Tcp(_))
        && face.settings().persistency == Persistency::Permanent
        && face.transport.backlog(0, face.peer) > 0
}
