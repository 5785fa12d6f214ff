//! `namefwd status`

use std::collections::BTreeMap;
use std::time::Duration;

use super::cache::Cache;
use super::router::{Form, Router, columns};
use super::{Error, Outcome};
use crate::daemon::snapshot::Snapshot;

/// Show the state of a running router
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    form: Form,
    #[command(flatten)]
    router: Router,
}

pub(super) fn run(args: Args) -> Outcome {
    let mut connection = args.router.connect()?;
    let version = connection.general_status()?.version;
    if !version.starts_with("namefwd") {
        return Err(Error::failed(format!(
            "this router is not namefwd (its version is {version:?}); use `nfdc status`"
        )));
    }
    let snapshot = serde_json::from_slice(&connection.dataset_bytes("status/snapshot")?);
    args.form
        .print(&snapshot.map_err(|error| Error::failed(format!("cannot read the router's status: {error}")))?, text)
}

fn text(now: &Snapshot) -> String {
    let packets = |interests, data, nacks| format!("{interests} Interests, {data} Data, {nacks} Nacks");
    let traffic = now.traffic;
    let rows = [
        ("version", now.version.clone()),
        ("uptime", humantime::format_duration(Duration::from_secs(now.uptime_seconds as u64)).to_string()),
        ("workers", now.workers.to_string()),
        ("faces", now.faces.to_string()),
        ("FIB entries", now.fib_entries.to_string()),
        ("PIT entries", now.pit_entries.to_string()),
        ("received", packets(traffic.in_interests, traffic.in_data, traffic.in_nacks)),
        ("sent", packets(traffic.out_interests, traffic.out_data, traffic.out_nacks)),
        ("satisfied", format!("{} Interests, {} not", now.satisfied_interests, now.unsatisfied_interests)),
        ("drops", nonzero(&now.drops)),
        ("probes", nonzero(&now.probe_events)),
        ("link events", nonzero(&now.link_events)),
        ("limit events", nonzero(&now.limit_events)),
    ];
    columns(rows.map(|(label, value)| [label.into(), value]).into_iter().chain(Cache::from(&now.cache).rows()))
}

fn nonzero(counts: &BTreeMap<String, u64>) -> String {
    let listed: Vec<_> =
        counts.iter().filter(|(_, count)| **count != 0).map(|(name, n)| format!("{n} {name}")).collect();
    if listed.is_empty() { "none".into() } else { listed.join(", ") }
}
