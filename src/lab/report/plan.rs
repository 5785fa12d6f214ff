//! Decides which charts show a scenario's rows: what runs along the axis, what becomes a series, and
//! what is left over and gets a chart of its own.

use std::hash::Hash;

use hashbrown::{HashMap, HashSet};

use super::axis;
use super::legend::MAX_SERIES;
use crate::lab::results::{Detail, Metrics};
use crate::lab::{Estimate, Metric, Row};

/// Fewer values of a number are compared as bars.
const MIN_SWEEP_VALUES: usize = 3;
const POLICIES: [&str; 3] = ["replacement", "strategy", "admission"];

pub(super) struct Chart<'a> {
    /// What all its rows have in common, and others do not.
    pub heading: String,
    /// What runs along the axis of a sweep; none for a comparison.
    pub swept: Option<String>,
    marks: Vec<Mark<'a>>,
}

/// A bar or a point.
pub(super) struct Mark<'a> {
    pub category: String,
    pub series: String,
    /// In a sweep, a row without the swept parameter is a level line.
    pub x: Option<f64>,
    metrics: &'a Metrics<Estimate>,
}

/// A row's labels, outermost first: the case, swept keys, then the policies.
struct Record<'a> {
    labels: Vec<(String, String)>,
    x: Option<f64>,
    row: &'a Row,
}

impl<'a> Chart<'a> {
    pub fn categories(&self) -> Vec<&str> {
        distinct(self.marks.iter().map(|mark| mark.category.as_str()))
    }

    pub fn series(&self) -> Vec<&str> {
        distinct(self.marks.iter().map(|mark| mark.series.as_str()))
    }

    pub fn values(&self, metric: Metric) -> impl Iterator<Item = (&Mark<'a>, Estimate)> {
        self.marks.iter().filter_map(move |mark| Some((mark, *mark.metrics.get(&metric)?)))
    }
}

impl Mark<'_> {
    pub fn tip(&self, value: &Estimate) -> String {
        let names = [self.category.clone(), self.series.clone(), self.x.map(axis::tick).unwrap_or_default()];
        format!("{}: {}", joined(names), axis::with_interval(value))
    }
}

impl<'a> Record<'a> {
    fn of(row: &'a Row) -> Self {
        let mut labels = row.labels().split_off(1);
        labels.sort_by_key(|(heading, _)| POLICIES.iter().position(|policy| policy == heading));
        Self { labels, x: None, row }
    }

    fn texts(&self, columns: &[usize]) -> Vec<&str> {
        columns.iter().map(|&column| self.labels[column].1.as_str()).collect()
    }

    /// Policies, cases and file names are shown alone, and other values as `key = value`.
    fn describe(&self, columns: &[usize]) -> String {
        joined(columns.iter().map(|&column| match &self.labels[column] {
            (key, text) if key.contains('.') && !key.ends_with(".path") => format!("{} = {text}", short(key)),
            (_, text) => text.clone(),
        }))
    }
}

/// What tells each row from the others.
pub(super) fn names(rows: &[Row]) -> Vec<String> {
    let varies = |policy: &str| {
        distinct(rows.iter().map(|row| row.labels().into_iter().find(|(heading, _)| heading == policy))).len() > 1
    };
    let constant: Vec<&str> = POLICIES.into_iter().filter(|policy| !varies(policy)).collect();
    let name = |record: Record<'_>| {
        let varying = (0..record.labels.len()).filter(|&column| !constant.contains(&record.labels[column].0.as_str()));
        record.describe(&varying.collect::<Vec<_>>())
    };
    rows.iter().map(Record::of).map(name).collect()
}

/// The charts of the metrics of whole runs.
pub(super) fn charts(rows: &[Row]) -> Vec<Chart<'_>> {
    let mut charts = Vec::new();
    for mut family in families(rows) {
        let swept = take_swept_key(&mut family).or_else(|| take_policy_parameter(&mut family));
        let mut columns = distinguishing_columns(&family);
        let category = if swept.is_some() { Vec::new() } else { take_category(&family, &mut columns) };
        for (heading, series, records) in panels(&family, &columns, &category) {
            let marks = records.iter().map(|record| Mark {
                category: record.describe(&category),
                series: record.describe(&series),
                x: record.x,
                metrics: &record.row.measures.overall,
            });
            charts.push(Chart { heading, swept: swept.clone(), marks: marks.collect() });
        }
    }
    charts
}

/// The charts of how metrics change over a row's slices or ranks. The metric `x` places each part on the axis.
pub(super) fn part_charts<'a>(rows: &'a [Row], detail: Detail, x: Metric, x_title: &str) -> Vec<Chart<'a>> {
    let mut charts = Vec::new();
    for family in families(rows) {
        for (heading, series, records) in panels(&family, &distinguishing_columns(&family), &[]) {
            let mut marks = Vec::new();
            for record in records {
                marks.extend(record.row.measures.parts(detail).iter().map(|part| Mark {
                    category: String::new(),
                    series: record.describe(&series),
                    x: part.metrics.get(&x).map(|estimate| estimate.mean),
                    metrics: &part.metrics,
                }));
            }
            charts.push(Chart { heading, swept: Some(x_title.into()), marks });
        }
    }
    charts
}

/// Rows that sweep the same keys can share a chart.
fn families(rows: &[Row]) -> Vec<Vec<Record<'_>>> {
    grouped(rows.iter().map(Record::of), |record| record.labels.iter().map(|(key, _)| key.clone()).collect::<Vec<_>>())
}

/// Moves the numeric key with most values from the labels to `x`.
fn take_swept_key(family: &mut [Record<'_>]) -> Option<String> {
    let number =
        |record: &Record<'_>, column: usize| record.labels[column].1.parse().ok().filter(|x: &f64| x.is_finite());
    let numeric = (1..family[0].labels.len()).filter(|&column| family.iter().all(|r| number(r, column).is_some()));
    let (count, column) = numeric.map(|column| (count(family, &[column]), column)).max()?;
    if count < MIN_SWEEP_VALUES {
        return None;
    }
    let key = family[0].labels[column].0.clone();
    for record in family {
        record.x = number(record, column);
        record.labels.remove(column);
    }
    Some(short(&key))
}

/// As [`take_swept_key`], for a number inside a policy, such as the radius in `nrr(radius=2)`.
fn take_policy_parameter(family: &mut [Record<'_>]) -> Option<String> {
    let policies = family[0].labels.len() - POLICIES.len()..family[0].labels.len();
    let found = family.iter().flat_map(|record| {
        let of_column = |column: usize| parameters(&record.labels[column].1).map(move |found| (column, found));
        policies.clone().flat_map(of_column)
    });
    let lines = grouped(found, |(column, found)| (*column, found.rest.clone()));
    let values = |line: &[(usize, Parameter)]| distinct(line.iter().map(|(_, found)| found.value.to_bits())).len();
    let (column, Parameter { key, .. }) = &lines.iter().find(|line| values(line) >= MIN_SWEEP_VALUES)?[0];
    for record in family {
        let own = parameters(&record.labels[*column].1).find(|found| found.key == *key);
        if let Some(Parameter { value, rest, .. }) = own {
            record.x = Some(value);
            record.labels[*column].1 = rest;
        }
    }
    Some(key.clone())
}

struct Parameter {
    key: String,
    value: f64,
    /// The policy without the value.
    rest: String,
}

fn parameters(policy: &str) -> impl Iterator<Item = Parameter> {
    policy.match_indices('=').filter_map(|(at, _)| {
        let (before, after) = (policy[..at].trim_end(), &policy[at + 1..]);
        let (value, after) = after.split_at(after.find([',', ')'])?);
        let key = before.rsplit(['(', ',']).next()?.trim().to_owned();
        Some(Parameter { key, value: value.trim().parse().ok()?, rest: format!("{before}{after}") })
    })
}

/// The columns that distinguish some rows which the earlier columns do not.
fn distinguishing_columns(family: &[Record<'_>]) -> Vec<usize> {
    let mut columns = Vec::new();
    for column in 0..family[0].labels.len() {
        let with = [&columns[..], &[column]].concat();
        if count(family, &with) > count(family, &columns) {
            columns = with;
        }
    }
    columns
}

/// The column with most values names the groups of bars. A single row goes by its policies.
fn take_category(family: &[Record<'_>], columns: &mut Vec<usize>) -> Vec<usize> {
    match (0..columns.len()).max_by_key(|&index| count(family, &[columns[index]])) {
        Some(index) => vec![columns.remove(index)],
        None => vec![family[0].labels.len() - 2, family[0].labels.len() - 1],
    }
}

/// Splits by the outermost columns until the rest make few enough series. Gives each part's
/// heading, the columns of its series, and its records.
fn panels<'r, 'a>(
    family: &'r [Record<'a>],
    columns: &[usize],
    category: &[usize],
) -> Vec<(String, Vec<usize>, Vec<&'r Record<'a>>)> {
    // Charts of one case share their series, so that each keeps its colour. Those of different cases need not.
    let fits = |outer: usize| {
        let case: &[usize] = if columns[..outer].contains(&0) { &[0] } else { &[] };
        let cases = grouped(family, |&record| record.texts(case));
        cases
            .iter()
            .all(|records| distinct(records.iter().map(|record| record.texts(&columns[outer..]))).len() <= MAX_SERIES)
    };
    let outer = (0..columns.len()).find(|&outer| fits(outer));
    let (outer, series) = columns.split_at(outer.unwrap_or(columns.len()));
    let shows_case = columns.contains(&0) || category.contains(&0);
    let heading = if shows_case { outer.to_vec() } else { [&[0], outer].concat() };
    let parts = grouped(family, |&record| record.texts(outer)).into_iter();
    parts.map(|records| (records[0].describe(&heading), series.to_vec(), records)).collect()
}

fn count(family: &[Record<'_>], columns: &[usize]) -> usize {
    distinct(family.iter().map(|record| record.texts(columns))).len()
}

fn distinct<T: Hash + Eq + Clone>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = HashSet::new();
    items.filter(|item| seen.insert(item.clone())).collect()
}

/// Groups in the order of their first items.
fn grouped<T, K: Hash + Eq>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<Vec<T>> {
    let (mut groups, mut places) = (Vec::<Vec<T>>::new(), HashMap::new());
    for item in items {
        let place = *places.entry(key(&item)).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(item);
    }
    groups
}

fn joined(texts: impl IntoIterator<Item = String>) -> String {
    texts.into_iter().filter(|text| !text.is_empty()).collect::<Vec<_>>().join(", ")
}

/// `workload.alpha` is `alpha`, and `repository.2.price` is `repository 2 price`. A rate, delay,
/// queue or loss could be that of several things, so it keeps its table.
fn short(key: &str) -> String {
    match key.split_once('.') {
        Some((_, rest)) if !rest.contains('.') && !["rate", "delay", "queue", "loss"].contains(&rest) => rest.into(),
        _ => key.replace('.', " "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::results::Sample;
    use crate::lab::{Options, Scenario};

    /// Each chart as `heading | axis or groups | series`.
    fn planned(keys: &str) -> Vec<String> {
        let text = format!("topology = {{ kind = 'line', routers = 2 }}\n{keys}");
        let scenario = Scenario::parse("s", &text, &Options::default()).unwrap();
        let rows: Vec<_> = scenario.experiments.iter().map(|e| Row::new(&scenario, e, &[Sample::default()])).collect();
        let describe = |chart: &Chart<'_>| {
            let along = chart.swept.clone().unwrap_or_else(|| chart.categories().join("; "));
            format!("{} | {along} | {}", chart.heading, chart.series().join("; "))
        };
        charts(&rows).iter().map(describe).collect()
    }

    #[test]
    fn the_longest_list_names_the_groups_of_bars() {
        let keys = "cache.admission = ['lce', 'lcd', 'never']\nworkload.alpha = [0.8, 1.2]";
        assert_eq!(planned(keys), [" | lce; lcd; never | alpha = 0.8; alpha = 1.2"]);
        assert_eq!(planned(""), [" | best-route, lce | "]);
    }

    #[test]
    fn three_numbers_make_a_sweep_even_inside_a_policy() {
        assert_eq!(planned("cache = { capacity = [1, 2, 3], admission = ['lce', 'lcd'] }"), [" | capacity | lce; lcd"]);
        let keys = "cache.admission = ['lce', 'fix(p=0.1)', 'fix(p=0.2)', 'fix( p = 0.5 )', 'fix(p=0.9)']";
        assert_eq!(planned(keys), [" | p | lce; fix(p); fix( p)"]);
    }

    #[test]
    fn cases_with_series_of_their_own_get_a_chart_each() {
        let case = |name, policies| format!("[[case]]\nname = '{name}'\ncache.replacement = {policies:?}\n");
        let [old, new] = [["lru", "fifo", "random", "lfu", "slru"], ["arc", "sieve", "s3-fifo", "gdsf", "density"]];
        let keys = format!("workload.alpha = [1, 2, 3]\n{}{}", case("old", old), case("new", new));
        assert_eq!(
            planned(&keys),
            [format!("old | alpha | {}", old.join("; ")), format!("new | alpha | {}", new.join("; "))]
        );
    }

    #[test]
    fn too_many_series_become_charts_of_their_own() {
        let keys =
            "workload = { alpha = [1, 2, 3, 4], plateau = [0, 5, 9] }\ncache.admission = ['lce', 'lcd', 'never']";
        assert_eq!(planned(keys), [0, 5, 9].map(|plateau| format!("plateau = {plateau} | alpha | lce; lcd; never")));
    }
}
