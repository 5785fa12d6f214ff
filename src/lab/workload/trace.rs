//! Request traces in CSV: an object a row, and optionally its time, its client and its size.

use std::time::UNIX_EPOCH;

use hashbrown::HashMap;

use super::MAX_CHUNKS;
use crate::text::{FileError, Record, Table, parse_decimal};

pub(crate) const MAX_TRACE_BYTES: u64 = 1 << 30;
/// Simulated time is 64 bits of nanoseconds.
const LONGEST_SPAN_NANOS: i128 = 100 * 365 * 86_400 * 1_000_000_000;

const OBJECT: usize = 0;
const TIME: usize = 1;
const CLIENT: usize = 2;
const SIZE: usize = 3;
const COLUMNS: [&[&str]; 4] = [
    &["object", "objectid", "objid", "content", "contentid", "name", "url", "uri", "key", "item", "file"],
    &["time", "times", "timems", "timeus", "timens", "timestamp", "timestamps", "timestampms", "seconds", "datetime"],
    &["client", "clientid", "router", "node", "user", "userid"],
    &["chunks", "size", "bytes", "sizebytes", "objectsize", "objsize"],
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
        let nanos_per_unit = table.heading(TIME).map(|heading| match heading.as_str() {
            "timems" | "timestampms" => 1e6,
            "timeus" => 1e3,
            "timens" => 1.0,
            _ => 1e9,
        });
        let has_clients = table.heading(CLIENT).is_some();
        let sizes_in_chunks = table.heading(SIZE).is_some_and(|heading| heading == "chunks");
        let mut trace = Self { sizes_in_chunks, ..Self::default() };
        let (mut objects, mut clients, mut times) = (HashMap::new(), HashMap::new(), Vec::new());
        table.for_each(|row| {
            trace.count(number(&mut objects, row.require(OBJECT)?), size(row)?);
            if let Some(unit) = nanos_per_unit {
                times.push(nanos(row.require(TIME)?, unit).map_err(|cause| row.error(TIME, cause))?);
            }
            if has_clients {
                trace.clients.push(number(&mut clients, row.require(CLIENT)?));
            }
            Ok(())
        })?;
        if trace.objects.is_empty() {
            return Err(FileError::new(file, "holds no requests"));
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

/// Web servers log `-` for a reply without a body.
fn size(row: &Record<'_>) -> Result<u64, FileError> {
    let Some(text) = row.get(SIZE).filter(|&text| text != "-") else { return Ok(0) };
    if text.split_once('.').is_some_and(|(whole, part)| whole.len() <= 3 && part.len() == 3) {
        return Err(row.error(SIZE, format!("`{text}` is ambiguous; write sizes without a thousands separator")));
    }
    match parse_decimal(text).map_err(|cause| row.error(SIZE, cause))? {
        size if size >= 0.0 && size.fract() == 0.0 => Ok(size as u64),
        _ => Err(row.error(SIZE, format!("`{text}` is not a whole number of 0 or more"))),
    }
}

fn nanos(text: &str, nanos_per_unit: f64) -> Result<i128, String> {
    if !text.contains(':') {
        return Ok((parse_decimal(text)? * nanos_per_unit).round() as i128);
    }
    let date = humantime::parse_rfc3339_weak(text).ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    date.map(|since| since.as_nanos() as i128)
        .ok_or_else(|| format!("`{text}` is neither a number of seconds nor a UTC time such as 2024-05-31 12:00:00"))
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

    proptest! {
        #![proptest_config(crate::lab::damage::config())]

        #[test]
        fn a_damaged_trace_is_in_order_or_refused(text in crate::lab::damage::of(&[CLEAN])) {
            if let Ok(trace) = Trace::parse("f", &text) {
                prop_assert!(trace.nanos.is_sorted());
                prop_assert!((0..trace.objects.len()).all(|row| trace.requests_for(trace.row(row).object) > 0));
            }
        }
    }
}
