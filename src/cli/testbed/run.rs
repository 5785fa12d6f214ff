//! `namefwd testbed run` and `drive`: the commands that measure.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::options::{self, Hosting, Pacing};
use crate::cli::experiments::{Printing, Selection, describe, progress_bar};
use crate::cli::{Outcome, router};
use crate::lab::report::Origin;
use crate::lab::results::Sample;
use crate::lab::testbed::drive::{Drive, Pace};
use crate::lab::testbed::view::View;
use crate::lab::testbed::{self, Event, Interrupt, Plan, Routers, Testbed};
use crate::lab::{Scenario, sweep};

/// A run at the real pace that takes longer than this is announced.
const LONG_SECONDS: f64 = 600.0;

/// Start a scenario's network, make its requests, print the results, and remove the network
///
/// Each combination and seed gets a new network. Ctrl-C removes it too.
#[derive(clap::Args)]
pub(super) struct Run {
    #[command(flatten)]
    measuring: Measuring,
    #[command(flatten)]
    hosting: Hosting,
    /// A change after the warm-up, such as "5s: cut A B", "8s: mend A B", "50%: stop A" or "20s: start A"; may be repeated
    #[arg(long, value_name = "WHEN: CHANGE")]
    event: Vec<String>,
    /// What to call the testbed [default: run-PID]
    #[arg(long)]
    name: Option<String>,
}

/// Make a scenario's requests on a testbed that is up
///
/// For each combination the routers get its policies and empty caches. Their links and routes must be the scenario's.
#[derive(clap::Args)]
pub(super) struct DriveExisting {
    #[command(flatten)]
    measuring: Measuring,
    /// The testbed [default: the only one]
    #[arg(long)]
    name: Option<String>,
    /// Where the routers of an exported testbed are, with {} for each one's id, as in tcp://{}:6363
    #[arg(long, value_name = "URI", conflicts_with = "name")]
    routers: Option<String>,
    /// How long to wait for a router to come up [default: 5m with --routers, else 1s]
    #[arg(long, value_name = "TIME", value_parser = router::duration)]
    wait: Option<Duration>,
    /// Start again at the end, until stopped
    #[arg(long)]
    repeat: bool,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct Measuring {
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    printing: Printing,
    #[command(flatten)]
    pacing: Pacing,
    /// Serve the live view at this address, such as 127.0.0.1:9363
    #[arg(long, value_name = "ADDRESS")]
    http: Option<SocketAddr>,
}

/// What the runs of one command share.
struct Bench<'a> {
    pacing: &'a Pacing,
    view: Option<View>,
    interrupt: Interrupt,
    notes: Vec<String>,
}

impl Run {
    pub fn run(self) -> Outcome {
        let (scenarios, mut bench) = self.measuring.prepare()?;
        let name = self.name.clone().unwrap_or_else(|| format!("run-{}", std::process::id()));
        let runs = sweep::runs(&scenarios);
        // A bad event must not wait for its turn to be found.
        runs.iter().try_for_each(|run| self.plan(*run).map(drop))?;
        let mut samples = Vec::new();
        for run in runs {
            let (plan, events) = self.plan(run)?;
            let testbed = Testbed::up(&name, plan, self.hosting.setup(), &bench.interrupt)?;
            bench.note(testbed.notes());
            let sample = testbed.routers().and_then(|routers| bench.measure(run, routers, Some(&testbed), &events));
            samples.push(testbed.down_after(sample)?);
        }
        let events = self.event.iter().map(|event| format!("each run had the event {event:?}"));
        let notes = bench.notes.into_iter().chain(events).collect();
        let origin = Origin { method: format!("Measured on real routers {},", self.hosting.describe()), notes };
        self.measuring.printing.print(&origin, &scenarios, &sweep::rows(&scenarios, &samples))
    }

    fn plan(&self, run: sweep::Run<'_>) -> testbed::Result<(Plan, Vec<Event>)> {
        let plan = Plan::new(run.experiment, run.seed)?;
        let events = self.event.iter().map(|text| Event::parse(text, &plan)).collect::<testbed::Result<_>>()?;
        Ok((plan, events))
    }
}

impl DriveExisting {
    pub fn run(self) -> Outcome {
        let (scenarios, mut bench) = self.measuring.prepare()?;
        let (template, usual_wait) = match &self.routers {
            Some(template) => (template.clone(), Duration::from_secs(300)),
            None => {
                let testbed = Testbed::find(self.name.as_deref())?;
                bench.note(testbed.notes());
                (testbed.template(), Duration::from_secs(1))
            }
        };
        let lasting_notes = bench.notes.len();
        loop {
            // Each round's results get their own notes.
            bench.notes.truncate(lasting_notes);
            let measure = |run: sweep::Run<'_>| {
                let routers = Routers::new(Plan::new(run.experiment, run.seed)?, &template)?;
                routers.adopt(self.wait.unwrap_or(usual_wait), &bench.interrupt)?;
                bench.measure(run, routers, None, &[])
            };
            let samples = match sweep::runs(&scenarios).into_iter().map(measure).collect::<testbed::Result<Vec<_>>>() {
                Err(testbed::Error::Interrupted) if self.repeat => return Ok(()),
                samples => samples?,
            };
            let origin = Origin { method: "Measured on real routers".into(), notes: bench.notes.clone() };
            self.measuring.printing.print(&origin, &scenarios, &sweep::rows(&scenarios, &samples))?;
            if !self.repeat {
                return Ok(());
            }
        }
    }
}

impl Measuring {
    fn prepare(&self) -> Outcome<(Vec<Scenario>, Bench<'_>)> {
        let (scenarios, notes) = options::runnable(&self.selection)?;
        self.printing.prepare()?;
        let view = self.http.map(options::start_view).transpose()?;
        Ok((scenarios, Bench { pacing: &self.pacing, view, interrupt: Interrupt::catch()?, notes }))
    }
}

impl Bench<'_> {
    fn note(&mut self, notes: Vec<String>) {
        for text in notes {
            if !self.notes.contains(&text) {
                note!("note: {text}");
                self.notes.push(text);
            }
        }
    }

    fn measure(
        &mut self,
        run: sweep::Run<'_>,
        routers: Routers,
        testbed: Option<&Testbed>,
        events: &[Event],
    ) -> testbed::Result<Sample> {
        let (routers, workload) = (Arc::new(routers), &run.experiment.workload);
        let (title, requests) = (describe(&run.experiment.label), workload.warmup + workload.requests);
        let (pace, seconds) = (self.pacing.pace(routers.plan()), requests as f64 / workload.rate);
        if pace == Pace::Real && workload.trace.is_none() && seconds > LONG_SECONDS {
            let minutes = seconds / 60.0;
            note!(
                "at the scenario's pace this takes {minutes:.0} minutes; --pace fast or a higher workload.rate is quicker"
            );
        }
        note!("running {title}, seed {}", run.seed);
        self.view.iter().for_each(|view| view.show(title.clone(), routers.clone()));
        let (bar, concurrency, interrupt) = (progress_bar(requests), self.pacing.concurrency(), &self.interrupt);
        let progress = &|done| bar.inc(done);
        let measured =
            Drive { run, routers: &routers, pace, concurrency, events, testbed, interrupt, progress }.perform();
        bar.finish_and_clear();
        let measured = measured?;
        self.note(measured.notes);
        Ok(measured.sample)
    }
}
