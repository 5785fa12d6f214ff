//! Traces as delimited text: an object a row, and optionally its time, its client and its size.

use std::io::Read;
use std::ops::Range;

use super::TraceOptions;
use super::builder::{Builder, Entry};
use crate::lab::units::seconds_in;
use crate::text::{
    Column, DateError, DateOrder, FileError, LineBlocks, Position, Record, Table, may_be_thousands, parse_date,
    parse_decimal, plain,
};

const SECOND: i128 = 1_000_000_000;
/// As seconds since 1970 this is the year 5138, and as milliseconds 1973.
const TOO_MANY_SECONDS: f64 = 1e11;
/// A spreadsheet keeps a date as a number of days; these are the years 2000 to 2049.
const SPREADSHEET_DATES: Range<i128> = 36_526..54_789;
const HOW_TO_MAP: &str =
    "set workload.object_column, and time_column, client_column or size_column, to a heading or a number";

const OBJECT: usize = 0;
const TIME: usize = 1;
const CLIENT: usize = 2;
const SIZE: usize = 3;
const COLUMNS: [Column; 4] = [
    Column::text(&[
        "object",
        "objectid",
        "objid",
        "content",
        "contentid",
        "name",
        "url",
        "uri",
        "key",
        "item",
        "file",
        "path",
        "id",
    ]),
    Column::numbers(&["time", "timestamp", "seconds", "datetime"], nanos_in).preferring(&[
        "time",
        "times",
        "timems",
        "timeus",
        "timens",
        "timestamp",
        "timestamps",
        "timestampms",
        "seconds",
        "datetime",
    ]),
    Column::text(&["client", "clientid", "router", "node", "user", "userid"]),
    Column::numbers(&["chunks", "size", "bytes", "objectsize", "objsize"], bytes_in).preferring(&[
        "chunks",
        "size",
        "bytes",
        "sizebytes",
        "objectsize",
        "objsize",
    ]),
];

pub(super) fn read(
    mut blocks: LineBlocks<'_, impl Read>,
    options: &TraceOptions,
    builder: &mut Builder<'_>,
) -> Result<(), FileError> {
    let Some(first) = blocks.next_block()? else { return Ok(()) };
    let mut table = find_columns(&first.text, options, builder)?;
    table.allow_number_sign();
    if options.ignores_times {
        table.forget(TIME);
    }
    builder.notes.extend(table.notes());
    builder.sizes_in_chunks = table.heading(SIZE).is_some_and(|heading| plain(heading) == "chunks");
    let size_unit = table.unit(SIZE).unwrap_or(1.0);
    let mut times = Times::new(&table, &first.text, options);
    let mut rows = table.rows();
    let mut next = Some(first);
    while let Some(block) = next {
        rows.read(block.lines(), |row| {
            let entry = Entry {
                object: row.require(OBJECT)?.as_bytes(),
                nanos: if table.heading(TIME).is_some() { Some(times.nanos(row)?) } else { None },
                client: if table.heading(CLIENT).is_some() { Some(row.require(CLIENT)?) } else { None },
                size: size(row, size_unit)?,
            };
            builder.add(entry).map_err(|cause| row.error(TIME, cause))
        })?;
        next = blocks.next_block()?;
    }
    builder.notes.extend(times.note);
    builder.notes.extend(rows.notes());
    if table.heading(TIME).is_some() && times.unit.is_none() && times.are_like_spreadsheet_dates {
        builder.note("times are read as seconds; if they are a spreadsheet's dates, name the column `time_days`");
    }
    Ok(())
}

/// Finds the columns from the options and the first lines.
fn find_columns<'a>(start: &str, options: &TraceOptions, builder: &mut Builder<'a>) -> Result<Table<'a>, FileError> {
    let file = builder.file;
    let columns: Vec<Column> =
        COLUMNS.into_iter().zip(options.columns.clone()).map(|(column, position)| column.placed(position)).collect();
    let given = || options.columns.iter().flatten();
    let by_number = matches!(options.columns[OBJECT], Some(Position::Number(_)))
        && given().all(|position| matches!(position, Position::Number(_)));
    if !by_number && let Some(table) = Table::with_header(file, start, &columns, 1) {
        return Ok(table);
    }
    let rows = Table::first_rows(start);
    let Some(first) = rows.first() else { return Err(FileError::new(file, "holds no requests")) };
    let refusal = |cause: &str| FileError::new(file, format!("{cause}; its first row has {}", first.join(", ")));
    let is_time = |field: &str| {
        parse_decimal(field).is_ok() || parse_date(field, Some(DateOrder::DayFirst)).or(parse_date(field, None)).is_ok()
    };
    let positions: [Option<usize>; 4] = match &first[..] {
        _ if by_number => options.columns.clone().map(|position| position.and_then(|position| position.index())),
        _ if given().any(|position| position.index().is_none()) => {
            return Err(refusal("has no header with an object's column and all the headings that are set"));
        }
        _ if given().next().is_some() => {
            return Err(refusal("has no header, so workload.object_column must be set too"));
        }
        [_] => [Some(0), None, None, None],
        [time, _, size] if is_time(time) && parse_decimal(size).is_ok() => {
            builder.note("its columns are taken as `time id size`; for another order, set workload.object_column");
            [Some(1), Some(0), None, Some(2)]
        }
        _ => {
            return Err(refusal(&format!(
                "has neither a header with an `object` column, nor one id or `time id size` on a line; {HOW_TO_MAP}"
            )));
        }
    };
    if let Some(missing) = positions.into_iter().flatten().find(|&position| position >= first.len()) {
        return Err(refusal(&format!("has no column {}", missing + 1)));
    }
    let mut table = Table::by_position(file, start, &columns, &positions);
    if first.len() == 1 && !start.contains('"') {
        table.ignore_separators();
    }
    // A header that we do not know shows as words above numbers.
    let is_numeric = |row: &Vec<String>, position: usize| row.get(position).is_some_and(|field| is_time(field));
    let is_heading = |position| !is_numeric(first, position) && rows[1..].iter().all(|row| is_numeric(row, position));
    let numeric = [positions[TIME], positions[SIZE]].into_iter().flatten().any(is_heading);
    if rows.len() > 1 && (numeric || positions[OBJECT].is_some_and(is_heading)) {
        table.skip_first_row(start);
        builder.note(format!("the first row is taken as a header: {}", first.join(", ")));
    }
    Ok(table)
}

/// Reads the column of times.
struct Times {
    /// In nanoseconds. Without one, numbers are seconds.
    unit: Option<f64>,
    date_order: Option<DateOrder>,
    is_first: bool,
    are_like_spreadsheet_dates: bool,
    note: Option<String>,
}

impl Times {
    fn new(table: &Table<'_>, start: &str, options: &TraceOptions) -> Self {
        let unit = options.time_unit.or(table.unit(TIME));
        let date_order = options.date_order.or_else(|| evident_date_order(table, start));
        Self { unit, date_order, is_first: true, are_like_spreadsheet_dates: true, note: None }
    }

    fn nanos(&mut self, row: &Record<'_>) -> Result<i128, FileError> {
        let text = row.require(TIME)?;
        if self.is_first
            && self.unit.is_none()
            && let Some((name, unit)) = finer_unit(text)
        {
            self.unit = Some(unit);
            self.note = Some(row.error(TIME, format!("is too large for seconds, and is read as {name}")).to_string());
        }
        self.is_first = false;
        let nanos = self.parse(text).map_err(|cause| row.error(TIME, cause))?;
        self.are_like_spreadsheet_dates =
            self.are_like_spreadsheet_dates && SPREADSHEET_DATES.contains(&(nanos / SECOND));
        Ok(nanos)
    }

    fn parse(&self, text: &str) -> Result<i128, String> {
        let unit = self.unit.unwrap_or(1e9);
        // Whole numbers are the usual case, and a float would round the larger ones.
        if let Ok(whole) = text.parse::<i64>() {
            return Ok(i128::from(whole) * i128::from(unit as u64));
        }
        let number = parse_decimal(text).map(|number| (number * unit).round() as i128);
        if number.is_ok() || may_be_thousands(text, ',') {
            return number;
        }
        parse_date(text, self.date_order).map_err(|error| match error {
            DateError::Ambiguous => {
                format!("`{text}` may have the day or the month first; set workload.date_order to dmy or mdy")
            }
            DateError::Invalid => {
                format!("`{text}` is neither a number of seconds nor a time such as 2024-05-31 12:00:00")
            }
        })
    }
}

/// The order of day and month, if one of the first rows can be read in only one.
fn evident_date_order(table: &Table<'_>, start: &str) -> Option<DateOrder> {
    let mut evident = None;
    // A fault in these rows shows again when they are read for good.
    let _ = table.for_each(start, |row| {
        if evident.is_none()
            && let Some(text) = row.get(TIME).filter(|text| text.contains(['/', '-']))
        {
            let is_date = |order: &DateOrder| parse_date(text, Some(*order)).is_ok();
            let orders: Vec<_> = [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().filter(is_date).collect();
            if let [only] = orders[..] {
                evident = Some(only);
            }
        }
        Ok(())
    });
    evident
}

fn nanos_in(unit: &str) -> Option<f64> {
    let seconds = if unit == "utc" { 1.0 } else { seconds_in(unit)? };
    Some((seconds * 1e9).round())
}

fn bytes_in(unit: &str) -> Option<f64> {
    Some(match unit {
        "b" | "bytes" => 1.0,
        "kb" => 1e3,
        "mb" => 1e6,
        "kib" => 1024.0,
        "mib" => 1_048_576.0,
        _ => return None,
    })
}

/// Web servers log `-` for a reply without a body.
fn size(row: &Record<'_>, unit: f64) -> Result<u64, FileError> {
    let Some(text) = row.get(SIZE).filter(|&text| text != "-") else { return Ok(0) };
    let must_be_whole = unit == 1.0;
    if must_be_whole && let Ok(size) = text.parse() {
        return Ok(size);
    }
    if must_be_whole && may_be_thousands(text, '.') {
        return Err(row.error(SIZE, format!("`{text}` is ambiguous; write sizes without a thousands separator")));
    }
    match parse_decimal(text).map_err(|cause| row.error(SIZE, cause))? {
        size if size >= 0.0 && (size.fract() == 0.0 || !must_be_whole) => Ok((size * unit).round() as u64),
        _ => Err(row.error(SIZE, format!("`{text}` is not a whole number of 0 or more"))),
    }
}

/// The unit of a time since 1970, and its nanoseconds, if it cannot be seconds.
fn finer_unit(text: &str) -> Option<(&'static str, f64)> {
    let number = parse_decimal(text).ok().filter(|number| *number >= TOO_MANY_SECONDS)?;
    let units = [("milliseconds", 1e6), ("microseconds", 1e3), ("nanoseconds", 1.0)];
    units.into_iter().find(|(_, nanos)| number * nanos < TOO_MANY_SECONDS * 1e9)
}
