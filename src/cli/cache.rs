//! `namefwd cache`

use bytesize::ByteSize;
use clap::builder::BoolishValueParser;

use super::router::{OutputFormat, Router, columns};
use super::{Error, Outcome, listing};
use crate::client::Connection;
use crate::daemon::config::memory_warning;
use crate::daemon::snapshot::Snapshot;
use crate::disk;
use crate::pipeline::Capacity;
use crate::policy::{AdmissionSpec, ReplacementSpec};
use crate::wire::NameBuf;
use crate::wire::control::{ControlParameters, CsInfo, flag};

/// More than can wait to be written to a disk.
const UNWRITTEN_PACKETS: u64 = 1 << 21;

/// Show, list, change and erase the cache of a running router
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show its settings and counters (the default)
    #[command(alias = "info")]
    Show,
    /// List what it holds
    List(listing::CacheArgs),
    /// Change its settings; what it holds stays, as far as it fits
    #[command(alias = "config", arg_required_else_help = true)]
    Set(Changes),
    /// Erase the packets under a prefix
    Erase {
        /// The prefix; / is everything
        prefix: NameBuf,
        /// Stop after this many
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
        count: Option<u64>,
    },
}

#[derive(clap::Args)]
struct Changes {
    /// A number of packets, or a size such as "256 MiB"
    #[arg(long)]
    capacity: Option<Capacity>,
    /// What to keep, such as lcd or "coa * fix(p=0.01)"; `namefwd policies` lists them
    #[arg(long, value_name = "POLICY")]
    admission: Option<AdmissionSpec>,
    /// What to evict, such as lru
    #[arg(long, value_name = "POLICY")]
    replacement: Option<ReplacementSpec>,
    /// Whether to take in anything
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    admit: Option<bool>,
    /// Whether to answer Interests
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    serve: Option<bool>,
}

/// The optional fields are those that only namefwd reports.
#[derive(serde::Serialize)]
pub(super) struct Cache {
    capacity_packets: Option<u64>,
    capacity_bytes: Option<u64>,
    admission: Option<String>,
    replacement: Option<String>,
    admit: bool,
    serve: bool,
    entries: u64,
    bytes: Option<u64>,
    hits: u64,
    misses: u64,
    disk: Option<disk::Status>,
}

#[derive(serde::Serialize)]
struct Erased {
    prefix: NameBuf,
    erased: u64,
}

pub(super) fn run(args: Args) -> Outcome {
    let connection = &mut args.router.connect()?;
    match args.action.unwrap_or(Action::Show) {
        Action::Show => {}
        Action::List(list) => return listing::cache(list, args.format, &args.router),
        Action::Set(changes) => set(connection, &changes)?,
        Action::Erase { prefix, count } => {
            let erased = Erased { erased: erase(connection, &prefix, count.unwrap_or(u64::MAX))?, prefix };
            return args
                .format
                .print(&erased, |Erased { prefix, erased }| format!("packets erased under {prefix}: {erased}"));
        }
    }
    args.format.print(&Cache::read(connection)?, |cache| columns(cache.rows()))
}

fn set(connection: &mut Connection, changes: &Changes) -> Outcome {
    let mut parameters = ControlParameters {
        admission: changes.admission.as_ref().map(ToString::to_string),
        replacement: changes.replacement.as_ref().map(ToString::to_string),
        ..ControlParameters::default()
    };
    match changes.capacity {
        Some(Capacity::Packets(packets)) => parameters.capacity = Some(packets),
        Some(Capacity::Bytes(bytes)) => parameters.capacity_bytes = Some(bytes),
        None => {}
    }
    // NFD would skip these fields, and report success.
    let needs_namefwd = ControlParameters { capacity: None, ..parameters.clone() } != ControlParameters::default();
    if needs_namefwd && Cache::read(connection)?.admission.is_none() {
        return Err(Error::failed("this router is not namefwd, and takes neither policies nor a capacity in bytes"));
    }
    parameters.set_flag(flag::ADMIT, changes.admit);
    parameters.set_flag(flag::SERVE, changes.serve);
    connection.command("cs/config", &parameters)?;
    // Management is local, so this host's memory is the router's.
    if let Some(warning) = changes.capacity.and_then(memory_warning) {
        note!("warning: {warning}");
    }
    Ok(())
}

/// A router erases a few hundred packets for each command. This stops at the number that the cache held at first, so
/// that it ends however fast new packets come.
fn erase(connection: &mut Connection, prefix: &NameBuf, limit: u64) -> Outcome<u64> {
    let held = Cache::read(connection)?;
    // A disk's count lacks what it has not loaded or written yet.
    let on_disk = held.disk.map_or(0, |disk| if disk.loading { u64::MAX } else { disk.entries + UNWRITTEN_PACKETS });
    let limit = limit.min(held.entries.saturating_add(on_disk).max(1));
    let mut erased = 0;
    loop {
        let parameters =
            ControlParameters { count: Some(limit - erased), ..ControlParameters::named(prefix.as_name()) };
        let reply = connection.command("cs/erase", &parameters)?;
        erased += reply.count.unwrap_or(0);
        // A reply has a capacity only if there is more to erase.
        if reply.capacity.is_none() || erased >= limit {
            return Ok(erased);
        }
    }
}

impl From<&Snapshot> for Cache {
    fn from(Snapshot { cache, disk, .. }: &Snapshot) -> Self {
        Self {
            capacity_packets: cache.capacity_packets,
            capacity_bytes: cache.capacity_bytes,
            admission: Some(cache.admission.clone()),
            replacement: Some(cache.replacement.clone()),
            admit: cache.admit,
            serve: cache.serve,
            entries: cache.entries,
            bytes: Some(cache.bytes),
            hits: cache.hits,
            misses: cache.misses,
            disk: disk.clone(),
        }
    }
}

impl Cache {
    pub fn read(connection: &mut Connection) -> Outcome<Self> {
        let info =
            connection.dataset::<CsInfo>("cs/info")?.pop().ok_or(Error::failed("the router reports no cache"))?;
        // Only namefwd reports an admission policy, and has this dataset.
        let snapshot = info.admission.is_some().then(|| connection.dataset_bytes("status/snapshot")).transpose()?;
        Ok(Self {
            disk: snapshot.and_then(|json| serde_json::from_slice::<Snapshot>(&json).ok()?.disk),
            capacity_packets: info.capacity_bytes.is_none().then_some(info.capacity),
            capacity_bytes: info.capacity_bytes,
            admission: info.admission,
            replacement: info.replacement,
            admit: info.flags & flag::ADMIT != 0,
            serve: info.flags & flag::SERVE != 0,
            entries: info.entries,
            bytes: info.bytes,
            hits: info.hits,
            misses: info.misses,
        })
    }

    pub fn rows(&self) -> impl Iterator<Item = [String; 2]> {
        let size = |bytes| ByteSize(bytes).to_string();
        let packets = self.capacity_packets.map(|packets| format!("{packets} packets"));
        let memory = self.bytes.map(|bytes| format!(", {}", size(bytes))).unwrap_or_default();
        let lookups = self.hits.saturating_add(self.misses);
        let percent = 100.0 * self.hits as f64 / lookups.max(1) as f64;
        let rows = [
            ("capacity", packets.or(self.capacity_bytes.map(size))),
            ("cached", Some(format!("{} packets{memory}", self.entries))),
            ("admission", self.admission.clone()),
            ("replacement", self.replacement.clone()),
            ("admit", (!self.admit).then(|| "off".into())),
            ("serve", (!self.serve).then(|| "off".into())),
            ("hits", Some(format!("{} of {lookups} ({percent:.1}%)", self.hits))),
        ];
        let rows = rows.into_iter().chain(self.disk.iter().flat_map(disk_rows));
        rows.filter_map(|(label, value)| Some([label.into(), value?]))
    }
}

fn disk_rows(disk: &disk::Status) -> [(&'static str, Option<String>); 4] {
    let [capacity, bytes, index] = [disk.capacity_bytes, disk.bytes, disk.index_bytes].map(ByteSize);
    let loading = if disk.loading { ", still loading" } else { "" };
    let faults = disk.faults.iter().filter(|(_, count)| **count != 0).map(|(kind, count)| format!("{count} {kind}"));
    [
        ("disk", Some(format!("{capacity} at {:?}, admission {}", disk.path, disk.admission))),
        ("on disk", Some(format!("{} packets, {bytes}; index of {index}{loading}", disk.entries))),
        ("disk hits", Some(format!("{} of {} misses in memory", disk.hits, disk.hits + disk.misses))),
        ("disk faults", faults.reduce(|all, next| format!("{all}, {next}"))),
    ]
}
