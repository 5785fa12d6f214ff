//! Request traces in CSV: an object a row, and optionally its time, its client and its size.

use std::ops::Range;
use std::time::UNIX_EPOCH;

use hashbrown::HashMap;

use super::MAX_CHUNKS;
use crate::lab::units::seconds_in;
use crate::text::{Column, FileError, Record, Table, may_be_thousands, parse_decimal, plain};

pub(crate) const MAX_TRACE_BYTES: u64 = 1 << 30;
/// Simulated time is 64 bits of nanoseconds.
const LONGEST_SPAN_NANOS: i128 = 100 * 365 * 86_400 * SECOND;
const SECOND: i128 = 1_000_000_000;
/// As seconds since 1970 this is the year 5138, and as milliseconds 1973.
const TOO_MANY_SECONDS: f64 = 1e11;
/// A spreadsheet keeps a date as a number of days; these are the years 2000 to 2049.
const SPREADSHEET_DATES: Range<i128> = 36_526..54_789;

const OBJECT: usize = 0;
const TIME: usize = 1;
const CLIENT: usize = 2;
const SIZE: usize = 3;
const COLUMNS: [Column; 4] = [
    Column::text(&["object", "objectid", "objid", "content", "contentid", "name", "url", "uri", "key", "item", "file"]),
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

/// A whole trace, in order of time. Objects and clients are numbered as they first appear.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Trace {
    objects: Vec<u32>,
    /// Since the first request. Like `clients`, empty if the file lacks the column.
    nanos: Vec<u64>,
    clients: Vec<u32>,
    client_names: Vec<String>,
    /// By object: its requests, and the largest size given for it or 0.
    totals: Vec<(u64, u64)>,
    sizes_in_chunks: bool,
    /// What the user should know about how the file was read.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Row {
    pub object: u64,
    pub nanos: Option<u64>,
    pub client: Option<usize>,
}

impl Trace {
    pub fn parse(file: &str, text: &str) -> Result<Self, FileError> {
        let table = Table::with_header(file, text, &COLUMNS, 1).ok_or_else(|| {
            FileError::new(
                file,
                "has no header with an `object` column; `time`, `client` and `size` may stand beside it",
            )
        })?;
        let [has_times, has_clients] = [TIME, CLIENT].map(|column| table.heading(column).is_some());
        let [mut time_unit, size_unit] = [TIME, SIZE].map(|column| table.unit(column));
        let sizes_in_chunks = table.heading(SIZE).is_some_and(|heading| plain(heading) == "chunks");
        let mut trace = Self { sizes_in_chunks, notes: table.notes(), ..Self::default() };
        let (mut objects, mut clients, mut times) = (HashMap::new(), HashMap::new(), Vec::new());
        let doubt = table.for_each(|row| {
            trace.count(number(&mut objects, row.require(OBJECT)?), size(row, size_unit.unwrap_or(1.0))?);
            if has_times {
                if times.is_empty()
                    && time_unit.is_none()
                    && let Some((name, unit)) = finer_unit(row.require(TIME)?)
                {
                    time_unit = Some(unit);
                    trace
                        .notes
                        .push(row.error(TIME, format!("is too large for seconds, and is read as {name}")).to_string());
                }
                times.push(nanos(row.require(TIME)?, time_unit).map_err(|cause| row.error(TIME, cause))?);
            }
            if has_clients {
                trace.clients.push(number(&mut clients, row.require(CLIENT)?));
            }
            Ok(())
        })?;
        trace.notes.extend(doubt);
        if trace.objects.is_empty() {
            return Err(FileError::new(file, "holds no requests"));
        }
        if has_times && time_unit.is_none() && times.iter().all(|time| SPREADSHEET_DATES.contains(&(time / SECOND))) {
            let note = "times are read as seconds; if they are a spreadsheet's dates, name the column `time_days`";
            trace.notes.push(FileError::new(file, note).to_string());
        }
        trace.client_names = vec![String::new(); clients.len()];
        clients.into_iter().for_each(|(name, client)| trace.client_names[client as usize] = name);
        trace.order_by(&times).map_err(|cause| FileError::new(file, cause))?;
        Ok(trace)
    }

    fn count(&mut self, object: u32, size: u64) {
        self.objects.push(object);
        match self.totals.get_mut(object as usize) {
            Some((requests, largest)) => (*requests, *largest) = (*requests + 1, size.max(*largest)),
            None => self.totals.push((1, size)),
        }
    }

    /// Logs are often written as requests end, so rows may be a little out of order.
    fn order_by(&mut self, times: &[i128]) -> Result<(), &'static str> {
        let (Some(first), Some(last)) = (times.iter().min(), times.iter().max()) else { return Ok(()) };
        if last.saturating_sub(*first) > LONGEST_SPAN_NANOS {
            return Err(
                "spans more than 100 years; unless times are in seconds, name the column `time_ms` or `time_us`",
            );
        }
        let mut order: Vec<u32> = (0..times.len() as u32).collect();
        order.sort_by_key(|&row| times[row as usize]);
        self.nanos = order.iter().map(|&row| (times[row as usize] - first) as u64).collect();
        for column in [&mut self.objects, &mut self.clients] {
            *column = order.iter().filter_map(|&row| column.get(row as usize).copied()).collect();
        }
        Ok(())
    }

    pub fn requests(&self) -> u64 {
        self.objects.len() as u64
    }

    pub fn objects(&self) -> u64 {
        self.totals.len() as u64
    }

    pub fn has_times(&self) -> bool {
        !self.nanos.is_empty()
    }

    pub fn client_names(&self) -> &[String] {
        &self.client_names
    }

    pub(super) fn row(&self, index: usize) -> Row {
        Row {
            object: self.objects[index].into(),
            nanos: self.nanos.get(index).copied(),
            client: self.clients.get(index).map(|&client| client as usize),
        }
    }

    pub(super) fn requests_for(&self, object: u64) -> u64 {
        self.totals[object as usize].0
    }

    pub(super) fn chunks_of(&self, object: u64, chunk_size: u64) -> Option<u32> {
        let size = self.totals[object as usize].1;
        let chunks = if self.sizes_in_chunks { size } else { size.div_ceil(chunk_size) };
        (size > 0).then(|| chunks.min(MAX_CHUNKS.into()) as u32)
    }
}

fn number(numbers: &mut HashMap<String, u32>, name: &str) -> u32 {
    let next = numbers.len() as u32;
    *numbers.entry_ref(name).or_insert(next)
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
    if must_be_whole && may_be_thousands(text, '.') {
        return Err(row.error(SIZE, format!("`{text}` is ambiguous; write sizes without a thousands separator")));
    }
    match parse_decimal(text).map_err(|cause| row.error(SIZE, cause))? {
        size if size >= 0.0 && (size.fract() == 0.0 || !must_be_whole) => Ok((size * unit).round() as u64),
        _ => Err(row.error(SIZE, format!("`{text}` is not a whole number of 0 or more"))),
    }
}

fn nanos(text: &str, nanos_per_unit: Option<f64>) -> Result<i128, String> {
    if text.contains(':') {
        return date(text)
            .ok_or_else(|| format!("`{text}` is neither a number of seconds nor a time such as 2024-05-31 12:00:00"));
    }
    Ok((parse_decimal(text)? * nanos_per_unit.unwrap_or(1e9)).round() as i128)
}

/// The unit of a time since 1970, and its nanoseconds, if it cannot be seconds.
fn finer_unit(text: &str) -> Option<(&'static str, f64)> {
    let number = parse_decimal(text).ok().filter(|number| *number >= TOO_MANY_SECONDS)?;
    let units = [("milliseconds", 1e6), ("microseconds", 1e3), ("nanoseconds", 1.0)];
    units.into_iter().find(|(_, nanos)| number * nanos < TOO_MANY_SECONDS * 1e9)
}

/// Nanoseconds since 1970, of a date that starts with its year. It is in UTC unless it ends in an offset.
fn date(text: &str) -> Option<i128> {
    let (local, minutes_east) = match text.rfind(['+', '-']).filter(|&at| at > "2024-05-31".len()) {
        Some(at) => {
            let offset = i128::from(text[at..].replace(':', "").parse::<i16>().ok()?);
            let is_hours = text.len() - at <= "+02".len();
            (text[..at].trim_end(), if is_hours { offset * 60 } else { offset / 100 * 60 + offset % 100 })
        }
        None => (text, 0),
    };
    let time = humantime::parse_rfc3339_weak(&local.replace('/', "-")).ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_nanos() as i128 - minutes_east * 60 * SECOND)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const CLEAN: &str = "time,client,object,size\n10,a,/x,2500\n10.5,b,/y,1\n12,a,/x,2500\n";

    #[test]
    fn rows_become_requests_from_time_zero() {
        let trace = Trace::parse("f", CLEAN).unwrap();
        assert_eq!((&trace.objects[..], &trace.clients[..]), (&[0, 1, 0][..], &[0, 1, 0][..]));
        assert_eq!(trace.nanos, [0, 500_000_000, 2_000_000_000]);
        assert_eq!((trace.chunks_of(0, 1000), trace.requests_for(0)), (Some(3), 2));
    }

    #[test]
    fn everyday_forms_give_the_same_trace() {
        for text in [
            "May\n\nURL;Time (ms);Router;Bytes\n/x;0;a;2500\n/y;500,0;b;1\n/x;2000;a;-\n",
            "time,client,object,size\n10,a,/x,2500\n12,a,/x,2500\n10.5,b,/y,1\n",
            "timestamp\tuser\tname\tsize\n2024-05-31 23:59:59\ta\t/x\t2500\n2024-05-31T23:59:59.5Z\tb\t/y\t1\n\
             2024-06-01 00:00:01\ta\t/x\t\n",
            "Timestamp (µs),client,object,Size (kB)\n0,a,/x,2.500\n500000,b,/y,0.001\n2000000,a,/x,2.5\n",
            "Time (UTC),client,object,size\n2024/05/31 12:00:00,a,/x,2500\n2024-05-31T17:30:00.5+05:30,b,/y,1\n\
             2024-05-31 07:00:02 -05,a,/x,2500\n",
        ] {
            assert_eq!(Trace::parse("f", text), Trace::parse("f", CLEAN), "{text}");
        }
    }

    #[test]
    fn a_fault_names_its_line_and_column() {
        let error = Trace::parse("f", &CLEAN.replace("10.5", "soon")).unwrap_err();
        assert_eq!(error.to_string(), "f:3: time: `soon` is not a number such as 1234.5");
        let error = Trace::parse("f", &CLEAN.replace("2500", "2.000")).unwrap_err();
        assert!(error.to_string().starts_with("f:2: size: `2.000` is ambiguous"));
    }

    #[test]
    fn times_that_are_hardly_seconds_earn_a_note() {
        let parse = |heading, first, second| Trace::parse("f", &format!("{heading},object\n{first},a\n{second},b"));
        for (zeros, unit) in [("", "milliseconds"), ("000", "microseconds"), ("000000", "nanoseconds")] {
            let text = format!("timestamp,object\n1717156800000{zeros},a\n1717156801000{zeros},b");
            let trace = Trace::parse("f", &text).unwrap();
            assert_eq!(trace.nanos, [0, 1_000_000_000]);
            assert_eq!(trace.notes, [format!("f:2: timestamp: is too large for seconds, and is read as {unit}")]);
        }
        assert_eq!(parse("timestamp_ms", "1717156800000", "1717156801000").unwrap().nanos, [0, 1_000_000_000]);
        assert!(parse("time", "45422.25", "45422.5").unwrap().notes[0].ends_with("name the column `time_days`"));
        let in_days = parse("time_days", "45422.25", "45422.5").unwrap();
        assert_eq!((in_days.nanos[1], in_days.notes.len()), (6 * 3600 * 1_000_000_000, 0));
    }

    proptest! {
        #![proptest_config(crate::lab::mutation::config())]

        #[test]
        fn a_damaged_trace_is_in_order_or_refused(text in crate::lab::mutation::mutated(&[CLEAN])) {
            if let Ok(trace) = Trace::parse("f", &text) {
                prop_assert!(trace.nanos.is_sorted());
                prop_assert!((0..trace.objects.len()).all(|row| trace.requests_for(trace.row(row).object) > 0));
            }
        }
    }
}
