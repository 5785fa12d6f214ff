//! The figures of one scenario.

use std::sync::Arc;

use super::axis::{self, Axis};
use super::map::Map;
use super::plan::{self, Chart};
use super::{bars, lines};
use crate::lab::layout::{Layout, MAX_DRAWN_ROUTERS};
use crate::lab::results::Detail;
use crate::lab::topology::Topology;
use crate::lab::{Metric, Row, Scenario};

const MAX_CHARTS: usize = 120;
const MAX_MAPS: usize = 32;

pub(super) struct Figure {
    /// The words that name its file.
    pub name: String,
    pub caption: String,
    pub svg: String,
}

/// Figures of one kind.
pub(super) struct Gallery {
    pub title: &'static str,
    /// What to know when reading them, such as what is left out.
    pub remark: String,
    pub figures: Vec<Figure>,
}

pub(super) fn galleries(scenario: &Scenario, rows: &[Row], metrics: &[Metric]) -> Vec<Gallery> {
    let timelines = plan::part_charts(rows, Detail::Slices, Metric::Requests, "Counted requests");
    let by_rank = plan::part_charts(rows, Detail::Ranks, Metric::Rank, "Rank");
    let galleries = [
        charts("Comparisons and sweeps", &scenario.name, &plan::charts(rows), metrics),
        charts("During the run", &format!("{} over time", scenario.name), &timelines, metrics),
        charts("By popularity", &format!("{} by rank", scenario.name), &by_rank, metrics),
        maps(scenario, rows),
    ];
    galleries.into_iter().filter(|gallery| !gallery.figures.is_empty() || !gallery.remark.is_empty()).collect()
}

fn charts(title: &'static str, name: &str, charts: &[Chart<'_>], metrics: &[Metric]) -> Gallery {
    let all = metrics.iter().flat_map(|&metric| charts.iter().map(move |chart| (metric, chart)));
    let wanted: Vec<_> = all.filter(|(metric, chart)| chart.values(*metric).next().is_some()).collect();
    let figure = |&(metric, chart): &(Metric, &Chart<'_>)| {
        let by = chart.swept.as_ref().map(|swept| format!(" by {swept}")).unwrap_or_default();
        let among = if chart.heading.is_empty() { String::new() } else { format!(": {}", chart.heading) };
        let has_whiskers = match chart.swept {
            Some(_) => lines::has_whiskers(chart, metric),
            None => chart.values(metric).any(|(_, value)| value.ci95.is_some()),
        };
        let intervals = if has_whiskers { " Whiskers are 95% confidence intervals over seeds." } else { "" };
        let caption = format!("{}{}{among}. {}.{intervals}", axis::title(metric), by.to_lowercase(), metric.help());
        let svg = match &chart.swept {
            Some(swept) => lines::draw(chart, swept, metric, &caption),
            None => bars::draw(chart, metric, &caption),
        };
        Figure { name: format!("{name} {} {}", metric.name(), chart.heading), caption, svg }
    };
    Gallery {
        title,
        remark: left_out(wanted.len(), MAX_CHARTS),
        figures: wanted.iter().take(MAX_CHARTS).map(figure).collect(),
    }
}

fn maps(scenario: &Scenario, rows: &[Row]) -> Gallery {
    let all = scenario.experiments.iter().zip(rows).zip(plan::names(rows));
    let (drawn, too_large): (Vec<_>, Vec<_>) = all
        .filter(|((experiment, _), _)| experiment.topology.graph.len() > 1)
        .partition(|((experiment, _), _)| experiment.topology.graph.len() <= MAX_DRAWN_ROUTERS);
    let mut remark = left_out(drawn.len(), MAX_MAPS);
    if !too_large.is_empty() {
        remark +=
            &format!(" Topologies of over {MAX_DRAWN_ROUTERS} routers are not drawn; routers.csv has their figures.");
    }
    let drawn = &drawn[..drawn.len().min(MAX_MAPS)];
    let routers = drawn.iter().flat_map(|((_, row), _)| &row.measures.routers);
    let scale = Axis::linear(routers.filter_map(|part| Some(part.metrics.get(&Metric::HitRatio)?.mean)).chain([0.0]));

    let mut figures = Vec::new();
    let mut latest: Option<(&Arc<Topology>, Layout)> = None;
    for ((experiment, row), name) in drawn {
        let topology = &experiment.topology;
        latest.take_if(|(known, _)| !Arc::ptr_eq(known, topology));
        let (_, layout) = latest.get_or_insert_with(|| (topology, Layout::of(topology)));
        let among = if name.is_empty() { String::new() } else { format!(": {name}") };
        let mut caption = format!("Hit ratio of each router{among}. Wider links carry more Data.");
        if row.seeds > 1 {
            caption += " Means over seeds, on the links and repositories of the first seed.";
        }
        let network = experiment.network(experiment.seeds.start);
        let svg = Map { network: &network, layout, row, scale: &scale }.draw(name, &caption);
        figures.push(Figure { name: format!("{} map {name}", scenario.name), caption, svg });
    }
    Gallery { title: "Hit ratio by router", remark, figures }
}

fn left_out(wanted: usize, limit: usize) -> String {
    if wanted <= limit {
        return String::new();
    }
    format!("These are the first {limit} of {wanted}. Narrow the run with --case or --set to see the others.")
}
