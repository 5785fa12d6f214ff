//! The files that a scenario names. Each is read once, however many experiments use it.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashMap;

use super::keys::Keys;
use super::shipped;
use crate::lab::topology::{self, Graph, Topology};
use crate::lab::workload::{Trace, TraceOptions};
use crate::text::{self, FileError};

/// As a trace's path, this stands for standard input.
const STANDARD_INPUT: &str = "-";

pub(super) struct Sources<'a> {
    folder: &'a Path,
    graphs: HashMap<PathBuf, Graph>,
    traces: Vec<(PathBuf, TraceOptions, Arc<Trace>)>,
    /// By the keys that describe them.
    pub topologies: HashMap<String, Arc<Topology>>,
    pub summaries: Vec<String>,
    pub notes: Vec<String>,
}

impl<'a> Sources<'a> {
    pub fn new(folder: &'a Path) -> Self {
        Self {
            folder,
            graphs: HashMap::new(),
            traces: Vec::new(),
            topologies: HashMap::new(),
            summaries: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// A path in the file starts at the file's folder; one on the command line, at the working directory.
    fn resolve(&self, keys: &Keys<'_>, key: &str, written: &str) -> PathBuf {
        let path = if keys.is_from_file(key) { self.folder.join(written) } else { written.into() };
        let from_windows = PathBuf::from(path.to_string_lossy().replace('\\', "/"));
        if !path.exists() && from_windows.exists() { from_windows } else { path }
    }

    /// Each key that names a file, with that file.
    pub fn files(&self, keys: &Keys<'_>) -> Vec<(&'static str, PathBuf)> {
        let file = |key| Some((key, self.resolve(keys, key, keys.get(key)?.as_str()?)));
        ["topology.path", "workload.trace"].into_iter().filter_map(file).filter(|(_, path)| path.is_file()).collect()
    }

    pub fn graph(&mut self, keys: &Keys<'_>, key: &str, written: &str) -> Result<Graph, FileError> {
        let path = self.resolve(keys, key, written);
        if let Some(graph) = self.graphs.get(&path) {
            return Ok(graph.clone());
        }
        let file = match shipped::topology(written) {
            Some(text) if !path.is_file() => topology::parse(written, text)?,
            _ if !path.exists() => {
                let cause = format!("no file {}; built in are {}", path.display(), shipped::topology_names());
                return Err(keys.error(key, cause));
            }
            _ => topology::parse(&path.display().to_string(), &text::read(&path, topology::MAX_FILE_BYTES)?)?,
        };
        self.summaries.push(file.summary);
        for note in file.notes {
            self.note(note);
        }
        self.graphs.insert(path, file.graph.clone());
        Ok(file.graph)
    }

    pub fn trace(
        &mut self,
        keys: &Keys<'_>,
        key: &str,
        written: &str,
        options: TraceOptions,
    ) -> Result<Arc<Trace>, FileError> {
        let path = if written == STANDARD_INPUT { PathBuf::new() } else { self.resolve(keys, key, written) };
        if let Some((.., trace)) = self.traces.iter().find(|known| known.0 == path && known.1 == options) {
            return Ok(trace.clone());
        }
        let trace = if written == STANDARD_INPUT {
            if self.traces.iter().any(|(known, ..)| *known == path) {
                return Err(keys.error(key, "standard input can be read in one way only; save it to a file"));
            }
            Trace::read("standard input", std::io::stdin().lock(), &options)?
        } else if path.exists() {
            let name = path.display().to_string();
            let file = File::open(&path).map_err(|error| FileError::new(&name, format!("cannot read it: {error}")))?;
            Trace::read(&name, file, &options)?
        } else {
            return Err(keys.error(key, format!("no file {}", path.display())));
        };
        self.summaries.push(trace.summary.clone());
        for note in &trace.notes {
            self.note(note.clone());
        }
        let trace = Arc::new(trace);
        self.traces.push((path, options, trace.clone()));
        Ok(trace)
    }
}
