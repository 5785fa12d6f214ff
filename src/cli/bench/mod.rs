//! `namefwd bench`.

mod options;

use std::path::PathBuf;

use clap::{ValueEnum, value_parser};

use super::{Error, Outcome, output};
use crate::lab::bench::{self, BenchError, Plan, Report, Row, Subject, relay};
use crate::policy::AdmissionSpec;
use options::{Options, within};

/// Measure the packets per second of namefwd or any other NDN forwarder
///
/// A generator plays consumers and producers on loopback, and checks every byte of Data. The subjects take turns,
/// and are compared with a relay that moves the same packets without looking at them.
#[derive(clap::Args)]
pub(super) struct Args {
    /// What to measure
    #[arg(default_values = ["relay", "namefwd"], ignore_case = true)]
    subjects: Vec<Kind>,
    /// Also measure this other build of namefwd; may be repeated
    #[arg(long, value_name = "PATH")]
    binary: Vec<PathBuf>,
    /// namefwd's admission policy; give several to compare them
    #[arg(long, default_value = "lce", value_name = "POLICY")]
    admission: Vec<AdmissionSpec>,
    /// The process of the `running` forwarder, to read its CPU time
    #[arg(long)]
    pid: Option<u32>,
    /// Also measure with these options changed, and show the cost against the unchanged ones; may be repeated
    #[arg(long, value_name = "OPTIONS", allow_hyphen_values = true)]
    case: Vec<String>,
    /// Measure 1, 2, 4 and more workers with --cross-workers, up to --workers or half of the processors
    #[arg(long, conflicts_with = "case")]
    scaling: bool,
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
    #[command(flatten)]
    options: Options,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    /// The blind relay: the limit of these sockets
    Relay,
    /// A new namefwd process
    Namefwd,
    /// A new process of the `nfd` on the PATH
    Nfd,
    /// A new process of the `ndnd` on the PATH
    Ndnd,
    /// The forwarder that runs on this host, found as NDN applications find it
    Running,
}

impl Args {
    fn cases(&self) -> Outcome<Vec<Plan>> {
        let mut cases = vec![(String::new(), self.options.clone())];
        if self.scaling {
            let cpus = std::thread::available_parallelism().map_or(1, usize::from);
            cases = self.options.scaling_curve(cpus);
        }
        for case in &self.case {
            let bad_case = |cause: &str| Error::usage(format!("--case {case:?}: {cause}"));
            let words = shlex::split(case).ok_or_else(|| bad_case("a quote is not closed"))?;
            cases.push((words.join(" "), self.options.with(&words).map_err(|cause| bad_case(&cause))?));
        }
        Ok(cases.into_iter().map(|(case, options)| options.plan(case, self.seconds, self.rounds.into())).collect())
    }

    fn subjects(&self) -> Vec<Subject> {
        let with_each_policy = |program: Option<PathBuf>| {
            let policies = self.admission.iter().cloned();
            policies.map(move |admission| Subject::Namefwd { program: program.clone(), admission })
        };
        let mut subjects = Vec::new();
        for kind in &self.subjects {
            match kind {
                Kind::Relay => subjects.push(Subject::Relay),
                Kind::Namefwd => subjects.extend(with_each_policy(None)),
                Kind::Nfd => subjects.push(Subject::Nfd),
                Kind::Ndnd => subjects.push(Subject::Ndnd),
                Kind::Running => subjects.push(Subject::Running(self.pid)),
            }
        }
        for program in &self.binary {
            subjects.extend(with_each_policy(Some(program.clone())));
        }
        subjects
    }
}

pub(super) fn run(args: Args) -> Outcome {
    if let Some(job) = &args.relay {
        let job = serde_json::from_str(job).map_err(Error::usage)?;
        return relay::run(job, || note!("ready")).map_err(Error::failed);
    }
    let cases = args.cases()?;
    if cfg!(debug_assertions) {
        note!("This is a debug build, many times slower than one made with --release.");
    }
    let spinner = indicatif::ProgressBar::new_spinner();
    let report = bench::compare(&cases, &args.subjects(), |step| spinner.set_message(step.to_owned()));
    spinner.finish_and_clear();
    match report {
        Ok(report) if args.json => output::json(&report),
        Ok(report) => print(&report),
        Err(BenchError::Plan(cause)) => Err(Error::usage(cause)),
        Err(error) => Err(Error::failed(error)),
    }
}

fn print(report: &Report) -> Outcome {
    const HEADINGS: [&str; 9] =
        ["packets/s", "per CPU s", "of relay", "Gb/s", "p50 µs", "p99 µs", "hits", "lost", "CPU ns"];
    let width = report.results.iter().map(|row| row.subject.len()).fold("subject".len(), usize::max);
    let line = |subject: &str, cells: [String; 9], cost: &str, case: &str| {
        let mut line = format!("{subject:width$}{}", cells.map(|cell| format!("{cell:>11}")).concat());
        if report.cases.len() > 1 {
            line += &format!("{cost:>7}  {case}");
        }
        outln!("{}", line.trim_end())
    };
    line("subject", HEADINGS.map(String::from), "cost", "case")?;
    for row in &report.results {
        line(&row.subject, cells(row), &ratio(row.cost), &row.case)?;
    }
    Ok(())
}

fn ratio(ratio: Option<f64>) -> String {
    ratio.map_or("-".into(), |ratio| format!("{ratio:.2}"))
}

fn cells(row: &Row) -> [String; 9] {
    let rate = |rate: f64| if rate < 1e6 { format!("{:.0} k", rate / 1e3) } else { format!("{:.2} M", rate / 1e6) };
    [
        rate(row.packets_per_second),
        row.packets_per_cpu_second.map_or("-".into(), rate),
        ratio(row.of_relay),
        format!("{:.2}", row.gigabits_per_second),
        format!("{:.0}", row.latency_p50_us),
        format!("{:.0}", row.latency_p99_us),
        format!("{:.0}%", row.hit_ratio * 100.0),
        row.lost.to_string(),
        row.cpu_ns_per_packet.map_or("-".into(), |time| format!("{time:.0}")),
    ]
}
