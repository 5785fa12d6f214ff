//! `namefwd bench`.

use clap::{ValueEnum, value_parser};

use super::{Error, Outcome, output};
use crate::client::bench::{self, BenchError, Medium, Plan, Report, Row, SHORTEST_NAME, Subject, relay};
use crate::policy::AdmissionSpec;

/// Measure the packets per second of namefwd or any other NDN forwarder
///
/// One thread plays consumers and producers on loopback, and checks every byte of Data. The subjects take turns,
/// and are compared with a relay that moves the same packets without looking at them.
#[derive(clap::Args)]
pub(super) struct Args {
    /// What to measure
    #[arg(default_values = ["relay", "namefwd"], ignore_case = true)]
    subjects: Vec<Kind>,
    /// How the generator reaches the forwarder
    #[arg(long, default_value = "udp", ignore_case = true)]
    transport: Medium,
    /// Use UDP segmentation offload (GSO and GRO) at both ends; without this, at neither
    #[arg(long)]
    offload: bool,
    /// Bytes of content in each Data
    #[arg(long, default_value_t = 100, value_name = "BYTES", value_parser = value_parser!(u16).range(..8800))]
    payload: u16,
    /// Encoded bytes in each name
    #[arg(long, default_value_t = 40, value_name = "BYTES", value_parser = value_parser!(u16).range(SHORTEST_NAME as i64..8700))]
    name_length: u16,
    /// The share of Interests that repeat a recent name
    #[arg(long, default_value_t = 0.0, value_name = "SHARE", value_parser = |text: &str| within(text, 0.0, 1.0))]
    hit_ratio: f64,
    /// Interests in flight [default: 128; with --offload or on Unix sockets, up to 1024]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    window: Option<u16>,
    /// Prefixes that the names are spread over, at least one for each pair of faces
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = value_parser!(u32).range(1..=4_000_000))]
    routes: u32,
    /// Pairs of a consumer and a producer
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = value_parser!(u16).range(1..=256))]
    faces: u16,
    /// namefwd's workers, and the processors that each subject gets
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = value_parser!(u16).range(1..=256))]
    workers: u16,
    /// Packets in the cache, which is filled before measuring
    #[arg(long, default_value_t = 65_536, value_name = "PACKETS", value_parser = value_parser!(u64).range(..=1 << 31))]
    cache: u64,
    /// namefwd's admission policy; give several to compare them
    #[arg(long, default_value = "lce", value_name = "POLICY")]
    admission: Vec<AdmissionSpec>,
    /// The process of the `running` forwarder, to read its CPU time
    #[arg(long)]
    pid: Option<u32>,
    /// Length of each subject's turn
    #[arg(long, default_value_t = 1.0, value_parser = |text: &str| within(text, 0.01, 3600.0))]
    seconds: f64,
    /// Turns for each subject
    #[arg(long, default_value_t = 5, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    rounds: u16,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// How `bench` starts its own relay.
    #[arg(long, hide = true, exclusive = true)]
    relay: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    /// The blind relay: the limit of these sockets
    Relay,
    /// A new namefwd process
    Namefwd,
    /// A new process of the `nfd` on the PATH
    Nfd,
    /// The forwarder that runs on this host, found as NDN applications find it
    Running,
}

fn within(text: &str, least: f64, most: f64) -> Result<f64, String> {
    let number = text.parse::<f64>().ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| format!("expected a number from {least} to {most}"))
}

impl Args {
    fn plan(&self) -> Plan {
        let [payload, name_length, faces] = [self.payload, self.name_length, self.faces].map(usize::from);
        let moves_in_bulk = self.offload || self.transport == Medium::Unix;
        let usual_window = if moves_in_bulk { ((1 << 20) / (payload + name_length)).clamp(128, 1024) } else { 128 };
        Plan {
            transport: self.transport,
            offload: self.offload,
            payload,
            name_length,
            hit_ratio: self.hit_ratio,
            window: self.window.map_or(usual_window, usize::from).max(faces),
            routes: self.routes.max(self.faces.into()),
            faces,
            workers: self.workers.into(),
            cache: self.cache,
            seconds: self.seconds,
            rounds: self.rounds.into(),
        }
    }

    fn subjects(&self) -> Vec<Subject> {
        let expand = |kind: &Kind| match kind {
            Kind::Relay => vec![Subject::Relay],
            Kind::Namefwd => self.admission.iter().cloned().map(Subject::Namefwd).collect(),
            Kind::Nfd => vec![Subject::Nfd],
            Kind::Running => vec![Subject::Running(self.pid)],
        };
        self.subjects.iter().flat_map(expand).collect()
    }
}

pub(super) fn run(args: Args) -> Outcome {
    if let Some(job) = &args.relay {
        let job = serde_json::from_str(job).map_err(Error::usage)?;
        return relay::run(job, || note!("ready")).map_err(Error::failed);
    }
    if cfg!(debug_assertions) {
        note!("This is a debug build, many times slower than one made with --release.");
    }
    let spinner = indicatif::ProgressBar::new_spinner();
    let report = bench::compare(&args.plan(), &args.subjects(), |step| spinner.set_message(step.to_owned()));
    spinner.finish_and_clear();
    match report {
        Ok(report) if args.json => output::json(&report),
        Ok(report) => print(&report),
        Err(BenchError::Plan(cause)) => Err(Error::usage(cause)),
        Err(error) => Err(Error::failed(error)),
    }
}

fn print(report: &Report) -> Outcome {
    let width = report.results.iter().map(|row| row.subject.len()).fold(7, usize::max);
    let line = |subject: &str, cells: [&str; 8]| {
        outln!("{subject:width$}{}", cells.map(|cell| format!("{cell:>11}")).concat())
    };
    line("subject", ["packets/s", "per CPU s", "of relay", "Gb/s", "p50 µs", "p99 µs", "hits", "lost"])?;
    report.results.iter().try_for_each(|row| line(&row.subject, cells(row).each_ref().map(String::as_str)))
}

fn cells(row: &Row) -> [String; 8] {
    let rate = |rate: f64| if rate < 1e6 { format!("{:.0} k", rate / 1e3) } else { format!("{:.2} M", rate / 1e6) };
    [
        rate(row.packets_per_second),
        row.packets_per_cpu_second.map_or("-".into(), rate),
        row.of_relay.map_or("-".into(), |ratio| format!("{ratio:.2}")),
        format!("{:.2}", row.gigabits_per_second),
        format!("{:.0}", row.latency_p50_us),
        format!("{:.0}", row.latency_p99_us),
        format!("{:.0}%", row.hit_ratio * 100.0),
        row.lost.to_string(),
    ]
}
