//! `namefwd trace`.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use super::capture::Capture;
use super::router::face_label;
use super::{Error, Outcome, output};
use crate::client::Transport;
use crate::client::trace::{Record, Request, Trace};
use crate::text::printable;
use crate::wire::NameBuf;

/// Show live what a running router decides about each packet under a prefix, and why
#[derive(clap::Args)]
pub(super) struct Args {
    /// Trace the names that start with this; / traces all
    prefix: NameBuf,
    /// Also write the frames as pcapng; with - they replace the text on standard output
    #[arg(short = 'w', long, value_name = "FILE")]
    pcapng: Option<PathBuf>,
    /// Stop after this many steps
    #[arg(short, long, value_name = "STEPS")]
    count: Option<u64>,
    /// Print a line of JSON for each step
    #[arg(long)]
    json: bool,
    /// The router, as unix:///path [default: NDN_CLIENT_TRANSPORT, client.conf, the usual sockets]
    #[arg(long, value_name = "URI")]
    transport: Option<Transport>,
}

pub(super) fn run(args: Args) -> Outcome {
    let request = Request { prefix: args.prefix, frames: args.pcapng.is_some() };
    let mut trace = Trace::start(args.transport, &request)?;
    let file = args.pcapng.as_deref().filter(|path| *path != Path::new("-"));
    let cannot_write = |error: io::Error| match file {
        Some(path) => Error::failed(format!("cannot write {}: {error}", path.display())),
        None => output::write_error(error),
    };
    let mut capture = None;
    if request.frames {
        capture = Some(open(file).and_then(Capture::new).map_err(cannot_write)?);
    }
    let frames_go_to_stdout = request.frames && file.is_none();
    note!("tracing {}; Ctrl-C stops", request.prefix);

    for _ in 0..args.count.unwrap_or(u64::MAX) {
        let Some(mut record) = trace.next_record()? else { return Err(Error::failed("the router has stopped")) };
        if let Some(capture) = &mut capture {
            capture.add(&record).map_err(cannot_write)?;
        }
        if frames_go_to_stdout {
            continue;
        }
        record.frame = None;
        if args.json {
            outln!("{}", serde_json::to_string(&record).map_err(Error::failed)?)?;
        } else {
            print(&record)?;
        }
    }
    Ok(())
}

/// A new file is private, since it holds other applications' packets.
fn open(file: Option<&Path>) -> io::Result<Box<dyn Write>> {
    Ok(match file {
        Some(path) => Box::new(File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?),
        None => Box::new(io::stdout()),
    })
}

fn print(record: &Record) -> Outcome {
    if record.lost != 0 {
        outln!("({} steps left out: they came faster than they were read)", record.lost)?;
    }
    let time = humantime::format_rfc3339_micros(UNIX_EPOCH + Duration::from_micros(record.unix_micros)).to_string();
    let time = time.split(['T', 'Z']).nth(1).unwrap_or_default();
    let step = format!("{} {}", record.step, record.packet.as_deref().unwrap_or_default());
    let face = record.face.map(|face| face_label(face.into(), record.face_name.as_deref()));
    let face = face.map_or_else(String::new, |face| format!("face {}", printable(&face)));
    outln!("{time}  {step:17}  {face:8}  {}  {}", record.name, record.detail)
}
