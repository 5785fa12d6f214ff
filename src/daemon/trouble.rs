//! What is wrong with a router now, in the sentences that `namefwd status` and the dashboard begin with.

use std::time::Duration;

use super::snapshot::{FaceSnapshot, Snapshot};
use crate::pipeline::DownReason;

const NEARLY_FULL: f64 = 0.9;
/// A peer that hears nothing sends a check each second, and one that is gone takes longer than this to be missed.
const STILL_HEARD_MS: u64 = 1300;

pub fn list(snapshot: &Snapshot) -> Vec<String> {
    let down = snapshot.face_list.iter().filter(|face| face.is_neighbour() && !face.up).map(face_is_down);
    let unopened =
        snapshot.unopened_faces.iter().map(|name| format!("face {name} cannot be opened yet; the log says why"));
    let reload = snapshot.reloads.error.iter();
    let reload = reload.map(|error| format!("the last reload failed, so the old config is in force: {error}"));
    let full = snapshot.tables.iter().filter(|(_, usage)| usage.size as f64 > NEARLY_FULL * usage.limit as f64);
    let full = full.map(|(name, usage)| format!("{name} is near its limit, with {} of {}", usage.size, usage.limit));
    let routing = snapshot.routing.iter().flat_map(|routing| routing.warnings.iter().cloned());
    down.chain(unopened)
        .chain(reload)
        .chain(full)
        .chain(routing)
        .chain(snapshot.trust_warnings.iter().cloned())
        .collect()
}

fn face_is_down(face: &FaceSnapshot) -> String {
    // A face that the config does not name is named by its URI.
    let name = face.name.as_ref().filter(|name| **name != face.remote).map(|name| format!(" ({name})"));
    let heard = match face.health.last_heard_ms {
        Some(..STILL_HEARD_MS) if face.health.down_reason.as_deref() == Some(DownReason::Silent.name()) => {
            "though it is heard: the link may work only towards this router".into()
        }
        Some(ms) => format!("last heard {} ago", humantime::format_duration(Duration::from_secs(ms / 1000))),
        None => "never heard".into(),
    };
    format!("face {}{} to {} is {}, {heard}", face.id, name.unwrap_or_default(), face.remote, face.health.state())
}
