//! Decides which charts show a scenario's rows: what runs along the axis, what becomes a series, and
//! what is left over and gets a chart of its own.

use std::hash::Hash;

use hashbrown::{HashMap, HashSet};

use super::axis;
use super::legend::MAX_SERIES;
use crate::lab::policies::{own_replacement, parameter_help};
use crate::lab::results::{Detail, Metrics};
use crate::lab::{Estimate, Metric, Row};

/// Fewer values of a number are compared as bars.
const MIN_SWEEP_VALUES: usize = 3;
/// The column of a record's case.
const CASE: usize = 0;
const POLICIES: [&str; 3] = ["replacement", "strategy", "admission"];

pub(super) struct Chart<'a> {
    /// What all its rows have in common, and others do not.
    pub heading: String,
    /// What runs along the axis of a sweep; none for a comparison.
    pub swept: Option<String>,
    pub unit: Option<&'static str>,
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

    /// An admission policy that brings its own replacement is compared with those that it was listed with.
    fn as_written(row: &'a Row) -> Self {
        let mut record = Self::of(row);
        for (_, text) in record.labels.iter_mut().filter(|(heading, _)| heading == "replacement") {
            text.clone_from(&row.label.written_replacement);
        }
        record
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
        let label = &record.row.label;
        let is_implied = own_replacement(&label.admission).as_ref() == Some(&label.replacement);
        let tells = |heading: &str| !constant.contains(&heading) && (heading != "replacement" || !is_implied);
        let varying = (0..record.labels.len()).filter(|&column| tells(&record.labels[column].0));
        record.describe(&varying.collect::<Vec<_>>())
    };
    rows.iter().map(Record::of).map(name).collect()
}

/// The charts of the metrics of whole runs.
pub(super) fn charts(rows: &[Row]) -> Vec<Chart<'_>> {
    let mut charts = Vec::new();
    for mut family in families(rows) {
        let Some((swept, unit)) = take_swept_key(&mut family).or_else(|| take_policy_parameter(&mut family)) else {
            charts.extend(comparisons(family));
            continue;
        };
        for (heading, series, records) in panels(&family, &distinguishing_columns(&family)) {
            charts.push(Chart { heading, swept: Some(swept.clone()), unit, marks: marks(&records, &[], &series) });
        }
    }
    charts
}

fn marks<'a>(records: &[&Record<'a>], category: &[usize], series: &[usize]) -> Vec<Mark<'a>> {
    let mark = |record: &&Record<'a>| Mark {
        category: record.describe(category),
        series: record.describe(series),
        x: record.x,
        metrics: &record.row.measures.overall,
    };
    records.iter().map(mark).collect()
}

/// Charts of bars, in which those that are to be compared stand side by side.
fn comparisons(family: Vec<Record<'_>>) -> Vec<Chart<'_>> {
    let mut others = distinguishing_columns(&family);
    let first_policy = family[0].labels.len() - POLICIES.len();
    let policies: Vec<usize> = others.iter().copied().filter(|&column| column >= first_policy).collect();
    // Cases with long lists of their own would leave most of one chart empty.
    if others.contains(&CASE) && count(&family, &policies) > MAX_SERIES {
        return grouped(family, |record| record.labels[CASE].1.clone()).into_iter().flat_map(comparisons).collect();
    }
    let compared = compared_columns(&family, &others, policies);
    others.retain(|column| !compared.contains(column));
    // Other policies group the bars before anything else does.
    let grouping = others.iter().copied().max_by_key(|&column| (column >= first_policy, count(&family, &[column])));
    let (category, series) = match grouping {
        Some(column) if count(&family, &compared) <= MAX_SERIES => (vec![column], compared),
        _ => (compared, Vec::new()),
    };
    others.retain(|column| !category.contains(column));
    if ![&others, &category, &series].iter().any(|columns| columns.contains(&CASE)) {
        others.insert(0, CASE);
    }
    let chart = |records: Vec<_>| {
        let marks = marks(&records, &category, &series);
        Chart { heading: Record::describe(records[0], &others), swept: None, unit: None, marks }
    };
    grouped(&family, |&record| record.texts(&others)).into_iter().map(chart).collect()
}

/// Policies are compared if they vary, then cases, then the longest list. A single row goes by its policies.
fn compared_columns(family: &[Record<'_>], columns: &[usize], policies: Vec<usize>) -> Vec<usize> {
    let longest = |columns: &[usize]| columns.iter().copied().max_by_key(|&column| count(family, &[column]));
    let last = family[0].labels.len() - 1;
    match (longest(&policies), longest(columns)) {
        (Some(_), _) if policies.len() < columns.len() && count(family, &policies) <= MAX_SERIES => policies,
        (Some(policy), _) => vec![policy],
        (None, _) if columns.contains(&CASE) => vec![CASE],
        (None, Some(column)) => vec![column],
        (None, None) => vec![last - 1, last],
    }
}

/// The charts of how metrics change over a row's slices or ranks. The metric `x` places each part on the axis.
pub(super) fn part_charts<'a>(rows: &'a [Row], detail: Detail, x: Metric, x_title: &str) -> Vec<Chart<'a>> {
    let mut charts = Vec::new();
    for family in families(rows) {
        for (heading, series, records) in panels(&family, &distinguishing_columns(&family)) {
            let mut marks = Vec::new();
            for record in records {
                marks.extend(record.row.measures.parts(detail).iter().map(|part| Mark {
                    category: String::new(),
                    series: record.describe(&series),
                    x: part.metrics.get(&x).map(|estimate| estimate.mean),
                    metrics: &part.metrics,
                }));
            }
            charts.push(Chart { heading, swept: Some(x_title.into()), unit: None, marks });
        }
    }
    charts
}

/// Rows that sweep the same keys can share a chart.
fn families(rows: &[Row]) -> Vec<Vec<Record<'_>>> {
    grouped(rows.iter().map(Record::as_written), |record| {
        record.labels.iter().map(|(key, _)| key.clone()).collect::<Vec<_>>()
    })
}

/// What runs along an axis, and its unit.
type Swept = (String, Option<&'static str>);

/// Moves the numeric key with most values from the labels to `x`.
fn take_swept_key(family: &mut [Record<'_>]) -> Option<Swept> {
    let number = |record: &Record<'_>, column: usize| {
        let found = record.row.label.numbers.iter().find(|number| number.key == record.labels[column].0)?;
        Some((found.value, found.unit))
    };
    let has_one_unit = |column: usize| {
        let units = distinct(family.iter().map(|record| number(record, column).map(|(_, unit)| unit)));
        matches!(units[..], [Some(_)])
    };
    let numeric = (0..family[0].labels.len()).filter(|&column| has_one_unit(column));
    let (count, column) = numeric.map(|column| (count(family, &[column]), column)).max()?;
    if count < MIN_SWEEP_VALUES {
        return None;
    }
    let swept = (short(&family[0].labels[column].0), number(&family[0], column)?.1);
    for record in family {
        record.x = number(record, column).map(|(value, _)| value);
        record.labels.remove(column);
    }
    Some(swept)
}

/// As [`take_swept_key`], for a number inside a policy, such as the radius in `nrr(radius=2)`.
fn take_policy_parameter(family: &mut [Record<'_>]) -> Option<Swept> {
    let policies = family[0].labels.len() - POLICIES.len()..family[0].labels.len();
    let found = family.iter().flat_map(|record| {
        let of_column = |column: usize| parameters(&record.labels[column].1).map(move |found| (column, found));
        policies.clone().flat_map(of_column)
    });
    let lines = grouped(found, |(column, found)| (*column, found.rest.clone()));
    let values = |line: &[(usize, Parameter)]| distinct(line.iter().map(|(_, found)| found.value.to_bits())).len();
    let (column, Parameter { key, rest, .. }) = &lines.iter().find(|line| values(line) >= MIN_SWEEP_VALUES)?[0];
    let help = parameter_help(rest, key);
    for record in family {
        let own = parameters(&record.labels[*column].1).find(|found| found.key == *key);
        if let Some(Parameter { value, rest, .. }) = own {
            record.x = Some(value);
            record.labels[*column].1 = rest;
        }
    }
    Some((key.clone(), help))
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

/// Splits by the outermost columns until the rest make few enough series. Gives each part's
/// heading, the columns of its series, and its records.
fn panels<'r, 'a>(family: &'r [Record<'a>], columns: &[usize]) -> Vec<(String, Vec<usize>, Vec<&'r Record<'a>>)> {
    // Charts of one case share their series, so that each keeps its colour. Those of different cases need not.
    let fits = |outer: usize| {
        let case: &[usize] = if columns[..outer].contains(&CASE) { &[CASE] } else { &[] };
        let cases = grouped(family, |&record| record.texts(case));
        cases
            .iter()
            .all(|records| distinct(records.iter().map(|record| record.texts(&columns[outer..]))).len() <= MAX_SERIES)
    };
    let outer = (0..columns.len()).find(|&outer| fits(outer));
    let (outer, series) = columns.split_at(outer.unwrap_or(columns.len()));
    let heading = if columns.contains(&CASE) { outer.to_vec() } else { [&[CASE], outer].concat() };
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
    fn the_bars_of_policies_stand_side_by_side() {
        let keys = "cache.admission = ['lce', 'lcd']\nclients.delay = ['1 ms', '2 ms']";
        assert_eq!(planned(keys), [" | clients delay = 1 ms; clients delay = 2 ms | lce; lcd"]);
        let keys = "cache = { admission = ['lce', 'lcd', 'never'], replacement = ['lru', 'fifo'] }";
        assert_eq!(planned(keys), [" | lru; fifo | lce; lcd; never"]);
        assert_eq!(planned("cache.admission = ['lce', 'density']"), [" | lce; density | "]);
        assert_eq!(planned(""), [" | best-route, lce | "]);
    }

    #[test]
    fn more_policies_than_there_are_styles_get_a_chart_for_each_setting() {
        let policies = ["lru", "fifo", "random", "lfu", "slru", "arc", "sieve", "s3-fifo", "gdsf"];
        let keys = format!("workload.alpha = [0.8, 1.2]\ncache.replacement = {policies:?}");
        assert_eq!(planned(&keys), [0.8, 1.2].map(|alpha| format!("alpha = {alpha} | {} | ", policies.join("; "))));
    }

    #[test]
    fn values_with_one_kind_of_unit_make_a_sweep() {
        assert_eq!(planned("cache.capacity = ['1 MB', '5 MB', '1 GB']"), [" | capacity | "]);
        assert!(planned("cache.capacity = ['1 MB', 5, 10]")[0].contains("capacity = 1 MB; capacity = 5"));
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
