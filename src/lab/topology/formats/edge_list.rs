//! Edge lists: a link a row, as two routers, then optionally a delay and a rate.

use super::{Builder, Format, unknown, unknown_format};
use crate::lab::topology::LinkChange;
use crate::lab::units::{bits_per_second_in, check_not_bytes, parse_duration_in, parse_rate_in, seconds_in};
use crate::text::{Column, FileError, Record, Table};

pub(super) const FORMAT: Format = Format { name: "edge list", recognises: |_| true, read };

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

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    builder.lists_directions = true;
    let file = builder.file;
    if let Some(table) = Table::with_header(file, text, &COLUMNS, 2) {
        if let Some(Err(cause)) = table.heading(RATE).map(check_not_bytes) {
            builder.note(format!("rates are taken as bits, but {cause}"));
        }
        for heading in table.unread_headings() {
            builder.skip(&format!("column {heading}"));
        }
        builder.notes.extend(table.note_on_rows_above());
        return read_rows(&table, text, builder);
    }
    // Without a header, almost any text has two words on a line, so the file must also look like an edge list.
    let table = Table::by_position(file, text, &COLUMNS, &[Some(FROM), Some(TO), Some(DELAY), None]);
    unknown::refuse_other_formats(text, &table, builder)?;
    read_rows(&table, text, builder)?;
    unknown::refuse_scattered(builder.graph()).map_err(|cause| unknown_format(file, cause))
}

fn read_rows(table: &Table<'_>, text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let mut width = 0;
    let ambiguity = table.for_each(text, |row| {
        width = width.max(row.values().count());
        if row.get(DELAY).is_some_and(|field| field.starts_with('{')) {
            builder.skip("attributes in braces");
        }
        let link = read_properties(table, row)?;
        let to = row.get(TO).ok_or_else(|| row.error(TO, "is empty; a link needs two routers"))?;
        builder.link(row.require(FROM)?, to, link).map_err(|cause| row.error(FROM, cause))
    })?;
    builder.notes.extend(ambiguity);
    if !table.has_header() && width > RATE {
        let columns =
            if width == RATE + 1 { format!("column {width}") } else { format!("columns {} to {width}", RATE + 1) };
        builder.skip(&format!("{columns} (for rates, add a header such as `from to delay_ms rate_mbps`)"));
    }
    Ok(())
}

fn read_properties(table: &Table<'_>, row: &Record<'_>) -> Result<LinkChange, FileError> {
    let mut link = LinkChange::default();
    if let Some(text) = row.get(DELAY).filter(|field| !field.starts_with(['#', '{'])) {
        let delay = parse_duration_in(text, table.unit(DELAY).unwrap_or(1e-3));
        link.delay = Some(delay.map_err(|cause| row.error(DELAY, cause))?);
    }
    if let Some(text) = row.get(RATE).filter(|field| !field.starts_with('#')) {
        let rate = parse_rate_in(text, table.unit(RATE).unwrap_or(1e6));
        link.rate = Some(rate.map_err(|cause| row.error(RATE, cause))?);
    }
    Ok(link)
}
