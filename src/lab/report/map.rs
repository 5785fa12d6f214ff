//! The topology, with routers coloured by hit ratio and links as wide as their share of the Data.

use hashbrown::HashMap;

use super::axis::{self, Axis};
use super::svg::{Anchor, Canvas, FONT_SIZE, INK, Point, text_width};
use crate::lab::layout::Layout;
use crate::lab::network::Network;
use crate::lab::{Metric, Row};

const WIDTH: f64 = 520.0;
const MARGIN: f64 = 34.0;
/// Stops of the viridis scale, which keeps its order in grey.
const SCALE: [[f64; 3]; 5] = [[68., 1., 84.], [59., 82., 139.], [33., 145., 140.], [94., 201., 98.], [253., 231., 37.]];
const LINK: &str = "#a8a8a8";

pub(super) struct Map<'a> {
    pub network: &'a Network,
    pub layout: &'a Layout,
    pub row: &'a Row,
    /// Shared by the maps of a scenario, so that they can be compared.
    pub scale: &'a Axis,
}

impl Map<'_> {
    pub fn draw(&self, heading: &str, description: &str) -> String {
        let mut canvas = Canvas::default();
        let side = WIDTH - 2.0 * MARGIN;
        let top = canvas.heading(heading, WIDTH) + MARGIN;
        let places: Vec<Point> = self.layout.places.iter().map(|[x, y]| (MARGIN + x * side, top + y * side)).collect();
        let radius = (0.42 * self.layout.spacing * side).clamp(3.0, 15.0);
        self.draw_links(&mut canvas, &places, radius);
        for (index, repository) in self.network.repositories.iter().enumerate() {
            let earlier = self.network.repositories[..index].iter().filter(|other| other.router == repository.router);
            let (x, y) = places[repository.router];
            let at = (x + 12.0 * earlier.count() as f64, y - radius - 11.0);
            canvas.line((x, y), at, INK, 1.0);
            canvas.with_tip(&format!("repository {}", index + 1), |canvas| square(canvas, at));
        }
        self.draw_routers(&mut canvas, &places, radius);
        let bottom = top + self.layout.height * side + radius + 24.0;
        self.draw_key(&mut canvas, bottom);
        canvas.finish((WIDTH, bottom + 40.0), description)
    }

    fn draw_links(&self, canvas: &mut Canvas, places: &[Point], radius: f64) {
        let graph = &self.network.graph;
        let carried = self.row.measures.links.iter().filter_map(|link| {
            Some(([link.names[0].as_str(), link.names[1].as_str()], link.metrics.get(&Metric::DataPerRequest)?.mean))
        });
        let carried: HashMap<_, _> = carried.collect();
        let load = |[a, b]: [&str; 2]| [[a, b], [b, a]].iter().filter_map(|ends| carried.get(ends)).sum::<f64>();
        let loads: Vec<f64> = graph.links().iter().map(|link| load(link.ends.map(|end| graph.name(end)))).collect();
        let most = loads.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        for (link, load) in graph.links().iter().zip(loads) {
            canvas.line(places[link.ends[0]], places[link.ends[1]], LINK, 0.7 + radius.min(6.0) * load / most);
        }
    }

    fn draw_routers(&self, canvas: &mut Canvas, places: &[Point], radius: f64) {
        let graph = &self.network.graph;
        let routers = self.row.measures.routers.iter();
        let ratios: HashMap<_, _> =
            routers.map(|part| (&*part.names[0], part.metrics.get(&Metric::HitRatio))).collect();
        let widest = (0..graph.len()).map(|router| text_width(graph.name(router))).fold(1.0, f64::max);
        let inside = (FONT_SIZE * 1.8 * radius / widest).min(1.2 * radius).min(12.0);
        for (router, &(x, y)) in places.iter().enumerate() {
            let name = graph.name(router);
            let ratio = ratios.get(name).copied().flatten().filter(|_| self.network.policies[router].capacity > 0);
            let position = ratio.map(|ratio| self.scale.position(ratio.mean));
            let tip = format!("{name}: {}", ratio.map_or("no cache or no Interests".into(), axis::with_interval));
            canvas.with_tip(&tip, |canvas| {
                canvas.circle((x, y), radius, &position.map_or("#fff".into(), colour), "#444");
                if inside >= 7.0 {
                    let ink = if position.is_some_and(|position| position < 0.6) { "#fff" } else { INK };
                    canvas.sized_text((x, y), Anchor::Middle, name, inside, ink);
                } else if places.len() <= 40 {
                    // Names near an edge lean inwards, so as not to be cut off.
                    let anchor = [Anchor::Start, Anchor::Middle, Anchor::Middle, Anchor::Middle, Anchor::End];
                    let anchor = anchor[((5.0 * x / WIDTH) as usize).min(4)];
                    canvas.sized_text((x, y + radius + 7.0), anchor, name, 9.0, INK);
                }
            });
        }
    }

    fn draw_key(&self, canvas: &mut Canvas, top: f64) {
        let (left, length, steps) = (76.0, 230.0, 46);
        canvas.text((left - 10.0, top + 6.0), Anchor::End, "Hit ratio");
        for step in 0..steps {
            let share = f64::from(step) / f64::from(steps);
            // Each step runs to the end, so that no seam shows between two.
            let fill = colour(f64::from(step) / f64::from(steps - 1));
            canvas.rectangle((left + share * length, top), ((1.0 - share) * length, 12.0), &fill);
        }
        for &tick in &self.scale.ticks {
            let x = left + self.scale.position(tick) * length;
            canvas.line((x, top + 12.0), (x, top + 16.0), INK, 1.0);
            canvas.sized_text((x, top + 24.0), Anchor::Middle, &axis::tick(tick), 11.0, INK);
        }
        square(canvas, (345.0, top));
        canvas.sized_text((356.0, top), Anchor::Start, "repository", 11.0, INK);
        canvas.circle((345.0, top + 18.0), 5.0, "#fff", "#444");
        canvas.sized_text((356.0, top + 18.0), Anchor::Start, "no cache or no Interests", 11.0, INK);
    }
}

fn square(canvas: &mut Canvas, (x, y): Point) {
    canvas.rectangle((x - 4.5, y - 4.5), (9.0, 9.0), INK);
}

fn colour(position: f64) -> String {
    let scaled = position * (SCALE.len() - 1) as f64;
    let stop = (scaled as usize).min(SCALE.len() - 2);
    let mix = |part: usize| SCALE[stop][part] + (SCALE[stop + 1][part] - SCALE[stop][part]) * (scaled - stop as f64);
    format!("#{:02x}{:02x}{:02x}", mix(0) as u8, mix(1) as u8, mix(2) as u8)
}
