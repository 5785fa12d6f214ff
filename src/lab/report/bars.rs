//! A comparison: bars from zero, in groups, with their confidence intervals.

use super::axis::{self, Axis};
use super::legend::{self, Style};
use super::plan::Chart;
use super::svg::{Anchor, Canvas, GRID, INK, text_width};
use crate::lab::Metric;

const WIDTH: f64 = 520.0;
const GAP: f64 = 9.0;
/// Room for the value that is written after a bar.
const RIGHT_MARGIN: f64 = 56.0;

/// The bars are horizontal, so that long names of policies can be read.
pub(super) fn draw(chart: &Chart<'_>, metric: Metric, description: &str) -> String {
    let (groups, series) = (chart.categories(), chart.series());
    let left = 14.0 + groups.iter().map(|group| text_width(group)).fold(0.0, f64::max);
    let width = WIDTH.max(left + 300.0);
    let mut canvas = Canvas::default();
    let top = canvas.heading(&chart.heading, width);
    let top = legend::draw(&mut canvas, &series, (width, top), |canvas, style, (x, y)| {
        style.bar(canvas, (x - 12.0, y - 6.0), (26.0, 12.0));
    });

    let thickness = if series.len() == 1 { 20.0 } else { 13.0 };
    let values: Vec<_> = chart.values(metric).collect();
    let bottom = top + GAP + GAP * groups.len() as f64 + thickness * values.len() as f64;
    let axis = Axis::linear(values.iter().map(|(_, value)| axis::interval(metric, value)[1]).chain([0.0]));
    let x = |value| left + axis.position(value) * (width - RIGHT_MARGIN - left);
    for &tick in &axis.ticks {
        canvas.line((x(tick), top), (x(tick), bottom + 4.0), GRID, 1.0);
        canvas.text((x(tick), bottom + 14.0), Anchor::Middle, &axis::tick(tick));
    }

    let mut y = top + GAP;
    for group in groups {
        let first = y;
        for (index, name) in series.iter().enumerate() {
            for (mark, value) in values.iter().filter(|(mark, _)| mark.category == group && mark.series == *name) {
                let ([low, high], middle) = (axis::interval(metric, value).map(x), y + thickness / 2.0);
                canvas.with_tip(&mark.tip(value), |canvas| {
                    Style(index).bar(canvas, (left, y + 0.5), ((x(value.mean) - left).max(0.0), thickness - 1.0));
                    if value.ci95.is_some() {
                        canvas.line((low, middle), (high, middle), INK, 1.0);
                        for end in [low, high] {
                            canvas.line((end, middle - 3.5), (end, middle + 3.5), INK, 1.0);
                        }
                    }
                });
                canvas.sized_text((high + 4.0, middle), Anchor::Start, &axis::figure(value.mean), 11.0, INK);
                y += thickness;
            }
        }
        canvas.text((left - 7.0, (first + y) / 2.0), Anchor::End, group);
        y += GAP;
    }
    canvas.path(&[(left, top), (left, bottom), (width - RIGHT_MARGIN, bottom)], INK, 1.0, "");
    canvas.text(((left + width - RIGHT_MARGIN) / 2.0, bottom + 34.0), Anchor::Middle, &axis::label(metric));
    canvas.finish((width, bottom + 48.0), description)
}
