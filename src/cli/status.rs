//! `namefwd status`

use std::time::Duration;

use super::Outcome;
use super::cache::Cache;
use super::router::{Form, Router, columns};
use crate::wire::control::FaceStatus;

/// Show the state of a running router
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    form: Form,
    #[command(flatten)]
    router: Router,
}

#[derive(serde::Serialize)]
struct Status {
    version: String,
    uptime_seconds: u64,
    faces: usize,
    fib_entries: u64,
    pit_entries: u64,
    in_interests: u64,
    in_data: u64,
    in_nacks: u64,
    out_interests: u64,
    out_data: u64,
    out_nacks: u64,
    satisfied_interests: u64,
    unsatisfied_interests: u64,
    cache: Cache,
}

pub(super) fn run(args: Args) -> Outcome {
    let mut connection = args.router.connect()?;
    let general = connection.general_status()?;
    let status = Status {
        version: general.version,
        uptime_seconds: general.now_unix_ms.saturating_sub(general.start_unix_ms) / 1000,
        faces: connection.dataset::<FaceStatus>("faces/list")?.len(),
        fib_entries: general.fib_entries,
        pit_entries: general.pit_entries,
        in_interests: general.in_interests,
        in_data: general.in_data,
        in_nacks: general.in_nacks,
        out_interests: general.out_interests,
        out_data: general.out_data,
        out_nacks: general.out_nacks,
        satisfied_interests: general.satisfied_interests,
        unsatisfied_interests: general.unsatisfied_interests,
        cache: Cache::read(&mut connection)?,
    };
    args.form.print(&status, Status::text)
}

impl Status {
    fn text(&self) -> String {
        let packets = |interests, data, nacks| format!("{interests} Interests, {data} Data, {nacks} Nacks");
        let rows = [
            ("version", self.version.clone()),
            ("uptime", humantime::format_duration(Duration::from_secs(self.uptime_seconds)).to_string()),
            ("faces", self.faces.to_string()),
            ("FIB entries", self.fib_entries.to_string()),
            ("PIT entries", self.pit_entries.to_string()),
            ("received", packets(self.in_interests, self.in_data, self.in_nacks)),
            ("sent", packets(self.out_interests, self.out_data, self.out_nacks)),
            ("satisfied", format!("{} Interests, {} not", self.satisfied_interests, self.unsatisfied_interests)),
        ];
        columns(rows.map(|(label, value)| [label.into(), value]).into_iter().chain(self.cache.rows()))
    }
}
