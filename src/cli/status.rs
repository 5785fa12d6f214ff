//! `namefwd status`

use std::collections::BTreeMap;
use std::time::Duration;

use super::cache::Cache;
use super::router::{OutputFormat, Router, columns, face_label, health_cells, table};
use super::{Error, Outcome};
use crate::daemon::snapshot::Snapshot;

/// Show the state of a running router
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

pub(super) fn run(args: Args) -> Outcome {
    args.format.print(&snapshot(&args.router, "nfdc status")?, text)
}

/// `instead` is the command to suggest if the router is not namefwd.
pub(super) fn snapshot(router: &Router, instead: &str) -> Outcome<Snapshot> {
    let mut connection = router.connect_to_namefwd(instead)?;
    let json = connection.dataset_bytes("status/snapshot")?;
    serde_json::from_slice(&json).map_err(|error| Error::failed(format!("cannot read the router's status: {error}")))
}

fn text(snapshot: &Snapshot) -> String {
    let trouble = columns(snapshot.trouble.iter().map(|sentence| [format!("TROUBLE: {sentence}")]));
    let parts = [trouble, totals(snapshot), neighbours(snapshot)];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

fn neighbours(snapshot: &Snapshot) -> String {
    let mut faces: Vec<_> = snapshot.face_list.iter().filter(|face| face.is_neighbour()).collect();
    if faces.is_empty() {
        return String::new();
    }
    faces.sort_by_key(|face| face.up);
    let rows = faces.iter().map(|face| {
        let [state, heard, rtt, timeouts, errors] = health_cells(Some(&face.health));
        [face_label(face.id.into(), face.name.as_deref()), face.remote.clone(), state, heard, rtt, timeouts, errors]
    });
    table(["NEIGHBOUR", "REMOTE", "STATE", "HEARD", "RTT", "TIMEOUTS", "ERRORS"], rows)
}

fn totals(snapshot: &Snapshot) -> String {
    let packets = |interests, data, nacks| format!("{interests} Interests, {data} Data, {nacks} Nacks");
    let traffic = snapshot.traffic;
    let rows = [
        ("name", snapshot.name.to_string()),
        ("version", snapshot.version.clone()),
        ("uptime", humantime::format_duration(Duration::from_secs(snapshot.uptime_seconds as u64)).to_string()),
        ("workers", snapshot.workers.to_string()),
        ("faces", snapshot.faces.to_string()),
        ("FIB entries", snapshot.fib_entries.to_string()),
        ("PIT entries", snapshot.pit_entries.to_string()),
        ("received", packets(traffic.in_interests, traffic.in_data, traffic.in_nacks)),
        ("sent", packets(traffic.out_interests, traffic.out_data, traffic.out_nacks)),
        ("satisfied", format!("{} Interests, {} not", snapshot.satisfied_interests, snapshot.unsatisfied_interests)),
        ("drops", nonzero(&snapshot.drops)),
        ("probes", nonzero(&snapshot.probe_events)),
        ("link events", nonzero(&snapshot.link_events)),
        ("limit events", nonzero(&snapshot.limit_events)),
    ];
    columns(rows.map(|(label, value)| [label.into(), value]).into_iter().chain(Cache::from(snapshot).rows()))
}

pub(super) fn nonzero(counts: &BTreeMap<String, u64>) -> String {
    let listed: Vec<_> =
        counts.iter().filter(|(_, count)| **count != 0).map(|(name, n)| format!("{n} {name}")).collect();
    if listed.is_empty() { "none".into() } else { listed.join(", ") }
}
