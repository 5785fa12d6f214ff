//! The report's page. It holds its figures, loads nothing and runs no script.

use std::fmt::{self, Display, Formatter};

use super::figures::Gallery;
use super::svg::Escaped;
use super::{Origin, axis, plan};
use crate::lab::{Metric, Row, Scenario};

/// Marks a page as a report's, which a later report may overwrite.
pub(super) const MARK: &str = "<!-- namefwd report -->";
const HEAD: &str = r#"<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="content-security-policy" content="default-src 'none'; style-src 'unsafe-inline'">"#;

pub(super) struct Page<'a> {
    pub origin: &'a Origin,
    pub sections: &'a [Section<'a>],
    /// The names of the data files beside the page.
    pub downloads: Vec<&'a str>,
}

/// One scenario. Each figure's name is the path of its file.
pub(super) struct Section<'a> {
    pub scenario: &'a Scenario,
    pub rows: &'a [Row],
    pub metrics: Vec<Metric>,
    pub galleries: Vec<Gallery>,
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.sections.iter().map(|section| section.scenario.name.as_str()).collect();
        let title = if names.len() > 3 { format!("{} scenarios", names.len()) } else { names.join(", ") };
        let (title, Origin { method, notes }) = (Escaped(&title), self.origin);
        writeln!(f, "<!doctype html>{MARK}\n{HEAD}\n<title>{title} · namefwd</title>")?;
        writeln!(f, "<style>\n{}</style>\n<h1>{title}</h1>", include_str!("style.css"))?;
        write!(f, r#"<p class="muted">{} by namefwd {}. Data:"#, Escaped(method), env!("CARGO_PKG_VERSION"))?;
        self.downloads.iter().try_for_each(|file| write!(f, r#" <a href="{file}">{file}</a>"#))?;
        writeln!(f, "</p>")?;
        write_notes(f, notes)?;
        if names.len() > 1 {
            let link = |(index, name): (usize, &&str)| format!("<a href=\"#s{index}\">{}</a>\n", Escaped(name));
            writeln!(f, "<nav>{}</nav>", names.iter().enumerate().map(link).collect::<String>())?;
        }
        for (index, section) in self.sections.iter().enumerate() {
            writeln!(f, "<section id=\"s{index}\">\n{section}</section>")?;
        }
        writeln!(f, "</html>")
    }
}

impl Display for Section<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let scenario = self.scenario;
        writeln!(f, "<h2>{}</h2>", Escaped(scenario.title.as_ref().unwrap_or(&scenario.name)))?;
        writeln!(f, r#"<p class="muted">{}</p>"#, Escaped(&self.provenance()))?;
        write_notes(f, &scenario.file_summaries)?;
        write_notes(f, &scenario.notes)?;
        for Gallery { title, remark, figures } in &self.galleries {
            writeln!(f, "<h3>{title}</h3>\n<p class=\"muted\">{}</p>\n<div class=\"gallery\">", Escaped(remark))?;
            for figure in figures {
                let (caption, path) = (Escaped(&figure.caption), Escaped(&figure.name));
                writeln!(
                    f,
                    "<figure>{}<figcaption>{caption} <a href=\"{path}\">SVG</a></figcaption></figure>",
                    figure.svg
                )?;
            }
            writeln!(f, "</div>")?;
        }
        self.write_table(f)?;
        writeln!(f, "<details open><summary>Scenario</summary><pre>{}</pre></details>", Escaped(&scenario.text))
    }
}

impl Section<'_> {
    /// All that it takes, with the scenario's text, to run it again.
    fn provenance(&self) -> String {
        let Scenario { name, options, experiments, .. } = self.scenario;
        let quoted = |word: &String| shlex::try_quote(word).map_or_else(|_| word.clone(), String::from);
        let mut words = vec![quoted(name)];
        words.extend(options.quick.then(|| "--quick".into()));
        words.extend(options.cases.iter().map(|case| format!("--case {}", quoted(case))));
        words.extend(options.set.iter().map(|setting| format!("--set {}", quoted(setting))));
        let has_one_seed = experiments.iter().all(|experiment| experiment.seeds.clone().count() == 1);
        let advice =
            if has_one_seed { " One seed gives no confidence intervals: add --set run.seeds=5 for them." } else { "" };
        format!("Scenario: {}.{advice}", words.join(" "))
    }

    fn write_table(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "<h3>Results</h3>\n<div class=\"sheet\"><table>\n<tr><th>Combination<th>Seeds")?;
        for &metric in &self.metrics {
            write!(f, "<th title=\"{}\">{}", Escaped(metric.help()), axis::title(metric))?;
        }
        for ((row, name), experiment) in self.rows.iter().zip(plan::names(self.rows)).zip(&self.scenario.experiments) {
            let name = if name.is_empty() { format!("{}, {}", row.label.strategy, row.label.admission) } else { name };
            let (first, last) = (experiment.seeds.start, experiment.seeds.end - 1);
            let seeds = if first == last { first.to_string() } else { format!("{first} to {last}") };
            write!(f, "\n<tr><td>{}<td>{seeds}", Escaped(&name))?;
            for &metric in &self.metrics {
                write!(f, "<td>{}", row.get(metric).map_or("–".into(), |value| axis::with_interval(&value)))?;
            }
        }
        writeln!(f, "\n</table></div>")
    }
}

fn write_notes(f: &mut Formatter<'_>, notes: &[String]) -> fmt::Result {
    notes.iter().try_for_each(|note| writeln!(f, r#"<p class="note">Note: {}.</p>"#, Escaped(note)))
}
