//! `namefwd ls`

use std::os::unix::ffi::OsStrExt;

use super::get::DiscoveryOptions;
use super::router::{OutputFormat, Router};
use super::{Outcome, output};
use crate::client::fetch::{Downloader, Options};
use crate::text::printable;
use crate::wire::{Component, NameBuf};

/// List a folder that `namefwd serve` or another file server publishes
#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder's name
    name: NameBuf,
    #[command(flatten)]
    discovery: DiscoveryOptions,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

#[derive(serde::Serialize)]
struct Row {
    /// Bytes that are not UTF-8 are replaced here, but not in `name`.
    file: String,
    name: NameBuf,
    is_folder: bool,
}

pub(super) fn run(args: Args) -> Outcome {
    let options = Options { needs_metadata: true, ..args.discovery.options() };
    let list = async |client| Ok(Downloader::new(&client, &options).list(args.name.as_name()).await?);
    let (entries, may_be_old) = args.router.with_client(list)?;
    if may_be_old {
        note!("warning: no producer answered; this listing is from a cache, and a newer one may exist");
    }
    let rows = entries.iter().map(|entry| Row {
        file: entry.name.to_string_lossy().into_owned(),
        name: args.name.clone().with(Component::generic(entry.name.as_bytes())),
        is_folder: entry.is_folder,
    });
    if args.format.json {
        return output::json(&rows.collect::<Vec<_>>());
    }
    let lines = rows.map(|row| format!("{}{}\n", printable(&row.file), if row.is_folder { "/" } else { "" }));
    output::write(lines.collect::<String>())
}
