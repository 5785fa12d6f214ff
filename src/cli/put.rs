//! `namefwd put`, and what it shares with `serve`.

use std::path::PathBuf;
use std::time::Duration;

use super::Outcome;
use super::router::{self, Router};
use crate::client::{PublishOptions, Source};
use crate::text::FileError;
use crate::wire::NameBuf;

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
    pub fn options(&self) -> PublishOptions {
        PublishOptions { segment_size: self.segment_size, freshness: self.freshness }
    }
}

pub(super) fn run(args: Args) -> Outcome {
    let source = if args.file.as_os_str() == "-" { Source::read(std::io::stdin()) } else { Source::open(&args.file) };
    let source = source.map_err(|cause| FileError::new(args.file.display(), format!("cannot be read: {cause}")))?;
    args.router.with_producer(args.name.as_name(), async |client| {
        let publication = client.publish(args.name.as_name(), source, &args.segments.options()).await?;
        outln!("{}", publication.name())?;
        note!("serving {} in {} segments until stopped", bytesize::ByteSize(publication.size()), publication.segments);
        Err(publication.failed().await.into())
    })
}
