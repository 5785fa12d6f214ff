//! A sweep: a line for each series, with confidence intervals.

use super::axis::{self, Axis};
use super::legend::{self, Style};
use super::plan::{Chart, Mark};
use super::svg::{Anchor, Canvas, GRID, INK, Point, text_width};
use crate::lab::{Estimate, Metric};

const WIDTH: f64 = 520.0;
const PLOT_HEIGHT: f64 = 270.0;
/// Keeps the first and last markers off the frame.
const INSET: f64 = 14.0;
/// A longer line has neither markers nor intervals, which would hide it.
const MAX_MARKERS: usize = 50;

struct Frame {
    x_axis: Axis,
    y_axis: Axis,
    left: f64,
    right: f64,
    top: f64,
    bottom: f64,
}

type Line<'a> = Vec<(&'a Mark<'a>, Estimate)>;

/// One for each series.
fn lines<'a>(chart: &'a Chart<'a>, metric: Metric) -> Vec<Line<'a>> {
    let of_series = |series| chart.values(metric).filter(|(mark, _)| mark.series == series).collect();
    chart.series().into_iter().map(of_series).collect()
}

fn has_markers(line: &Line<'_>) -> bool {
    line.len() <= MAX_MARKERS && line.iter().any(|(mark, _)| mark.x.is_some())
}

pub(super) fn has_whiskers(chart: &Chart<'_>, metric: Metric) -> bool {
    lines(chart, metric).iter().filter(|line| has_markers(line)).flatten().any(|(_, value)| value.ci95.is_some())
}

pub(super) fn draw(chart: &Chart<'_>, swept: &str, metric: Metric, description: &str) -> String {
    let (series, values): (_, Vec<_>) = (chart.series(), chart.values(metric).collect());
    let lines = lines(chart, metric);

    let mut canvas = Canvas::default();
    let top = canvas.heading(&chart.heading, WIDTH);
    let top = 8.0
        + legend::draw(&mut canvas, &series, (WIDTH, top), |canvas, style, (x, y)| {
            style.line(canvas, &[(x - 14.0, y), (x + 14.0, y)]);
            if has_markers(&lines[style.0]) {
                style.marker(canvas, (x, y));
            }
        });
    let y_axis = Axis::linear(values.iter().flat_map(|(_, value)| axis::interval(metric, value)));
    let left = 36.0 + y_axis.ticks.iter().map(|&tick| text_width(&axis::tick(tick))).fold(0.0, f64::max);
    let x_axis = Axis::swept(values.iter().filter_map(|(mark, _)| mark.x));
    let frame = Frame { x_axis, y_axis, left, right: WIDTH - 14.0, top, bottom: top + PLOT_HEIGHT };
    let x_label = chart.unit.map_or_else(|| swept.to_owned(), |unit| format!("{swept} ({unit})"));
    frame.draw(&mut canvas, &x_label, &axis::label(metric));
    for (index, line) in lines.iter().enumerate() {
        frame.draw_series(&mut canvas, Style(index), line, metric);
    }
    canvas.finish((WIDTH, frame.bottom + 48.0), description)
}

impl Frame {
    fn x(&self, value: f64) -> f64 {
        self.left + INSET + self.x_axis.position(value) * (self.right - self.left - 2.0 * INSET)
    }

    fn y(&self, value: f64) -> f64 {
        self.bottom - self.y_axis.position(value) * PLOT_HEIGHT
    }

    fn draw(&self, canvas: &mut Canvas, x_title: &str, y_title: &str) {
        let Self { left, right, top, bottom, .. } = *self;
        for &tick in &self.y_axis.ticks {
            canvas.line((left - 4.0, self.y(tick)), (right, self.y(tick)), GRID, 1.0);
            canvas.text((left - 7.0, self.y(tick)), Anchor::End, &axis::tick(tick));
        }
        for &tick in &self.x_axis.ticks {
            canvas.line((self.x(tick), bottom), (self.x(tick), bottom + 4.0), INK, 1.0);
            canvas.text((self.x(tick), bottom + 14.0), Anchor::Middle, &axis::tick(tick));
        }
        canvas.path(&[(left, top), (left, bottom), (right, bottom)], INK, 1.0, "");
        canvas.text(((left + right) / 2.0, bottom + 34.0), Anchor::Middle, x_title);
        canvas.upright_text((13.0, (top + bottom) / 2.0), y_title);
    }

    fn draw_series(&self, canvas: &mut Canvas, style: Style, line: &Line<'_>, metric: Metric) {
        let mut points: Vec<Point> = Vec::new();
        for (mark, value) in line {
            let y = self.y(value.mean);
            match mark.x {
                Some(x) => points.push((self.x(x), y)),
                None => canvas.with_tip(&mark.tip(value), |c| style.line(c, &[(self.left, y), (self.right, y)])),
            }
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        style.line(canvas, &points);
        if !has_markers(line) {
            return;
        }
        for (mark, value) in line {
            let Some(x) = mark.x.map(|x| self.x(x)) else { continue };
            canvas.with_tip(&mark.tip(value), |canvas| {
                if value.ci95.is_some() {
                    let ends = axis::interval(metric, value).map(|end| self.y(end));
                    canvas.line((x, ends[0]), (x, ends[1]), style.colour(), 1.0);
                    for y in ends {
                        canvas.line((x - 4.0, y), (x + 4.0, y), style.colour(), 1.0);
                    }
                }
                style.marker(canvas, (x, self.y(value.mean)));
            });
        }
    }
}
