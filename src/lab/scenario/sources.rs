//! The files that a scenario names. Each is read once, however many experiments use it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashMap;

use super::keys::Keys;
use super::shipped;
use crate::lab::topology::{self, Graph, Topology};
use crate::lab::workload::{MAX_TRACE_BYTES, Trace};
use crate::text::{self, FileError};

pub(super) struct Sources<'a> {
    folder: &'a Path,
    graphs: HashMap<PathBuf, Graph>,
    traces: HashMap<PathBuf, Arc<Trace>>,
    /// By the keys that describe them.
    pub topologies: HashMap<String, Arc<Topology>>,
    notes: Vec<String>,
}

impl<'a> Sources<'a> {
    pub fn new(folder: &'a Path) -> Self {
        Self { folder, graphs: HashMap::new(), traces: HashMap::new(), topologies: HashMap::new(), notes: Vec::new() }
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn into_notes(self) -> Vec<String> {
        self.notes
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
        let (graph, notes) = match shipped::topology(written) {
            Some(text) if !path.is_file() => topology::parse(written, text)?,
            _ if !path.exists() => {
                let cause = format!("no file {}; built in are {}", path.display(), shipped::topology_names());
                return Err(keys.error(key, cause));
            }
            _ => topology::parse(&path.display().to_string(), &text::read(&path, topology::MAX_FILE_BYTES)?)?,
        };
        for note in notes {
            self.note(note);
        }
        self.graphs.insert(path, graph.clone());
        Ok(graph)
    }

    pub fn trace(&mut self, keys: &Keys<'_>, key: &str, written: &str) -> Result<Arc<Trace>, FileError> {
        let path = self.resolve(keys, key, written);
        if let Some(trace) = self.traces.get(&path) {
            return Ok(trace.clone());
        }
        if !path.exists() {
            return Err(keys.error(key, format!("no file {}", path.display())));
        }
        let trace = Arc::new(Trace::parse(&path.display().to_string(), &text::read(&path, MAX_TRACE_BYTES)?)?);
        for note in &trace.notes {
            self.note(note.clone());
        }
        self.traces.insert(path, trace.clone());
        Ok(trace)
    }
}
