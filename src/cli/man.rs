//! `namefwd man`.

use std::path::PathBuf;

use clap::CommandFactory;

use super::{Cli, Error, Outcome};

/// Write a manual page for each command
#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder for the pages, such as ~/.local/share/man/man1
    folder: PathBuf,
}

pub(super) fn run(Args { folder }: Args) -> Outcome {
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
        .map_err(|error| Error::failed(format!("cannot write to {}: {error}", folder.display())))
}
