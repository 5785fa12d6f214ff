//! `namefwd put`, and what it shares with `serve`.

use std::path::PathBuf;
use std::time::Duration;

use super::router::{self, Router};
use super::{Error, Outcome};
use crate::client::publish::{self, Options, Publication, Source};
use crate::client::{ClientError, Connection};
use crate::text::FileError;
use crate::wire::control::Signer;
use crate::wire::{Interest, NameBuf};

/// The pause between two attempts to reach a router that has gone.
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);

/// Publish a file, and serve it until stopped
#[derive(clap::Args)]
pub(super) struct Args {
    /// Its name; a version is appended, from the time of modification, unless it ends in one (v=N)
    name: NameBuf,
    /// The file, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    segments: SegmentOptions,
    #[command(flatten)]
    router: Router,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct SegmentOptions {
    /// Bytes in each packet [default: 8000]
    #[arg(long, value_name = "BYTES")]
    segment_size: Option<usize>,
    /// How long a cached segment counts as fresh
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = router::duration)]
    freshness: Duration,
}

impl SegmentOptions {
    pub fn options(&self) -> Options {
        Options { segment_size: self.segment_size, freshness: self.freshness }
    }
}

pub(super) fn run(args: Args) -> Outcome {
    let source = if args.file.as_os_str() == "-" { Source::read(std::io::stdin()) } else { Source::open(&args.file) };
    let source = source.map_err(|cause| FileError::new(args.file.display(), format!("cannot be read: {cause}")))?;
    let mut connection = args.router.connect()?;
    let options = args.segments.options();
    let publication = Publication::new(&connection, args.name.as_name(), source, &options).map_err(Error::usage)?;
    publication.register(&mut connection)?;
    outln!("{}", publication.name())?;
    note!("serving {} in {} segments until stopped", bytesize::ByteSize(publication.size()), publication.segments());
    let register = |connection: &mut Connection| publication.register(connection);
    serve_until_stopped(&args.router, connection, register, |interest, signer| publication.answer(interest, signer))
}

/// Answers Interests on a connection that has its routes. If the router goes, it waits for another and registers again.
pub(super) fn serve_until_stopped(
    router: &Router,
    mut connection: Connection,
    register: impl Fn(&mut Connection) -> Result<(), ClientError>,
    mut answer: impl FnMut(&Interest<'_>, &dyn Signer) -> Result<Option<Vec<u8>>, ClientError>,
) -> Outcome {
    loop {
        match publish::serve(&mut connection, &mut answer) {
            error @ (ClientError::Closed | ClientError::Io(_)) => note!("warning: {error}; waiting for it to return"),
            error => return Err(error.into()),
        }
        connection = loop {
            std::thread::sleep(RECONNECT_PAUSE);
            let mut connection = match router.connect() {
                Ok(connection) => connection,
                Err(Error::Failed(_)) => continue,
                Err(bad_setting) => return Err(bad_setting),
            };
            match register(&mut connection) {
                Ok(()) => break connection,
                Err(refusal @ ClientError::Refused(_)) => return Err(refusal.into()),
                Err(_) => {}
            }
        };
        note!("the router is back");
    }
}
