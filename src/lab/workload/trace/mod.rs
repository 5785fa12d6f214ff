//! Request traces: a reader for each format, and the compact copy that runs replay.
//!
//! A trace is read once, as a stream, so it may come from a pipe, and every fault shows before any run starts.
//! Its length takes no memory: the copy goes to a temporary file once it is large.

mod access_log;
mod binary;
mod builder;
mod input;
mod spool;
mod table;

#[cfg(test)]
mod tests;

use std::fmt;
use std::io::Read;
use std::sync::Arc;

use self::builder::Builder;
use self::input::Input;
use self::spool::Spool;
use crate::text::{DateOrder, Encoding, FileError, LineBlocks, Position};

/// How to read a trace. The default tells everything from the content.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct TraceOptions {
    pub format: Option<TraceFormat>,
    /// Where a table has its object, time, client and size.
    pub columns: [Option<Position>; 4],
    /// Replays the requests in the order of the file, at the workload's rate.
    pub ignores_times: bool,
    /// Nanoseconds in the unit of a table's times.
    pub time_unit: Option<f64>,
    pub date_order: Option<DateOrder>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TraceFormat {
    Table,
    AccessLog,
    OracleGeneral,
    /// Nothing but binary keys of this many bytes.
    Keys(usize),
}

/// A whole trace, in order of time. Objects and clients are numbered as they first appear in the file.
pub(crate) struct Trace {
    spool: Arc<Spool>,
    /// By object, for as many as [`builder::MAX_LISTED_OBJECTS`].
    requests_by_object: Vec<u32>,
    /// The largest size given for each of those, or 0. Empty if the file has no sizes.
    sizes: Vec<u64>,
    sizes_in_chunks: bool,
    client_names: Vec<String>,
    /// One line that says what was read.
    pub summary: String,
    /// What was left out, or may have been misread.
    pub notes: Vec<String>,
}

/// One request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Row {
    pub object: u64,
    /// Since the first request.
    pub nanos: Option<u64>,
    pub client: Option<usize>,
    /// The object's, or 0 if the trace gives none.
    pub size: u64,
}

/// The requests of a trace, from its start.
pub(crate) struct Replay {
    trace: Arc<Trace>,
    records: spool::Reader,
}

impl Trace {
    /// Reads a trace that may be compressed. Errors and notes call it `file`.
    pub fn read<'a>(file: &str, source: impl Read + 'a, options: &TraceOptions) -> Result<Self, FileError> {
        Self::read_with(Builder::new(file, options), source, options)
    }

    fn read_with<'a>(
        mut builder: Builder<'_>,
        source: impl Read + 'a,
        options: &TraceOptions,
    ) -> Result<Self, FileError> {
        let file = builder.file;
        let input = Input::open(source).map_err(|cause| FileError::new(file, cause))?;
        let encoding = Encoding::of(input.start());
        let format = match (options.format, encoding) {
            (Some(format), _) => format,
            (None, Some(_)) if access_log::recognises(input.start()) => TraceFormat::AccessLog,
            (None, Some(_)) => TraceFormat::Table,
            (None, None) if binary::is_oracle_general(input.start()) => TraceFormat::OracleGeneral,
            (None, None) => return Err(FileError::new(file, binary::UNKNOWN_FORMAT)),
        };
        let lines = |input: Input<'a>| LineBlocks::new(file, input, encoding.unwrap_or(Encoding::Utf8));
        match format {
            TraceFormat::Table => table::read(lines(input), options, &mut builder)?,
            TraceFormat::AccessLog => access_log::read(lines(input), &mut builder)?,
            TraceFormat::OracleGeneral => binary::read_oracle_general(input, &mut builder)?,
            TraceFormat::Keys(width) => binary::read_keys(input, width, &mut builder)?,
        }
        builder.finish(format)
    }

    pub fn requests(&self) -> u64 {
        self.spool.len()
    }

    /// How many objects have a number from 0 on. Any others have numbers far apart.
    pub fn objects(&self) -> u64 {
        self.requests_by_object.len() as u64
    }

    pub fn has_times(&self) -> bool {
        self.spool.layout().has_times
    }

    pub fn has_sizes(&self) -> bool {
        !self.sizes.is_empty()
    }

    pub fn client_names(&self) -> &[String] {
        &self.client_names
    }

    pub fn replay(self: &Arc<Self>) -> Replay {
        Replay { trace: self.clone(), records: self.spool.reader() }
    }

    pub(super) fn requests_for(&self, object: u64) -> u64 {
        self.requests_by_object.get(object as usize).map_or(1, |&requests| requests.into())
    }

    /// The largest size that the trace gives for a listed object, or 0.
    pub(super) fn size_of(&self, object: u64) -> u64 {
        self.sizes.get(object as usize).copied().unwrap_or(0)
    }

    /// The bytes in the unit of the trace's sizes.
    pub(super) fn size_unit(&self, chunk_size: u64) -> u64 {
        if self.sizes_in_chunks { chunk_size } else { 1 }
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary)
    }
}

impl fmt::Display for TraceFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Table => f.write_str("table"),
            Self::AccessLog => f.write_str("access log"),
            Self::OracleGeneral => f.write_str("oracleGeneral"),
            Self::Keys(width) => write!(f, "{}-bit keys", width * 8),
        }
    }
}

impl Iterator for Replay {
    type Item = Row;

    #[inline]
    fn next(&mut self) -> Option<Row> {
        let record = self.records.next()?;
        let spool = &self.trace.spool;
        Some(Row {
            object: record.object,
            nanos: spool.layout().has_times.then(|| record.time.abs_diff(spool.first_time())),
            client: spool.layout().has_clients.then_some(record.client as usize),
            size: if record.size > 0 { record.size } else { self.trace.size_of(record.object) },
        })
    }
}
