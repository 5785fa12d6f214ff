//! Edge lists: a link a row, as two routers, then optionally a delay and a rate.

use super::LinkChange;
use super::file::Builder;
use crate::lab::units::{parse_duration_in, parse_rate_in};
use crate::text::{FileError, Record, Table};

const FROM: usize = 0;
const TO: usize = 1;
const DELAY: usize = 2;
const RATE: usize = 3;
const COLUMNS: [&[&str]; 4] = [
    &["from", "source", "src", "node1", "nodea", "router1", "start", "u"],
    &["to", "target", "dst", "dest", "destination", "node2", "nodeb", "router2", "end", "v"],
    &["delayms", "latencyms", "delayus", "latencyus", "delays", "latencys", "delay", "latency"],
    &["ratembps", "ratembs", "bandwidthmbps", "capacitymbps", "rate", "bandwidth", "bw", "capacity"],
];

pub(super) fn read(file: &str, text: &str, builder: &mut Builder) -> Result<(), FileError> {
    let headed = Table::with_header(file, text, &COLUMNS, 2);
    let has_rates = headed.is_some();
    let table = headed.unwrap_or_else(|| Table::without_header(file, text, 3));
    let delay_unit = match table.heading(DELAY).as_deref() {
        Some("delayus" | "latencyus") => 1e-6,
        Some("delays" | "latencys") => 1.0,
        _ => 1e-3,
    };
    table.for_each(|row| {
        let properties = LinkChange {
            delay: optional(row, DELAY, |text| parse_duration_in(text, delay_unit))?,
            rate: if has_rates { optional(row, RATE, |text| parse_rate_in(text, 1e6))? } else { None },
            ..LinkChange::default()
        };
        let to = row.get(TO).ok_or_else(|| row.error(TO, "is empty; a link needs two routers"))?;
        builder.link(row.require(FROM)?, to, properties).map_err(|cause| row.error(FROM, cause))
    })
}

fn optional<T>(
    row: &Record<'_>,
    column: usize,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Option<T>, FileError> {
    // NetworkX writes a dictionary of attributes after the two routers.
    let field = row.get(column).filter(|field| !field.starts_with('{'));
    field.map(parse).transpose().map_err(|cause| row.error(column, cause))
}
