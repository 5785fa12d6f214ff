//! `namefwd pit` and `namefwd cache list`

use bytesize::ByteSize;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::router::{OutputFormat, Router, face_label, flag_names, short_time, table};
use super::{Error, Outcome};
use crate::client::ClientError;
use crate::client::trace::Trace;
use crate::daemon::listing::{CachedRow, Listing, MAX_ROWS, PendingRow, Query, Table, Tier, Upstream};
use crate::wire::NameBuf;

/// List the Interests that a running router is waiting on: who asked, and where each was sent
#[derive(clap::Args)]
pub(super) struct PitArgs {
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

#[derive(clap::Args)]
pub(super) struct CacheArgs {
    #[command(flatten)]
    selection: Selection,
    /// One line for all the segments of an object
    #[arg(long)]
    objects: bool,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct Selection {
    /// Only the names under this prefix
    #[arg(default_value = "/")]
    prefix: NameBuf,
    /// List at most this many, up to 10000
    #[arg(short = 'n', long, value_name = "N", default_value_t = 100)]
    #[arg(value_parser = clap::value_parser!(u16).range(0..=MAX_ROWS as i64))]
    limit: u16,
}

impl Selection {
    fn fetch<R: DeserializeOwned>(self, table: Table, router: &Router) -> Outcome<Listing<R>> {
        let query = Query { table, under: self.prefix, limit: self.limit.into() };
        let listing = Trace::start(router.transport(), &query)?.read()?;
        listing.ok_or_else(|| Error::from(ClientError::Closed))
    }
}

pub(super) fn pit(args: PitArgs) -> Outcome {
    let listing = args.selection.fetch(Table::Pit, &args.router)?;
    let heading = ["NAME", "FROM", "SENT TO", "EXPIRES", "FLAGS"];
    print(args.format, &listing, "pending Interests", heading, |row: &PendingRow| {
        let from: Vec<_> =
            row.downstreams.iter().map(|it| face_label(it.face.into(), it.face_name.as_deref())).collect();
        let sent_to: Vec<_> = row.upstreams.iter().map(upstream).collect();
        let flags = flag_names([("can-be-prefix", row.can_be_prefix), ("must-be-fresh", row.must_be_fresh)]);
        [row.name.to_string(), list(&from), list(&sent_to), short_time(row.expires_ms as f64), flags]
    })
}

fn upstream(upstream: &Upstream) -> String {
    let face = face_label(upstream.face.into(), upstream.face_name.as_deref());
    match &upstream.nack {
        Some(reason) => format!("{face} Nack {reason}"),
        None => format!("{face} {} ago", short_time(upstream.waited_ms as f64)),
    }
}

fn list(items: &[String]) -> String {
    if items.is_empty() { "-".into() } else { items.join(", ") }
}

pub(super) fn cache(args: CacheArgs, format: OutputFormat, router: &Router) -> Outcome {
    let listing = args.selection.fetch(if args.objects { Table::CachedObjects } else { Table::Cache }, router)?;
    print(format, &listing, "cached packets", ["NAME", "PACKETS", "SIZE", "FRESH FOR", "IN"], |row: &CachedRow| {
        let fresh = if row.fresh_ms == 0 { "stale".into() } else { short_time(row.fresh_ms as f64) };
        let tier = if row.tier == Tier::Memory { "memory" } else { "disk" };
        [row.name.to_string(), row.packets.to_string(), ByteSize(row.bytes).to_string(), fresh, tier.into()]
    })
}

fn print<R: Serialize, const N: usize>(
    format: OutputFormat,
    listing: &Listing<R>,
    what: &str,
    heading: [&str; N],
    row: impl Fn(&R) -> [String; N],
) -> Outcome {
    format.print(listing, |listing| table(heading, listing.entries.iter().map(row)))?;
    if listing.partial && !format.json {
        note!("warning: only a part of the disk cache could be searched in time, from its newest packets back");
    }
    if listing.truncated && !format.json {
        note!("there are {} {what} in all; give a longer prefix, or a higher --limit", listing.total);
    }
    Ok(())
}
