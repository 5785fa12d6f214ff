//! `namefwd ping`

use std::time::Duration;

use super::router::{self, OutputFormat, Router};
use super::{Error, Outcome};
use crate::client::ping::{self, Options};
use crate::wire::NameBuf;

/// Measure the round trip to `ndnpingserver` or `namefwd ping --serve`
#[derive(clap::Args)]
pub(super) struct Args {
    /// The prefix that the server has
    name: NameBuf,
    /// How many pings to send
    #[arg(short, long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u64).range(1..))]
    count: u64,
    /// The time between two pings
    #[arg(short, long, value_name = "TIME", default_value = "1s", value_parser = router::duration)]
    interval: Duration,
    /// How long to wait for each answer
    #[arg(long, value_name = "TIME", default_value = "4s", value_parser = router::duration)]
    timeout: Duration,
    /// Answer pings until stopped, instead of sending them
    #[arg(long, conflicts_with_all = ["count", "interval", "timeout", "json"])]
    serve: bool,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    router: Router,
}

#[derive(Default, serde::Serialize)]
struct Summary {
    name: NameBuf,
    sent: u64,
    received: u64,
    nacked: u64,
    timed_out: u64,
    min_ms: Option<f64>,
    mean_ms: Option<f64>,
    max_ms: Option<f64>,
}

pub(super) fn run(args: Args) -> Outcome {
    let name = args.name.as_name();
    if args.serve {
        return args.router.with_client(async |client| {
            let answering = ping::serve(&client, name).await?;
            note!("answering pings for {name} until stopped");
            Err(answering.await.into())
        });
    }
    let mut connection = args.router.connect()?;
    let options = Options { count: args.count, interval: args.interval, timeout: args.timeout };
    let mut summary = Summary { name: args.name.clone(), ..Summary::default() };
    ping::ping(&mut connection, name, &options, |index, outcome| {
        let line = summary.add(outcome);
        // The pings stop once nobody reads the lines.
        args.format.json || outln!("{name} {}: {line}", index + 1).is_ok()
    })?;
    args.format.print(&summary, Summary::text)?;
    if summary.received == 0 { Err(Error::failed(format!("{name} answered no ping"))) } else { Ok(()) }
}

impl Summary {
    /// Counts one ping, and describes it.
    fn add(&mut self, outcome: ping::Outcome) -> String {
        self.sent += 1;
        match outcome {
            ping::Outcome::Data(time) => {
                let ms = time.as_secs_f64() * 1e3;
                self.received += 1;
                self.min_ms = Some(self.min_ms.unwrap_or(ms).min(ms));
                self.max_ms = Some(self.max_ms.unwrap_or(ms).max(ms));
                self.mean_ms = Some(self.mean_ms.map_or(ms, |mean| mean + (ms - mean) / self.received as f64));
                format!("{ms:.3} ms")
            }
            ping::Outcome::Nack(reason) => {
                self.nacked += 1;
                format!("Nack {reason:?}")
            }
            ping::Outcome::Timeout => {
                self.timed_out += 1;
                "timed out".into()
            }
        }
    }

    fn text(&self) -> String {
        let Self { sent, received, nacked, timed_out, .. } = self;
        let counts = format!("{sent} sent, {received} received, {nacked} nacked, {timed_out} timed out");
        match (self.min_ms, self.mean_ms, self.max_ms) {
            (Some(min), Some(mean), Some(max)) => format!("{counts}; min {min:.3}, mean {mean:.3}, max {max:.3} ms"),
            _ => counts,
        }
    }
}
