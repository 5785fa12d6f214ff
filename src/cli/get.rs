//! `namefwd get`

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::router::{self, Router};
use super::{Error, Outcome, output};
use crate::client::ClientError;
use crate::client::fetch::{self, Options, OutputFile, Progress};
use crate::text::FileError;
use crate::wire::NameBuf;

/// Fetch a file
#[derive(clap::Args)]
pub(super) struct Args {
    /// Its name; the newest version is fetched unless it ends in one (v=N)
    name: NameBuf,
    /// Write to this file, which appears or is replaced only once all has come [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Take nothing from a cache that is past its freshness period
    #[arg(long)]
    fresh: bool,
    /// Wait for a route, where there is none yet
    #[arg(long)]
    wait: bool,
    /// Give up after this long without progress
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = router::duration)]
    timeout: Duration,
    /// The most Interests in flight
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..=8192))]
    window: u16,
    /// The lifetime of each Interest
    #[arg(long, value_name = "TIME", default_value = "4s", value_parser = router::duration)]
    lifetime: Duration,
    /// Show neither progress nor the summary
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    router: Router,
}

pub(super) fn run(args: Args) -> Outcome {
    if args.name.as_name().is_empty() {
        return Err(Error::usage("the name needs at least one component"));
    }
    let Some(path) = args.output.as_ref().filter(|path| path.as_os_str() != "-") else {
        let summary = transfer(&args, &mut BufWriter::new(std::io::stdout().lock()), output::write_error)?;
        return summarise(&args, &summary);
    };
    let cannot_write = |cause| FileError::new(path.display(), format!("cannot be written: {cause}"));
    let mut file = OutputFile::create(path).map_err(cannot_write)?;
    let summary = transfer(&args, &mut file, |cause| Error::failed(cannot_write(cause)))?;
    file.commit().map_err(|cause| Error::failed(cannot_write(cause)))?;
    summarise(&args, &summary)
}

struct Summary {
    object: NameBuf,
    progress: Progress,
    elapsed: Duration,
}

fn transfer(args: &Args, output: &mut impl Write, write_error: impl Fn(std::io::Error) -> Error) -> Outcome<Summary> {
    let Args { fresh, wait, lifetime, .. } = *args;
    let options = Options { fresh, wait, lifetime, max_window: args.window.into(), timeout: args.timeout };
    let mut connection = args.router.connect()?;
    let start = fetch::discover(&mut connection, args.name.as_name(), &options)?;
    let object = start.object.clone();
    let began = Instant::now();
    if start.may_be_old {
        note!("warning: no producer answered; {object} is from a cache, and a newer version may exist");
    }
    let bar = progress_bar(args.quiet);
    match fetch::segments(&mut connection, start, &options, output, |progress| show(&bar, progress)) {
        Ok(progress) => Ok(Summary { object, progress, elapsed: began.elapsed() }),
        Err(ClientError::Output(cause)) => Err(write_error(cause)),
        Err(error) => Err(error.into()),
    }
}

/// The bar is drawn only if standard error is a terminal.
fn progress_bar(quiet: bool) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left");
    let bar = if quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())).with_finish(ProgressFinish::AndClear)
}

fn show(bar: &ProgressBar, progress: &Progress) {
    if let (Some(total), Some(segment_size)) = (progress.total_segments, progress.bytes.checked_div(progress.segments))
    {
        bar.set_length(total.saturating_mul(segment_size));
    }
    bar.set_position(progress.bytes);
}

fn summarise(args: &Args, Summary { object, progress, elapsed }: &Summary) -> Outcome {
    let Progress { segments, bytes, retransmissions, congestion_marks, .. } = *progress;
    let seconds = elapsed.as_secs_f64().max(1e-6);
    if !args.quiet {
        note!(
            "{object}: {} in {seconds:.2} s ({:.0} Mb/s); segments {segments}, retransmissions {retransmissions}, \
             congestion marks {congestion_marks}",
            ByteSize(bytes),
            bytes as f64 * 8e-6 / seconds,
        );
    }
    Ok(())
}
