//! Writes SVG that any editor or converter reads: plain shapes and text, no style sheet, no script.
//!
//! Plotting libraries round to whole pixels, need system fonts to measure a label, and give no
//! tooltips, so the three kinds of figure are drawn directly.

use std::fmt::{self, Display, Write};

pub(super) const INK: &str = "#1a1a1a";
pub(super) const GRID: &str = "#e0e0e0";
pub(super) const FONT_SIZE: f64 = 13.0;
const MAX_LABEL_CHARS: usize = 60;

pub(super) type Point = (f64, f64);

/// Text that stays text in HTML and XML, between tags or in a quoted attribute.
pub(super) struct Escaped<'a>(pub &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            '\n' | '\t' => f.write_char(c),
            '\r' => Ok(()),
            // XML has no way to write these.
            _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(c),
        })
    }
}

#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
}

/// A drawing that grows downwards; its height is given at the end.
#[derive(Default)]
pub(super) struct Canvas {
    body: String,
}

impl Canvas {
    fn add(&mut self, element: fmt::Arguments<'_>) {
        self.body.write_fmt(element).expect("writing to memory cannot fail");
        self.body.push('\n');
    }

    pub fn line(&mut self, from: Point, to: Point, colour: &str, width: f64) {
        self.path(&[from, to], colour, width, "");
    }

    /// `dashes` is an SVG dash pattern, or empty for a solid line.
    pub fn path(&mut self, points: &[Point], colour: &str, width: f64, dashes: &str) {
        let dashes = if dashes.is_empty() { String::new() } else { format!(r#" stroke-dasharray="{dashes}""#) };
        let points = coordinates(points);
        self.add(format_args!(
            r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width:.1}"{dashes}/>"#
        ));
    }

    /// Separate lines, as one element.
    pub fn strokes(&mut self, lines: &[[Point; 2]], colour: &str, width: f64) {
        if !lines.is_empty() {
            let moves: String = lines.iter().map(|line| format!("M{}", coordinates(line))).collect();
            self.add(format_args!(r#"<path d="{moves}" fill="none" stroke="{colour}" stroke-width="{width:.1}"/>"#));
        }
    }

    pub fn rectangle(&mut self, (x, y): Point, (width, height): Point, fill: &str) {
        self.add(format_args!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{fill}"/>"#
        ));
    }

    pub fn circle(&mut self, (x, y): Point, radius: f64, fill: &str, edge: &str) {
        self.add(format_args!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{fill}" stroke="{edge}"/>"#));
    }

    pub fn polygon(&mut self, points: &[Point], fill: &str, edge: &str) {
        self.add(format_args!(r#"<polygon points="{}" fill="{fill}" stroke="{edge}"/>"#, coordinates(points)));
    }

    /// Text whose middle is at the height of `at`.
    pub fn text(&mut self, at: Point, anchor: Anchor, text: &str) {
        self.sized_text(at, anchor, text, FONT_SIZE, INK);
    }

    pub fn sized_text(&mut self, (x, y): Point, anchor: Anchor, text: &str, size: f64, colour: &str) {
        let anchor = ["start", "middle", "end"][anchor as usize];
        let (y, text) = (y + 0.35 * size, shortened(text));
        self.add(format_args!(
            r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" font-size="{size:.1}" fill="{colour}">{}</text>"#,
            Escaped(&text)
        ));
    }

    /// Centred text that reads upwards.
    pub fn upright_text(&mut self, (x, y): Point, text: &str) {
        self.add(format_args!(r#"<g transform="translate({x:.1} {y:.1}) rotate(-90)">"#));
        self.text((0.0, 0.0), Anchor::Middle, text);
        self.add(format_args!("</g>"));
    }

    /// What `draw` draws shows `tip` under the pointer.
    pub fn with_tip(&mut self, tip: &str, draw: impl FnOnce(&mut Self)) {
        self.add(format_args!("<g><title>{}</title>", Escaped(tip)));
        draw(self);
        self.add(format_args!("</g>"));
    }

    /// Writes a heading, if there is one, in lines that fit `width`. Gives the height below it.
    pub fn heading(&mut self, text: &str, width: f64) -> f64 {
        let mut lines: Vec<String> = Vec::new();
        for word in text.split_whitespace() {
            match lines.last_mut().filter(|line| fits(&format!("{line} {word}"), width - 16.0)) {
                Some(line) => *line += &format!(" {word}"),
                None => lines.push(word.to_owned()),
            }
        }
        for (index, line) in lines.iter().enumerate() {
            self.text((width / 2.0, 14.0 + 17.0 * index as f64), Anchor::Middle, line);
        }
        8.0 + 17.0 * lines.len() as f64
    }

    pub fn finish(self, (width, height): Point, description: &str) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" \
             viewBox=\"0 0 {width:.0} {height:.0}\" role=\"img\" aria-label=\"{}\" \
             font-family=\"Helvetica, Arial, 'Liberation Sans', sans-serif\">\n\
             <rect width=\"{width:.0}\" height=\"{height:.0}\" fill=\"#fff\"/>\n{}</svg>\n",
            Escaped(description),
            self.body
        )
    }
}

fn fits(line: &str, width: f64) -> bool {
    line.chars().count() <= MAX_LABEL_CHARS && text_width(line) <= width
}

fn coordinates(points: &[Point]) -> String {
    points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}

/// Keeps both ends of a long label, since paths and policies tend to differ at the end.
fn shortened(text: &str) -> String {
    let letters: Vec<char> = text.chars().collect();
    match letters.len() {
        ..=MAX_LABEL_CHARS => text.to_owned(),
        length => letters[..MAX_LABEL_CHARS / 2].iter().chain(&['…']).chain(&letters[length - 29..]).collect(),
    }
}

/// About how wide a label is in Helvetica at the usual size; never much too little.
pub(super) fn text_width(text: &str) -> f64 {
    let ems = shortened(text)
        .chars()
        .map(|c| match c {
            'i' | 'l' | 'j' | 'f' | 't' | 'r' | ' ' | '.' | ',' | '(' | ')' | '-' | '/' | ':' | '*' => 0.33,
            'm' | 'w' | 'M' | 'W' | '@' | '%' => 0.9,
            'A'..='Z' | '&' => 0.72,
            '\u{2000}'.. => 1.0,
            _ => 0.58,
        })
        .sum::<f64>();
    ems * FONT_SIZE
}
