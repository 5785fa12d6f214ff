//! Reads `[workload]`.

use bytesize::ByteSize;
use toml::Value;

use super::keys::{Keys, count_of, expected};
use super::popularity::{self, CHANGE_KEYS, SHOT_NOISE_KEYS};
use super::sources::Sources;
use crate::lab::workload::{MAX_CHUNKS, TraceFormat, TraceOptions, Workload};
use crate::text::{DateOrder, FileError, Position};

pub(super) const MAX_COUNT: u64 = 1_000_000_000_000;
/// Simulated time is 64 bits of nanoseconds, a third of which is kept for the last transfers.
const MAX_RUN_SECONDS: f64 = 1e10;
const SYNTHETIC_KEYS: [&str; 4] = ["workload.objects", "workload.alpha", "workload.plateau", "workload.catalogs"];
const COLUMN_KEYS: [&str; 4] =
    ["workload.object_column", "workload.time_column", "workload.client_column", "workload.size_column"];
const READING_KEYS: [&str; 3] = ["workload.format", "workload.time_unit", "workload.date_order"];
const FORMATS: [(&str, TraceFormat); 7] = [
    ("table", TraceFormat::Table),
    ("access-log", TraceFormat::AccessLog),
    ("oracle-general", TraceFormat::OracleGeneral),
    ("keys16", TraceFormat::Keys(2)),
    ("keys32", TraceFormat::Keys(4)),
    ("keys64", TraceFormat::Keys(8)),
    ("keys128", TraceFormat::Keys(16)),
];

pub(super) fn read(keys: &Keys<'_>, sources: &mut Sources<'_>) -> Result<Workload, FileError> {
    let chunks = keys.count("workload.chunks", 1..=MAX_CHUNKS.into())?.unwrap_or(1) as u32;
    let mut workload = Workload {
        objects: keys.count("workload.objects", 1..=MAX_COUNT)?.unwrap_or(100_000),
        alpha: keys.number("workload.alpha", 0.0..=10.0)?.unwrap_or(1.0),
        plateau: keys.number("workload.plateau", 0.0..=1e9)?.unwrap_or(0.0),
        separate_catalogs: keys.choice("workload.catalogs", &[("shared", false), ("separate", true)])? == Some(true),
        change: None,
        groups: Vec::new(),
        freshness_ms: freshness_ms(keys)?,
        warmup: keys.count("workload.warmup", 0..=MAX_COUNT)?.unwrap_or(0),
        requests: keys.count("workload.requests", 1..=MAX_COUNT)?.unwrap_or(100_000),
        rate: keys.number("workload.rate", 1e-7..=1e9)?.unwrap_or(1.0 / f64::from(chunks)),
        chunks,
        geometric_sizes: keys.choice("workload.sizes", &[("fixed", false), ("geometric", true)])? == Some(true),
        chunk_size: keys.read("workload.chunk_size", chunk_size)?.unwrap_or(1024),
        whole_objects: keys.flag("workload.whole_objects")? == Some(true),
        trace: None,
    };
    workload.change = popularity::change(keys, &workload)?;
    if let Some(path) = keys.text("workload.trace")? {
        replay(keys, sources, &path, &mut workload)?;
    } else if let Some(key) = COLUMN_KEYS.iter().chain(&READING_KEYS).find(|key| keys.get(key).is_some()) {
        return Err(keys.error(key, "says how to read a trace, but workload.trace is not set"));
    }
    if workload.is_shot_noise() {
        let ignored: Vec<_> = SYNTHETIC_KEYS[1..].iter().copied().filter(|key| keys.get(key).is_some()).collect();
        if !ignored.is_empty() {
            sources.note(format!("shot noise takes the place of {}", ignored.join(", ")));
        }
        workload.separate_catalogs = false;
    }
    let has_own_times = workload.trace.as_ref().is_some_and(|trace| trace.has_times());
    if !has_own_times && (workload.warmup + workload.requests) as f64 / workload.rate > MAX_RUN_SECONDS {
        return Err(keys.error("workload.rate", "so many requests at this rate would take over 300 simulated years"));
    }
    Ok(workload)
}

fn replay(keys: &Keys<'_>, sources: &mut Sources<'_>, path: &str, workload: &mut Workload) -> Result<(), FileError> {
    let trace = sources.trace(keys, "workload.trace", path, trace_options(keys)?)?;
    let rate = trace.has_times().then_some("workload.rate");
    let synthetic = SYNTHETIC_KEYS.into_iter().chain(CHANGE_KEYS).chain(SHOT_NOISE_KEYS);
    let ignored: Vec<_> = synthetic.chain(rate).filter(|key| keys.get(key).is_some()).collect();
    if !ignored.is_empty() {
        sources.note(format!("the trace takes the place of {}", ignored.join(", ")));
    }
    let too_short = |key| keys.error(key, format!("the trace has only {} requests in all", trace.requests()));
    let left = trace.requests().checked_sub(workload.warmup).filter(|&left| left > 0);
    let left = left.ok_or_else(|| too_short("workload.warmup"))?;
    match keys.get("workload.requests") {
        None => workload.requests = left,
        Some(_) if workload.requests > left => return Err(too_short("workload.requests")),
        Some(_) => {}
    }
    workload.objects = trace.objects();
    workload.separate_catalogs = false;
    workload.change = None;
    workload.trace = Some(trace);
    Ok(())
}

fn trace_options(keys: &Keys<'_>) -> Result<TraceOptions, FileError> {
    let mut options = TraceOptions {
        format: keys.choice("workload.format", &FORMATS)?,
        time_unit: keys.choice(
            "workload.time_unit",
            &[
                ("s", 1e9),
                ("ms", 1e6),
                ("us", 1e3),
                ("ns", 1.0),
                ("100ns", 100.0),
                ("min", 6e10),
                ("h", 3.6e12),
                ("days", 8.64e13),
            ],
        )?,
        date_order: keys
            .choice("workload.date_order", &[("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)])?,
        ..TraceOptions::default()
    };
    for (column, key) in options.columns.iter_mut().zip(COLUMN_KEYS) {
        if key == "workload.time_column" && keys.get(key).and_then(Value::as_str) == Some("none") {
            options.ignores_times = true;
        } else {
            *column = keys.read(key, position)?;
        }
    }
    Ok(options)
}

fn position(value: &Value) -> Result<Position, String> {
    match value.as_str() {
        Some(heading) if heading.parse::<i64>().is_err() => Ok(Position::Heading(heading.to_owned())),
        _ => count_of(value, 1..=10_000).map(|number| Position::Number(number as usize)),
    }
}

fn freshness_ms(keys: &Keys<'_>) -> Result<Option<u64>, FileError> {
    match keys.duration("workload.freshness")? {
        Some(time) if time.subsec_nanos() % 1_000_000 != 0 => {
            Err(keys.error("workload.freshness", "Data's FreshnessPeriod is in whole milliseconds"))
        }
        time => Ok(time.map(|time| time.as_millis() as u64)),
    }
}

fn chunk_size(value: &Value) -> Result<u64, String> {
    let bytes = bytes_of(value).or_else(|| count_of(value, 0..=MAX_COUNT).ok());
    bytes.filter(|bytes| (1..=1 << 30).contains(bytes)).ok_or_else(|| expected("a size from 1 B to 1 GiB", value))
}

/// A size with its unit, such as `"3 kB"`.
pub(super) fn bytes_of(value: &Value) -> Option<u64> {
    let text = value.as_str().filter(|text| text.ends_with(char::is_alphabetic))?;
    Some(text.parse::<ByteSize>().ok()?.as_u64())
}
