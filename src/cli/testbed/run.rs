//! `namefwd testbed run` and `drive`: the commands that measure.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::options::{self, HostOptions, PaceOptions};
use crate::cli::experiments::{ResultOptions, ScenarioOptions, describe, progress_bar};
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
    options: MeasureOptions,
    #[command(flatten)]
    host_options: HostOptions,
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
    options: MeasureOptions,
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
struct MeasureOptions {
    #[command(flatten)]
    selection: ScenarioOptions,
    #[command(flatten)]
    result_options: ResultOptions,
    #[command(flatten)]
    pacing: PaceOptions,
    /// Serve the live view at this address, such as 127.0.0.1:9363
    #[arg(long, value_name = "ADDRESS")]
    http: Option<SocketAddr>,
}

/// What the runs of one command share.
struct Runner<'a> {
    pacing: &'a PaceOptions,
    view: Option<View>,
    interrupt: Interrupt,
    notes: Vec<String>,
}

impl Run {
    pub fn run(self) -> Outcome {
        let (scenarios, mut runner) = self.options.prepare()?;
        let name = self.name.clone().unwrap_or_else(|| format!("run-{}", std::process::id()));
        let runs = sweep::runs(&scenarios);
        // Every run's events are checked first, so that a bad one does not end a long series halfway.
        for run in &runs {
            self.plan(*run)?;
        }
        let mut samples = Vec::new();
        for run in runs {
            let (plan, events) = self.plan(run)?;
            let testbed = Testbed::up(&name, plan, self.host_options.setup(), &runner.interrupt)?;
            runner.note(testbed.notes());
            let sample = testbed.routers().and_then(|routers| runner.measure(run, routers, Some(&testbed), &events));
            samples.push(testbed.down_after(sample)?);
        }
        let events = self.event.iter().map(|event| format!("each run had the event {event:?}"));
        let notes = runner.notes.into_iter().chain(events).collect();
        let origin = Origin { method: format!("Measured on real routers {},", self.host_options.describe()), notes };
        self.options.result_options.print(&origin, &scenarios, &sweep::rows(&scenarios, &samples))
    }

    fn plan(&self, run: sweep::Run<'_>) -> testbed::Result<(Plan, Vec<Event>)> {
        let plan = self.host_options.routing.apply(Plan::new(run.experiment, run.seed)?)?;
        let inventory = plan.inventory();
        let events = self.event.iter().map(|text| Event::parse(text, &inventory).map_err(testbed::Error::Usage));
        let events = events.collect::<testbed::Result<_>>()?;
        Ok((plan, events))
    }
}

impl DriveExisting {
    pub fn run(self) -> Outcome {
        let (scenarios, mut runner) = self.options.prepare()?;
        let (template, default_wait) = match &self.routers {
            Some(template) => (template.clone(), Duration::from_secs(300)),
            None => {
                let testbed = Testbed::find(self.name.as_deref())?;
                runner.note(testbed.notes());
                (testbed.template(), Duration::from_secs(1))
            }
        };
        let testbed_notes = runner.notes.len();
        loop {
            // Each round's results get their own notes.
            runner.notes.truncate(testbed_notes);
            let measure = |run: sweep::Run<'_>| {
                let routers = Routers::new(Plan::new(run.experiment, run.seed)?, &template)?;
                routers.adopt(self.wait.unwrap_or(default_wait), &runner.interrupt)?;
                runner.measure(run, routers, None, &[])
            };
            let samples = match sweep::runs(&scenarios).into_iter().map(measure).collect::<testbed::Result<Vec<_>>>() {
                Err(testbed::Error::Interrupted) if self.repeat => return Ok(()),
                samples => samples?,
            };
            let origin = Origin { method: "Measured on real routers".into(), notes: runner.notes.clone() };
            self.options.result_options.print(&origin, &scenarios, &sweep::rows(&scenarios, &samples))?;
            if !self.repeat {
                return Ok(());
            }
        }
    }
}

impl MeasureOptions {
    fn prepare(&self) -> Outcome<(Vec<Scenario>, Runner<'_>)> {
        let (scenarios, notes) = options::runnable(&self.selection)?;
        self.result_options.prepare()?;
        let view = self.http.map(options::start_view).transpose()?;
        Ok((scenarios, Runner { pacing: &self.pacing, view, interrupt: Interrupt::catch()?, notes }))
    }
}

impl Runner<'_> {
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
        let routers = Arc::new(routers);
        let workload = &run.experiment.workload;
        let title = describe(&run.experiment.label);
        let requests = workload.warmup + workload.requests;
        let pace = self.pacing.pace(routers.plan());
        let seconds = requests as f64 / workload.rate;
        if pace == Pace::Real && workload.trace.is_none() && seconds > LONG_SECONDS {
            let minutes = seconds / 60.0;
            note!(
                "at the scenario's pace this takes {minutes:.0} minutes; --pace fast or a higher workload.rate is quicker"
            );
        }
        note!("running {title}, seed {}", run.seed);
        if let Some(view) = &self.view {
            view.show(title, routers.clone());
        }
        let bar = progress_bar(requests);
        let concurrency = self.pacing.concurrency();
        let interrupt = &self.interrupt;
        let progress = &|done| bar.inc(done);
        let measured =
            Drive { run, routers: &routers, pace, concurrency, events, testbed, interrupt, progress }.perform();
        bar.finish_and_clear();
        let measured = measured?;
        self.note(measured.notes);
        Ok(measured.sample)
    }
}
