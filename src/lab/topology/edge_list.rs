//! Edge lists: a link a row, as two routers, then optionally a delay and a rate.

use super::LinkChange;
use super::file::Builder;
use crate::lab::units::{bits_per_second_in, check_not_bytes, parse_duration_in, parse_rate_in, seconds_in};
use crate::text::{Column, FileError, Record, Table};

const FROM: usize = 0;
const TO: usize = 1;
const DELAY: usize = 2;
const RATE: usize = 3;
const COLUMNS: [Column; 4] = [
    Column::text(&["from", "source", "src", "node1", "nodea", "router1", "start", "u", "routera"]),
    Column::text(&["to", "target", "dst", "dest", "destination", "node2", "nodeb", "router2", "end", "v", "routerb"]),
    Column::numbers(&["delay", "latency"], seconds_in).preferring(&[
        "delayms",
        "latencyms",
        "delayus",
        "latencyus",
        "delays",
        "latencys",
        "delay",
        "latency",
    ]),
    Column::numbers(&["rate", "bandwidth", "bw", "capacity"], bits_per_second_in).preferring(&[
        "ratembps",
        "ratembs",
        "bandwidthmbps",
        "capacitymbps",
        "rate",
        "bandwidth",
        "bw",
        "capacity",
    ]),
];

pub(super) fn read(file: &str, text: &str, builder: &mut Builder) -> Result<(), FileError> {
    let headed = Table::with_header(file, text, &COLUMNS, 2);
    let rate_unit = headed.as_ref().map(|table| table.unit(RATE).unwrap_or(1e6));
    if let Some(Err(cause)) = headed.as_ref().and_then(|table| table.heading(RATE)).map(check_not_bytes) {
        builder.notes.push(FileError::new(file, format!("rates are taken as bits, but {cause}")).to_string());
    }
    let table = headed.unwrap_or_else(|| Table::without_header(file, text, &COLUMNS[..RATE]));
    let delay_unit = table.unit(DELAY).unwrap_or(1e-3);
    builder.notes.extend(table.notes());
    let doubt = table.for_each(|row| {
        let properties = LinkChange {
            delay: optional(row, DELAY, |text| parse_duration_in(text, delay_unit))?,
            rate: rate_unit.map_or(Ok(None), |unit| optional(row, RATE, |text| parse_rate_in(text, unit)))?,
            ..LinkChange::default()
        };
        let to = row.get(TO).ok_or_else(|| row.error(TO, "is empty; a link needs two routers"))?;
        builder.link(row.require(FROM)?, to, properties).map_err(|cause| row.error(FROM, cause))
    })?;
    builder.notes.extend(doubt);
    Ok(())
}

fn optional<T>(
    row: &Record<'_>,
    column: usize,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Option<T>, FileError> {
    // NetworkX writes a dictionary of attributes after the two routers, and allows a comment there.
    let field = row.get(column).filter(|field| !field.starts_with(['{', '#']));
    field.map(parse).transpose().map_err(|cause| row.error(column, cause))
}
