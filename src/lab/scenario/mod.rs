//! Scenario files, and the experiments that their cases and sweeps expand to.
//! `docs/simulator.md` describes the format.

mod experiment;
mod keys;
mod layers;
mod placement;
mod popularity;
mod schema;
pub(crate) mod shipped;
mod sources;
mod swept;
mod topology;
mod workload;

#[cfg(test)]
mod tests;

use std::path::Path;

use hashbrown::HashSet;

pub(crate) use experiment::{Experiment, Label};
pub(crate) use placement::{Clients, Policies, RouterSelection, Window, set_relative_sizes, with_default_argument};
pub(crate) use swept::SweptNumber;

use self::layers::Layers;
use self::sources::Sources;
use crate::text::{FileError, TomlFile};

const MAX_SCENARIO_BYTES: u64 = 1 << 20;
const MAX_EXPERIMENTS: usize = 10_000;

/// Changes to a scenario as it is loaded.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Settings such as `workload.alpha=0.8`, which override the file. A list sweeps.
    pub set: Vec<String>,
    /// Applies the file's `[quick]` tables, which scale it down.
    pub quick: bool,
    /// The cases to keep; all if empty.
    pub cases: Vec<String>,
}

/// A checked scenario, with every topology and trace that it names read.
#[derive(Debug, Clone)]
pub struct Scenario {
    /// The file's name without its extension.
    pub(crate) name: String,
    pub(crate) title: Option<String>,
    /// The file as written.
    pub(crate) text: String,
    pub(crate) options: Options,
    /// One for each combination, in the order of the results.
    pub(crate) experiments: Vec<Experiment>,
    /// What the user should know about the files, such as a part of a graph that is left out.
    pub(crate) notes: Vec<String>,
    /// For each topology file and trace, one line that says what was read.
    pub(crate) file_summaries: Vec<String>,
}

impl Scenario {
    /// Reads a scenario file or, if there is no such file, the shipped scenario of that name.
    pub fn load(path: &Path, options: &Options) -> Result<Self, FileError> {
        let written = path.to_string_lossy();
        if !path.is_file() {
            if let Some((name, text)) = shipped::scenario(&written) {
                return Self::parse(name, text, options);
            }
            if !path.exists() && !written.contains(['/', '.']) {
                return Err(FileError::new(
                    written,
                    "no such file or shipped scenario; `namefwd sim --list` names them",
                ));
            }
        }
        let file = TomlFile::read(path, MAX_SCENARIO_BYTES)?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        Self::read(&name, &file, path.parent().unwrap_or(Path::new("")), options)
    }

    /// Reads a scenario from text. Paths in it start at the working directory.
    pub fn parse(name: &str, text: &str, options: &Options) -> Result<Self, FileError> {
        Self::read(name, &TomlFile::new(name, text), Path::new(""), options)
    }

    fn read(name: &str, file: &TomlFile, folder: &Path, options: &Options) -> Result<Self, FileError> {
        let layers = Layers::read(file, options)?;
        let mut sources = Sources::new(folder);
        let mut experiments = Vec::new();
        for (case, keys) in layers.cases(options)? {
            if keys.combinations().saturating_add(experiments.len()) > MAX_EXPERIMENTS {
                let cause = format!("its sweeps make more than the limit of {MAX_EXPERIMENTS} combinations");
                return Err(FileError::new(file.name(), cause));
            }
            let mut with_own_replacement = HashSet::new();
            for index in 0..keys.combinations() {
                let keys = keys.combination(index);
                let experiment = Experiment::read(experiments.len() + 1, case.clone(), &keys, &mut sources)?;
                if experiment::ignores_swept_replacement(&keys)
                    && !with_own_replacement.insert(keys.summary(|key| key != "cache.replacement"))
                {
                    let admission = &experiment.label.admission;
                    sources.note(format!(
                        "the admission {admission} brings its own replacement, so it runs with no other"
                    ));
                    continue;
                }
                experiments.push(experiment);
            }
        }
        Ok(Self {
            name: name.to_owned(),
            title: layers.title,
            text: file.text().to_owned(),
            options: options.clone(),
            experiments,
            notes: sources.notes,
            file_summaries: sources.summaries,
        })
    }
}
