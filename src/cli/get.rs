//! `namefwd get`

use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use futures_util::FutureExt;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::router::{self, Router};
use super::{Error, Outcome, output};
use crate::client::fetch::{Downloader, MAX_WINDOW, Options, OutputFile, Progress, TreeProgress, TrustFile, WHOLE};
use crate::client::{Client, ClientError, Object};
use crate::text::{FileError, printable};
use crate::wire::NameBuf;

/// How long what has come may wait in a buffer for more.
const FLUSH_DELAY: Duration = Duration::from_millis(10);

/// Fetch a file, or a folder with all that is in it
#[derive(clap::Args)]
pub(super) struct Args {
    /// Its name; the newest version is fetched unless it ends in one (v=N)
    name: NameBuf,
    /// Write to this file, which appears or is replaced only once all has come [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Copy a published folder into the folder that --output names
    #[arg(short, long, requires = "output", conflicts_with = "range")]
    recursive: bool,
    /// Keep what has come if this is interrupted, and go on from what an earlier run has kept
    #[arg(short = 'c', long = "continue", requires = "output", conflicts_with = "range")]
    resumes: bool,
    /// Fetch only these bytes, counted from 0: FIRST-LAST, FIRST- to the end, or -COUNT for the last ones
    #[arg(long, value_name = "BYTES", allow_hyphen_values = true)]
    range: Option<ByteRange>,
    #[command(flatten)]
    discovery: DiscoveryOptions,
    /// The most Interests in flight; below this, the window follows the path
    #[arg(long, value_name = "N", default_value_t = MAX_WINDOW, value_parser = clap::value_parser!(u16).range(1..=MAX_WINDOW.into()))]
    window: u16,
    /// Show neither progress nor the summary
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    router: Router,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct DiscoveryOptions {
    /// Take nothing from a cache that is past its freshness period
    #[arg(long)]
    fresh: bool,
    /// Wait for a route, where there is none yet
    #[arg(long)]
    wait: bool,
    /// Give up after this long without progress
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = router::duration)]
    timeout: Duration,
    /// The lifetime of each Interest
    #[arg(long, value_name = "TIME", default_value = "4s", value_parser = router::duration)]
    lifetime: Duration,
    /// Verify every packet: against this certificate and the keys that it certifies, or by this file of rules
    #[arg(long, value_name = "FILE", value_parser = load_trust)]
    trust: Option<TrustFile>,
}

fn load_trust(path: &str) -> Result<TrustFile, FileError> {
    let (trust, warnings) = TrustFile::load(Path::new(path))?;
    for warning in warnings {
        note!("warning: {warning}");
    }
    Ok(trust)
}

fn warn_if_unverified(has_skipped_signature: bool) {
    if has_skipped_signature {
        note!("warning: the content is signed, but was not verified; give --trust to do so");
    }
}

impl DiscoveryOptions {
    pub fn options(&self) -> Options {
        let Self { fresh, wait, timeout, lifetime, .. } = *self;
        Options { fresh, wait, timeout, lifetime, trust: self.trust.clone(), ..Options::default() }
    }
}

#[derive(Clone)]
enum ByteRange {
    FromStart(Range<u64>),
    Last(u64),
}

impl FromStr for ByteRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected FIRST-LAST, FIRST- or -COUNT, such as 0-499";
        let number = |digits: &str| digits.parse::<u64>().map_err(|_| EXPECTED);
        match text.split_once('-').ok_or(EXPECTED)? {
            ("", count) => Ok(Self::Last(number(count)?)),
            (first, "") => Ok(Self::FromStart(number(first)?..u64::MAX)),
            (first, last) if number(last)? < number(first)? => Err("the last byte comes before the first"),
            (first, last) => Ok(Self::FromStart(number(first)?..number(last)?.saturating_add(1))),
        }
    }
}

pub(super) fn run(args: Args) -> Outcome {
    if args.name.as_name().is_empty() && !args.recursive {
        return Err(Error::usage("the name needs at least one component"));
    }
    let path = args.output.as_deref().filter(|path| path.as_os_str() != "-");
    match path {
        Some(folder) if args.recursive => get_tree(&args, folder),
        Some(file) => get_file(&args, file),
        None if args.recursive || args.resumes => {
            Err(Error::usage("--recursive and --continue cannot write to standard output"))
        }
        None => args.router.with_client(async |client| {
            let (object, range) = discover(&args, &client).await?;
            let mut stdout = BufWriter::new(io::stdout().lock());
            let summary = transfer(&args, object, range, &mut stdout, output::write_error).await?;
            args.summarise(&summary);
            Ok(())
        }),
    }
}

impl Args {
    fn options(&self) -> Options {
        Options {
            max_window: self.window.into(),
            needs_metadata: self.recursive,
            wants_size: self.range.is_some(),
            ..self.discovery.options()
        }
    }

    fn summarise(&self, summary: &str) {
        if !self.quiet {
            note!("{summary}");
        }
    }

    /// The bar is drawn only if standard error is a terminal.
    fn progress_bar(&self, template: &str) -> ProgressBar {
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = if self.quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
        bar.with_style(style).with_finish(ProgressFinish::AndClear)
    }
}

fn get_file(args: &Args, path: &Path) -> Outcome {
    let cannot_write = |cause| FileError::new(path.display(), format!("cannot be written: {cause}"));
    let mut file = OutputFile::create(path).map_err(cannot_write)?;
    let summary = args.router.with_client(async |client| {
        let (object, mut range) = discover(args, &client).await?;
        if args.resumes {
            range.start = file.resume(&object.found).map_err(cannot_write)?;
            if range.start > 0 && !args.quiet {
                note!("continuing after {}", ByteSize(range.start));
            }
        }
        transfer(args, object, range, &mut file, |cause| Error::failed(cannot_write(cause))).await
    })?;
    file.commit().map_err(|cause| Error::failed(cannot_write(cause)))?;
    args.summarise(&summary);
    Ok(())
}

/// Finds the file, and which of its bytes are wanted.
async fn discover(args: &Args, client: &Client) -> Outcome<(Object, Range<u64>)> {
    let object = client.fetch(args.name.as_name(), &args.options()).await?;
    let found = &object.found;
    if found.metadata.is_folder() {
        return Err(Error::failed(format!("{} is a folder; use `namefwd ls`, or add --recursive", args.name)));
    }
    if found.may_be_old {
        note!("warning: no producer answered; {} is from a cache, and a newer version may exist", found.metadata.name);
    }
    let range = match (&args.range, found.metadata.size) {
        (None, _) => WHOLE,
        (Some(ByteRange::FromStart(range)), _) => range.clone(),
        (Some(ByteRange::Last(count)), Some(size)) => size.saturating_sub(*count)..u64::MAX,
        (Some(ByteRange::Last(_)), None) => {
            return Err(Error::failed(format!("the size of {} is not known; give the range as FIRST-", args.name)));
        }
    };
    Ok((object, range))
}

/// Returns the summary.
async fn transfer(
    args: &Args,
    object: Object,
    range: Range<u64>,
    output: &mut impl Write,
    write_error: impl Fn(io::Error) -> Error,
) -> Outcome<String> {
    let name = object.name().to_buf();
    let began = Instant::now();
    let bar = args.progress_bar("{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left");
    let mut reader = object.into_reader(range);
    loop {
        let chunk = match reader.chunk().now_or_never() {
            Some(chunk) => chunk,
            None => {
                show(&bar, reader.progress());
                // A pause is a good time to pass on what a reader may be waiting for.
                if let Ok(chunk) = tokio::time::timeout(FLUSH_DELAY, reader.chunk()).await {
                    chunk
                } else {
                    output.flush().map_err(&write_error)?;
                    reader.chunk().await
                }
            }
        };
        let Some(bytes) = chunk? else { break };
        output.write_all(&bytes).map_err(&write_error)?;
    }
    output.flush().map_err(&write_error)?;
    warn_if_unverified(reader.has_skipped_signature());
    let Progress { segments, bytes, retransmissions, congestion_marks, .. } = reader.progress().unwrap_or_default();
    Ok(format!(
        "{name}: {}; segments {segments}, retransmissions {retransmissions}, congestion marks {congestion_marks}",
        rate(bytes, began)
    ))
}

fn show(bar: &ProgressBar, progress: Option<Progress>) {
    let Some(progress) = progress else { return };
    if let Some(total) = progress.total_bytes.filter(|total| bar.length() != Some(*total)) {
        bar.set_length(total);
    }
    bar.set_position(progress.bytes);
}

fn get_tree(args: &Args, folder: &Path) -> Outcome {
    if folder.exists() && !folder.is_dir() {
        return Err(FileError::new(folder.display(), "is not a folder").into());
    }
    let began = Instant::now();
    let bar = args.progress_bar("{spinner} {msg} files, {bytes}, {bytes_per_sec}");
    let report = |progress: &TreeProgress, failure: Option<(&Path, ClientError)>| {
        if let Some((path, error)) = failure {
            bar.suspend(|| note!("warning: left out {}: {error}", printable(&path.to_string_lossy())));
        }
        if !bar.is_hidden() {
            bar.set_message(progress.files.to_string());
            bar.set_position(progress.bytes);
        }
    };
    let tree = args.router.with_client(async |client| {
        let mut downloader = Downloader::new(&client, &args.options());
        let tree = downloader.copy_tree(args.name.as_name(), folder, args.resumes, report).await?;
        bar.suspend(|| warn_if_unverified(downloader.session.has_skipped_signature()));
        Ok(tree)
    });
    drop(bar);
    let tree = tree?;
    if tree.may_be_old {
        note!("warning: no producer answered for some files; they are from a cache, and newer versions may exist");
    }
    let unchanged = if args.resumes { format!("; {} were already there", tree.unchanged) } else { String::new() };
    args.summarise(&format!("{}: {} files, {}{unchanged}", args.name, tree.files, rate(tree.bytes, began)));
    if tree.failed > 0 {
        return Err(Error::failed(format!("files or folders left out: {}", tree.failed)));
    }
    Ok(())
}

fn rate(bytes: u64, since: Instant) -> String {
    let seconds = since.elapsed().as_secs_f64().max(1e-6);
    format!("{} in {seconds:.2} s ({:.0} Mb/s)", ByteSize(bytes), bytes as f64 * 8e-6 / seconds)
}
