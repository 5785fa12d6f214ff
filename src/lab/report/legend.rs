//! How series are told apart: by colours that colour-blind readers can distinguish (Okabe and
//! Ito's), and by markers, dashes and hatching that survive a grey print.

use std::f64::consts::TAU;

use super::svg::{Anchor, Canvas, Point, text_width};

pub(super) const MAX_SERIES: usize = 8;

const COLOURS: [&str; MAX_SERIES] =
    ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#555555", "#b8ad00"];
const DASHES: [&str; 4] = ["", "7 3", "2 2.5", "8 3 2 3"];
/// Corners and turn of a regular polygon.
const MARKERS: [(u32, f64); 5] = [(16, 0.0), (4, 0.125), (3, 0.0), (4, 0.0), (3, 0.5)];

/// The strokes that fill a bar, each from one point of a unit square to another. The first two colours need none,
/// since one is dark and the other light.
const HATCHES: [&[[Point; 2]]; MAX_SERIES] =
    [&[], &[], &[RISING], &[UPRIGHT], &[FALLING], &[LEVEL], &[RISING, FALLING], &[UPRIGHT, LEVEL]];
const RISING: [Point; 2] = [(0.0, 1.0), (1.0, 0.0)];
const FALLING: [Point; 2] = [(0.0, 0.0), (1.0, 1.0)];
const UPRIGHT: [Point; 2] = [(0.5, 0.0), (0.5, 1.0)];
const LEVEL: [Point; 2] = [(0.0, 0.5), (1.0, 0.5)];
const HATCH_WIDTH: f64 = 8.0;

/// The look of the series at this position.
#[derive(Clone, Copy)]
pub(super) struct Style(pub usize);

impl Style {
    pub fn colour(self) -> &'static str {
        COLOURS[self.0 % COLOURS.len()]
    }

    pub fn line(self, canvas: &mut Canvas, points: &[Point]) {
        canvas.path(points, self.colour(), 1.8, DASHES[self.0 % DASHES.len()]);
    }

    pub fn bar(self, canvas: &mut Canvas, (left, top): Point, (width, height): Point) {
        canvas.rectangle((left, top), (width, height), self.colour());
        let mut strokes = Vec::new();
        for tile in 0..(width / HATCH_WIDTH) as usize {
            let place = |(x, y): Point| (left + (tile as f64 + x) * HATCH_WIDTH, top + y * height);
            strokes.extend(HATCHES[self.0 % MAX_SERIES].iter().map(|stroke| stroke.map(place)));
        }
        canvas.strokes(&strokes, "#fff", 1.3);
    }

    pub fn marker(self, canvas: &mut Canvas, (x, y): Point) {
        let (corners, turn) = MARKERS[self.0 % MARKERS.len()];
        let radius = 2.8 + 6.0 / f64::from(corners);
        let angles = (0..corners).map(|corner| TAU * (f64::from(corner) / f64::from(corners) + turn));
        let outline: Vec<Point> = angles.map(|angle| (x + radius * angle.sin(), y - radius * angle.cos())).collect();
        canvas.polygon(&outline, if self.0 < MARKERS.len() { self.colour() } else { "#fff" }, self.colour());
    }
}

/// Lists `names` in centred columns from the height `top`, each after what `sample` draws around a
/// point. Gives the height below the list.
pub(super) fn draw(
    canvas: &mut Canvas,
    names: &[&str],
    (width, top): Point,
    sample: impl Fn(&mut Canvas, Style, Point),
) -> f64 {
    if names.iter().all(|name| name.is_empty()) {
        return top;
    }
    let cell = 48.0 + names.iter().map(|name| text_width(name)).fold(0.0, f64::max);
    let rows = names.len().div_ceil(((width - 8.0) / cell).max(1.0) as usize);
    let columns = names.len().div_ceil(rows);
    let left = ((width - cell * columns as f64) / 2.0 + 6.0).max(4.0);
    for (index, name) in names.iter().enumerate() {
        let (x, y) = (left + cell * (index % columns) as f64, top + 9.0 + 18.0 * (index / columns) as f64);
        sample(canvas, Style(index), (x + 14.0, y));
        canvas.text((x + 33.0, y), Anchor::Start, name);
    }
    top + 18.0 * rows as f64 + 4.0
}
