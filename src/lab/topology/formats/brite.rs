//! BRITE's output: a header with counts, a `Nodes:` section and an `Edges:` section.

use super::{Builder, Format, content_lines, words};
use crate::lab::topology::LinkChange;
use crate::lab::units::{parse_duration_in, parse_rate_in};
use crate::text::{FileError, parse_decimal};

pub(super) const FORMAT: Format = Format { name: "BRITE", recognises, read };

/// The slowest rate that a link can have, in Mb/s. BRITE's random rates may be lower.
const MIN_MEGABITS: f64 = 0.001;

fn starts_with(line: &str, heading: &str) -> bool {
    line.get(..heading.len()).is_some_and(|start| start.eq_ignore_ascii_case(heading))
}

fn recognises(text: &str) -> bool {
    content_lines(text).next().is_some_and(|(_, line)| starts_with(line, "Topology:") && line.contains('('))
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let mut lines = content_lines(text).skip_while(|(_, line)| !starts_with(line, "Nodes:")).skip(1);
    for (number, line) in lines.by_ref() {
        if starts_with(line, "Edges:") {
            return read_edges(lines, (number, line), builder);
        }
        builder.router(words(line)[0]).map_err(|cause| builder.error(number, cause))?;
    }
    Err(FileError::new(builder.file, "starts as BRITE's output, but lacks `Nodes:` or `Edges:`"))
}

fn read_edges<'a>(
    lines: impl Iterator<Item = (usize, &'a str)>,
    (heading_number, heading): (usize, &str),
    builder: &mut Builder<'_>,
) -> Result<(), FileError> {
    let mut edges = 0;
    for (number, line) in lines {
        read_edge(&words(line), builder).map_err(|cause| builder.error(number, cause))?;
        edges += 1;
    }
    match heading.trim_matches(|c: char| !c.is_ascii_digit()).parse::<usize>() {
        Ok(declared) if edges < declared => {
            Err(builder.error(heading_number, format!("declares {declared} edges, but the file ends after {edges}")))
        }
        _ => Ok(()),
    }
}

/// The edge's id, its routers, length, delay in ms and rate in Mb/s; then two ASes, a type, and `U` or `D` for directed.
fn read_edge(fields: &[&str], builder: &mut Builder<'_>) -> Result<(), String> {
    let [_, from, to, _, delay, rate, ..] = *fields else {
        return Err("expected an edge's id, two routers, length, delay and bandwidth".into());
    };
    builder.require_listed([from, to], "`Nodes:`")?;
    builder.lists_directions = fields.get(9) == Some(&"D");
    let mut link = LinkChange::default();
    // BRITE writes -1 for a delay that it has not computed.
    if parse_decimal(delay)? >= 0.0 {
        link.delay = Some(parse_duration_in(delay, 1e-3)?);
    }
    if parse_decimal(rate)? >= MIN_MEGABITS {
        link.rate = Some(parse_rate_in(rate, 1e6)?);
    } else {
        link.rate = Some(MIN_MEGABITS * 1e6);
        builder.skip("rates below 1 kb/s (they are raised to that)");
    }
    builder.link(from, to, link)
}
