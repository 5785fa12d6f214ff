//! `namefwd put`

use std::path::PathBuf;
use std::time::Duration;

use super::router::{self, Router};
use super::{Error, Outcome};
use crate::client::ClientError;
use crate::client::publish::{Options, Publication, Source};
use crate::text::FileError;
use crate::wire::NameBuf;
use crate::wire::control::{ControlParameters, flag};

/// Publish a file, and serve it until stopped
#[derive(clap::Args)]
pub(super) struct Args {
    /// Its name; the time is appended as the version unless it ends in one (v=N)
    name: NameBuf,
    /// The file, or - for standard input
    file: PathBuf,
    /// Bytes in each packet [default: 8000]
    #[arg(long, value_name = "BYTES")]
    segment_size: Option<usize>,
    /// How long a cached segment counts as fresh
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = router::duration)]
    freshness: Duration,
    #[command(flatten)]
    router: Router,
}

pub(super) fn run(args: Args) -> Outcome {
    let source = if args.file.as_os_str() == "-" { Source::read(std::io::stdin()) } else { Source::open(&args.file) };
    let source = source.map_err(|cause| FileError::new(args.file.display(), format!("cannot be read: {cause}")))?;
    let size = bytesize::ByteSize(source.size());
    let mut connection = args.router.connect()?;
    let options = Options { segment_size: args.segment_size, freshness: args.freshness };
    let publication = Publication::new(&connection, args.name.as_name(), source, &options).map_err(Error::usage)?;
    // A route for this very version keeps its Interests from another `put` that serves the same prefix. It is optional,
    // so a refusal is no error.
    let mut version = ControlParameters::named(publication.name().as_name());
    version.flags = Some(flag::CHILD_INHERIT | flag::CAPTURE);
    match connection.command("rib/register", &version) {
        Ok(_) | Err(ClientError::Refused(_)) => connection.register(publication.prefix())?,
        Err(error) => return Err(error.into()),
    }
    outln!("{}", publication.name())?;
    note!("serving {size} in {} segments until stopped", publication.segments());
    Err(publication.serve(&mut connection).into())
}
