//! Rows laid out in columns, for a terminal or for a spreadsheet.

use std::collections::BTreeSet;

use super::{Detail, Estimate, Metric, Metrics, Row};
use crate::lab::scenario::SweptNumber;
use crate::text::printable;

/// A line for each row or, with a [`Detail`], for each of its routers, links, slices, ranks or seeds.
pub(crate) struct Sheet<'a> {
    rows: &'a [Row],
    detail: Option<Detail>,
    headings: Vec<String>,
    /// How many of the last headings name a part.
    part_headings: usize,
    lines: Vec<(Vec<String>, &'a Metrics<Estimate>)>,
    metrics: Vec<Metric>,
}

impl<'a> Sheet<'a> {
    pub fn new(rows: &'a [Row], detail: Option<Detail>) -> Self {
        let mut headings: Vec<String> = Vec::new();
        for (heading, _) in rows.iter().flat_map(Row::labels) {
            if !headings.contains(&heading) {
                headings.push(heading);
            }
        }
        let mut lines = Vec::new();
        for row in rows {
            let labels = row.labels();
            let cell = |heading| labels.iter().find(|(key, _)| key == heading).map_or("", |(_, text)| text).to_owned();
            let cells: Vec<String> = headings.iter().map(cell).collect();
            match detail.map(|detail| row.measures.parts(detail)) {
                None => lines.push((cells, &row.measures.overall)),
                Some(parts) => {
                    lines.extend(parts.iter().map(|part| ([&cells[..], &part.names].concat(), &part.metrics)))
                }
            }
        }
        let part_headings = detail.map_or(&[][..], Detail::headings);
        headings.extend(part_headings.iter().map(|heading| (*heading).to_owned()));
        let metrics: BTreeSet<Metric> = lines.iter().flat_map(|(_, metrics)| metrics.keys().copied()).collect();
        Self {
            rows,
            detail,
            headings,
            part_headings: part_headings.len(),
            lines,
            metrics: metrics.into_iter().collect(),
        }
    }

    /// Whether any line has a value for the metric.
    pub fn has(&self, metric: Metric) -> bool {
        self.metrics.contains(&metric)
    }

    /// Keeps only these metrics, in this order.
    pub fn only(mut self, wanted: &[Metric]) -> Self {
        self.metrics = wanted.iter().copied().filter(|metric| self.metrics.contains(metric)).collect();
        self
    }

    /// Every label, and each metric with a column for its interval.
    pub fn csv(&self) -> Vec<u8> {
        write_csv(&self.records())
    }

    /// As [`csv`](Self::csv), and then the ids and the swept values as numbers.
    pub fn full_csv(&self) -> Vec<u8> {
        let mut fields: Vec<String> = Vec::new();
        for field in self.rows.iter().flat_map(|row| &row.label.numbers).map(SweptNumber::field) {
            if !fields.contains(&field) {
                fields.push(field);
            }
        }
        // A label without a unit is a number already.
        fields.retain(|field| !self.headings.contains(field));
        let id_headings = self.detail.map_or(&[][..], Detail::id_headings);
        let mut records = self.records();
        records[0].extend(["row_id"].iter().chain(id_headings).map(|heading| (*heading).to_owned()));
        records[0].extend(fields.iter().cloned());
        let mut lines = records[1..].iter_mut();
        for row in self.rows {
            let number = |field: &String| row.label.numbers.iter().find(|number| number.field() == *field);
            let cell = |field| number(field).map(|number| number.value.to_string()).unwrap_or_default();
            let numbers: Vec<String> = fields.iter().map(cell).collect();
            let parts = self.detail.map_or(vec![Vec::new()], |detail| row.ids(detail));
            for (ids, record) in parts.iter().zip(&mut lines) {
                record.extend([row.label.number].iter().chain(ids).map(usize::to_string));
                record.extend(numbers.iter().cloned());
            }
        }
        write_csv(&records)
    }

    fn records(&self) -> Vec<Vec<String>> {
        let has_intervals = self.lines.iter().any(|(_, metrics)| metrics.values().any(|value| value.ci95.is_some()));
        let columns = if has_intervals { 2 } else { 1 };
        let mut records = vec![self.headings.clone()];
        for name in self.metrics.iter().map(|metric| metric.name()) {
            records[0].extend([name.to_owned(), format!("{name}_ci95")].into_iter().take(columns));
        }
        for (labels, metrics) in &self.lines {
            let mut record: Vec<String> = labels.iter().map(|label| escape_formula(label)).collect();
            for value in self.metrics.iter().map(|metric| metrics.get(metric)) {
                let numbers = [value.map(|value| value.mean), value.and_then(|value| value.ci95)];
                record.extend(numbers.iter().take(columns).map(|n| n.map(|n| n.to_string()).unwrap_or_default()));
            }
            records.push(record);
        }
        records
    }

    /// Aligned text. Labels that are the same on every line are left out, apart from strategy and admission.
    pub fn table(&self) -> String {
        let mut columns: Vec<(Vec<String>, bool)> = Vec::new();
        for (index, heading) in self.headings.iter().enumerate() {
            let cells = self.lines.iter().map(|(labels, _)| &labels[index]);
            let varies = cells.clone().any(|cell| *cell != self.lines[0].0[index]);
            let names_part = index + self.part_headings >= self.headings.len();
            if varies || names_part || heading == "strategy" || heading == "admission" {
                columns.push(([heading].into_iter().chain(cells).map(|cell| printable(cell)).collect(), false));
            }
        }
        for metric in &self.metrics {
            let values: Vec<_> = self.lines.iter().map(|(_, metrics)| metrics.get(metric)).collect();
            let largest = values.iter().flatten().map(|value| value.mean.abs()).fold(0.0, f64::max);
            let cells = values.iter().map(|value| value.map_or("-".into(), |value| value.text(decimals(largest))));
            columns.push(([metric.name().to_owned()].into_iter().chain(cells).collect(), true));
        }
        let width = |cells: &[String]| cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = columns.iter().map(|(cells, _)| width(cells)).collect();
        let line = |line: usize| {
            let cells = columns.iter().zip(&widths).map(|((cells, is_number), &width)| {
                let cell = &cells[line];
                if *is_number { format!("{cell:>width$}") } else { format!("{cell:<width$}") }
            });
            cells.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
        };
        (0..=self.lines.len()).map(line).collect()
    }
}

impl Row {
    /// Each label's heading and text.
    pub(crate) fn labels(&self) -> Vec<(String, String)> {
        let label = &self.label;
        let fixed = [
            ("scenario", &self.scenario),
            ("case", label.case.as_ref().unwrap_or(&String::new())),
            ("strategy", &label.strategy),
            ("admission", &label.admission),
            ("replacement", &label.replacement),
        ]
        .map(|(heading, text)| (heading.to_owned(), text.clone()));
        let text = |value: &serde_json::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        fixed.into_iter().chain(label.parameters.iter().map(|(key, value)| (key.clone(), text(value)))).collect()
    }
}

impl Estimate {
    fn text(&self, decimals: usize) -> String {
        match self.ci95 {
            Some(interval) => format!("{:.decimals$} ± {interval:.decimals$}", self.mean),
            None => format!("{:.decimals$}", self.mean),
        }
    }
}

fn write_csv(records: &[Vec<String>]) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for record in records {
        writer.write_record(record).expect("records are equally long");
    }
    writer.into_inner().expect("writing to memory cannot fail")
}

/// Enough decimals for three or four significant digits in a column whose largest value is this.
fn decimals(largest: f64) -> usize {
    match largest {
        1000.0.. => 0,
        10.0.. => 1,
        0.1.. | 0.0 => 3,
        _ => (2.0 - largest.log10().floor()).min(9.0) as usize,
    }
}

/// Puts a quote before text that starts like a formula, which a spreadsheet would otherwise run.
fn escape_formula(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    if is_formula { format!("'{text}") } else { text.to_owned() }
}
