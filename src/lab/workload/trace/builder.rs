//! Numbers the objects and clients that a reader finds, and writes the requests to the spool.

use std::sync::Arc;

use hashbrown::HashMap;
use hashbrown::hash_table::{Entry as Slot, HashTable};
use xxhash_rust::xxh3::xxh3_64;

use super::spool::{Layout, Record, Writer};
use super::{Trace, TraceFormat, TraceOptions};
use crate::lab::topology::MAX_ROUTERS;
use crate::text::{FileError, counted};

/// So many objects fill a table of 2^24 entries, which takes about 500 MB with their sizes. Later ones are known by
/// their hash alone, so each of their requests carries its own size, and nothing counts how often they are asked for.
pub(super) const MAX_LISTED_OBJECTS: usize = 14_000_000;
/// More names than this cannot all be routers, so later clients are known by their hash alone.
const MAX_LISTED_CLIENTS: usize = MAX_ROUTERS + 1;
/// Simulated time is 64 bits of nanoseconds.
const MAX_SPAN_NANOS: u64 = 100 * 365 * 86_400 * 1_000_000_000;
const TOO_LONG: &str = "spans more than 100 years; unless times are in seconds, set workload.time_unit";

/// A request as a file has it. All of one file have a time or none has, and likewise a client.
pub(super) struct Entry<'a> {
    pub object: &'a [u8],
    pub nanos: Option<i128>,
    pub client: Option<&'a str>,
    /// 0 if it is not known.
    pub size: u64,
}

/// Names are not kept. Among 10^8 of them, the chance that two have the same 64-bit hash is 1 in 3,700.
struct ListedObject {
    hash: u64,
    number: u32,
    requests: u32,
}

pub(super) struct Builder<'a> {
    pub file: &'a str,
    pub notes: Vec<String>,
    pub sizes_in_chunks: bool,
    pub max_listed_objects: usize,
    pub spool: Writer,
    ignores_times: bool,
    objects: HashTable<ListedObject>,
    sizes: Vec<u64>,
    has_unlisted_objects: bool,
    clients: HashMap<String, u32>,
    /// The time of the file's first request, from which the spool counts.
    origin: Option<i128>,
}

impl<'a> Builder<'a> {
    pub fn new(file: &'a str, options: &TraceOptions) -> Self {
        Self {
            file,
            notes: Vec::new(),
            sizes_in_chunks: false,
            max_listed_objects: MAX_LISTED_OBJECTS,
            spool: Writer::default(),
            ignores_times: options.ignores_times,
            objects: HashTable::new(),
            sizes: Vec::new(),
            has_unlisted_objects: false,
            clients: HashMap::new(),
            origin: None,
        }
    }

    pub fn note(&mut self, text: impl std::fmt::Display) {
        self.notes.push(FileError::new(self.file, text).to_string());
    }

    pub fn requests(&self) -> u64 {
        self.spool.len()
    }

    #[inline]
    pub fn add(&mut self, entry: Entry<'_>) -> Result<(), String> {
        let nanos = entry.nanos.filter(|_| !self.ignores_times);
        let layout = Layout { has_times: nanos.is_some(), has_clients: entry.client.is_some() };
        let mut record = self.object_record(xxh3_64(entry.object), entry.size);
        if let Some(nanos) = nanos {
            let since_origin = nanos.saturating_sub(*self.origin.get_or_insert(nanos));
            if since_origin.unsigned_abs() > MAX_SPAN_NANOS.into() {
                return Err(TOO_LONG.into());
            }
            record.time = since_origin as i64;
        }
        if let Some(name) = entry.client {
            record.client = self.client_number(name);
        }
        self.spool.push(record, layout).map_err(spool_failure)
    }

    #[inline]
    fn object_record(&mut self, hash: u64, size: u64) -> Record {
        let listed = self.objects.len();
        let object = match self.objects.entry(hash, |object| object.hash == hash, |object| object.hash) {
            Slot::Occupied(slot) => slot.into_mut(),
            Slot::Vacant(slot) if listed < self.max_listed_objects => {
                slot.insert(ListedObject { hash, number: listed as u32, requests: 0 }).into_mut()
            }
            Slot::Vacant(_) => {
                self.has_unlisted_objects = true;
                // The set bit keeps it clear of the listed numbers.
                return Record { object: hash >> 2 | 1 << 62, size, ..Record::default() };
            }
        };
        object.requests = object.requests.saturating_add(1);
        let number = object.number as usize;
        if size > 0 {
            if self.sizes.len() <= number {
                self.sizes.resize(number + 1, 0);
            }
            self.sizes[number] = self.sizes[number].max(size);
        }
        Record { object: number as u64, ..Record::default() }
    }

    fn client_number(&mut self, name: &str) -> u32 {
        if let Some(&number) = self.clients.get(name) {
            return number;
        }
        if self.clients.len() == MAX_LISTED_CLIENTS {
            return xxh3_64(name.as_bytes()) as u32;
        }
        let number = self.clients.len() as u32;
        self.clients.insert(name.to_owned(), number);
        number
    }

    pub fn finish(mut self, format: TraceFormat) -> Result<Trace, FileError> {
        let file = self.file;
        let requests = self.requests();
        if requests == 0 {
            return Err(FileError::new(file, "holds no requests"));
        }
        let objects = self.objects.len();
        if self.has_unlisted_objects {
            self.note(format!("only the first {objects} objects are counted; the oracles and models take each other one as asked for once"));
        } else if requests > 100 && requests == objects as u64 {
            self.note("no object is asked for twice; is the right column read as the object?");
        }
        let spool = self.spool.finish().map_err(|error| FileError::new(file, spool_failure(error)))?;
        if spool.span() > MAX_SPAN_NANOS {
            return Err(FileError::new(file, TOO_LONG));
        }
        let mut requests_by_object = vec![0; objects];
        for object in self.objects {
            requests_by_object[object.number as usize] = object.requests;
        }
        let mut client_names = vec![String::new(); self.clients.len()];
        for (name, number) in self.clients {
            client_names[number as usize] = name;
        }
        let more = if self.has_unlisted_objects { "over " } else { "" };
        let mut summary =
            format!("{format}, {} for {more}{}", counted(requests as usize, "request"), counted(objects, "object"));
        if spool.layout().has_times {
            summary += &format!(" in {} s", spool.span() as f64 / 1e9);
        }
        summary += if self.sizes.is_empty() { ", without sizes" } else { ", with sizes" };
        Ok(Trace {
            spool: Arc::new(spool),
            requests_by_object,
            sizes: self.sizes,
            sizes_in_chunks: self.sizes_in_chunks,
            client_names,
            summary: FileError::new(file, summary).to_string(),
            notes: self.notes,
        })
    }
}

fn spool_failure(error: std::io::Error) -> String {
    format!("cannot write its working copy: {error}; set TMPDIR to a folder with room")
}
