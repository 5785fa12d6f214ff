//! What the commands that run scenarios share: choosing them, and printing their results.

use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};

use super::{Error, Outcome, output};
use crate::lab::report::{Origin, Report};
use crate::lab::results::{Detail, Sheet, by_scenario};
use crate::lab::scenario::{Label, shipped};
use crate::lab::{Metric, Options, Row, Scenario};

/// Stands for every shipped scenario.
const ALL: &str = "papers";

#[derive(clap::Args)]
pub(super) struct ScenarioOptions {
    /// A scenario file, the name of a shipped scenario, or `papers` for all of those
    #[arg(required = true, value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,
    /// Override a key, as in workload.alpha=0.8; a list sweeps, as in [lce,lcd] or fix(p=[0.1,0.5])
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Run only the [[case]] of this name; may be repeated
    #[arg(long, value_name = "NAME")]
    case: Vec<String>,
    /// Scale down, as the scenario's [quick] table says
    #[arg(long)]
    quick: bool,
}

#[derive(clap::Args)]
pub(super) struct ResultOptions {
    /// Print every result as JSON
    #[arg(long, conflicts_with_all = ["csv", "per", "metrics"])]
    json: bool,
    /// Print every metric as CSV
    #[arg(long)]
    csv: bool,
    /// Print a line for each router, link, slice of time, class of popularity ranks or seed
    #[arg(long, value_name = "PART", ignore_case = true)]
    per: Option<Per>,
    /// The metrics to print and plot, separated by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = metric)]
    metrics: Vec<Metric>,
    /// Also write a web page with plots, each plot as SVG, and CSV files to this folder
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Per {
    Router,
    Link,
    Slice,
    Rank,
    Seed,
}

fn metric(name: &str) -> Result<Metric, String> {
    Metric::ALL.iter().copied().find(|metric| metric.name().eq_ignore_ascii_case(name.trim())).ok_or_else(|| {
        let lines = Metric::ALL.iter().map(|metric| format!("\n  {:28} {}", metric.name(), metric.help()));
        format!("the metrics are:{}", lines.collect::<String>())
    })
}

/// A combination, on one line that is safe to print.
pub(super) fn describe(label: &Label) -> String {
    let policies = [&label.strategy, &label.admission, &label.replacement].into_iter().cloned();
    let parameters = label.parameters.iter().map(|(key, value)| format!("{key}={value}"));
    let parts: Vec<String> = label.case.iter().cloned().chain(policies).chain(parameters).collect();
    parts.join(", ").replace(char::is_control, " ")
}

/// The bar is drawn only if standard error is a terminal.
pub(super) fn progress_bar(requests: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% of {human_len} requests, {eta} left");
    ProgressBar::new(requests).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

impl ScenarioOptions {
    pub fn is_all_shipped(&self) -> bool {
        self.scenarios == [Path::new(ALL)]
    }

    /// Adds a setting, as `--set` does.
    pub fn set(&mut self, setting: &str) {
        self.set.push(setting.into());
    }

    /// Loads every scenario before any runs, and prints their notes.
    pub fn load(&self) -> Outcome<Vec<Scenario>> {
        let options = Options { set: self.set.clone(), quick: self.quick, cases: self.case.clone() };
        let mut scenarios = Vec::new();
        for path in &self.scenarios {
            if path == Path::new(ALL) && !path.is_file() {
                for (name, text) in shipped::SCENARIOS {
                    scenarios.push(Scenario::parse(name, text, &options)?);
                }
            } else {
                scenarios.push(Scenario::load(path, &options)?);
            }
        }
        for scenario in &scenarios {
            output::notes(&scenario.file_summaries);
            output::notes(&scenario.notes);
        }
        Ok(scenarios)
    }
}

impl ResultOptions {
    pub fn is_per_rank(&self) -> bool {
        matches!(self.per, Some(Per::Rank))
    }

    /// Call this before the work starts, so that a bad folder costs no results.
    pub fn prepare(&self) -> Outcome<Option<Report>> {
        Ok(self.report.as_deref().map(Report::prepare).transpose()?)
    }

    /// `rows` has one for each experiment of `scenarios`. If printing or the report fails, the other is still done.
    pub fn print(&self, origin: &Origin, scenarios: &[Scenario], rows: &[Row]) -> Outcome {
        let printed = self.print_rows(scenarios, rows);
        if let Some(report) = self.prepare()? {
            let page = report.write(origin, scenarios, rows, &self.metrics).map_err(Error::failed)?;
            note!("wrote {}", page.display());
        }
        printed
    }

    fn print_rows(&self, scenarios: &[Scenario], rows: &[Row]) -> Outcome {
        if self.json {
            return output::json(&rows);
        }
        let detail = self.per.map(|per| match per {
            Per::Router => Detail::Routers,
            Per::Link => Detail::Links,
            Per::Slice => Detail::Slices,
            Per::Rank => Detail::Ranks,
            Per::Seed => Detail::Seeds,
        });
        if matches!(self.per, Some(Per::Slice)) && rows.iter().all(|row| row.measures.parts(Detail::Slices).is_empty())
        {
            note!("note: there are no slices; a simulation makes them with, say, --set run.slices=10");
        } else if self.is_per_rank() && rows.iter().all(|row| row.measures.ranks.is_empty()) {
            note!("note: there are no ranks; only a simulation measures by rank");
        } else if !self.metrics.is_empty() {
            let all = Sheet::new(rows, detail);
            for metric in self.metrics.iter().filter(|&&metric| !all.has(metric)) {
                note!("note: no line has a value for {}", metric.name());
            }
        }
        let sheet = |rows, default: Option<Vec<Metric>>| {
            let wanted = if self.metrics.is_empty() { default } else { Some(self.metrics.clone()) };
            Sheet::new(rows, detail).only(wanted.as_deref().unwrap_or(Metric::ALL))
        };
        if self.csv {
            let sheet = sheet(rows, None);
            return output::write(if self.metrics.is_empty() { sheet.full_csv() } else { sheet.csv() });
        }
        for (position, (scenario, its_rows)) in by_scenario(scenarios, rows).enumerate() {
            if position > 0 {
                outln!()?;
            }
            if scenarios.len() > 1 {
                outln!("{}", scenario.name.escape_debug())?;
            }
            let is_overall = matches!(detail, None | Some(Detail::Seeds));
            let headline = is_overall.then(|| Metric::headline(scenario, its_rows));
            output::write(sheet(its_rows, headline).table())?;
        }
        Ok(())
    }
}
