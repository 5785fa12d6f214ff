//! Slices of a sweep for other machines, and the files in which their results come back.

use std::path::PathBuf;
use std::str::FromStr;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::results::Sample;
use super::sweep::Run;
use crate::text::{self, FileError};

const MAX_SHARD_BYTES: u64 = 1 << 30;
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Slice I of N. Slices 0 and N are the same, so job arrays may count from 0 or from 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shard {
    index: usize,
    count: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ShardFile {
    namefwd: String,
    runs: Vec<StoredRun>,
}

#[derive(Serialize, Deserialize)]
struct StoredRun {
    /// The experiment's fingerprint, as text because JSON tools round large numbers.
    experiment: String,
    seed: u64,
    sample: Sample,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
        let shard = numbers.map(|(index, count)| Self { index, count });
        shard
            .filter(|shard| shard.count > 0 && shard.index <= shard.count)
            .ok_or("expected I/N with I up to N, as in 2/8")
    }
}

impl Shard {
    /// Every Nth run, so that each slice gets its part of the long experiments.
    pub fn select<'a>(self, runs: &[Run<'a>]) -> Vec<Run<'a>> {
        let first = if self.index == 0 { self.count - 1 } else { self.index - 1 };
        runs.iter().copied().skip(first).step_by(self.count).collect()
    }
}

impl ShardFile {
    pub fn new(runs: &[Run<'_>], samples: Vec<Sample>) -> Self {
        let stored = |(run, sample): (&Run<'_>, _)| StoredRun { experiment: fingerprint(run), seed: run.seed, sample };
        Self { namefwd: VERSION.into(), runs: runs.iter().zip(samples).map(stored).collect() }
    }
}

fn fingerprint(run: &Run<'_>) -> String {
    format!("{:016x}", run.experiment.fingerprint)
}

/// The leading numbers of a version, which compare in the order of release.
fn version_numbers(version: &str) -> Vec<u64> {
    version.split(['.', '-', '+']).map_while(|part| part.parse().ok()).collect()
}

/// Samples by their experiment's fingerprint and their seed.
pub(crate) type StoredRuns = HashMap<(String, u64), Sample>;

/// A file may hold several slices, one after another.
pub(crate) fn read(paths: &[PathBuf]) -> Result<StoredRuns, FileError> {
    let mut samples = HashMap::new();
    for path in paths {
        let text = text::read(path, MAX_SHARD_BYTES)?;
        for slice in serde_json::Deserializer::from_str(&text).into_iter::<ShardFile>() {
            let error = |cause| FileError::new(path.display(), cause);
            let slice =
                slice.map_err(|fault| error(format!("not the whole output of `namefwd sim --shard`: {fault}")))?;
            if version_numbers(&slice.namefwd) > version_numbers(VERSION) {
                return Err(error(format!("comes from namefwd {}, which is newer than {VERSION}", slice.namefwd)));
            }
            if !slice.runs.iter().all(|run| run.sample.has_valid_names()) {
                return Err(error("a router, link or slice in it has the wrong number of names".into()));
            }
            samples.extend(slice.runs.into_iter().map(|run| ((run.experiment, run.seed), run.sample)));
        }
    }
    Ok(samples)
}

pub(crate) fn has_any(runs: &[Run<'_>], samples: &StoredRuns) -> bool {
    runs.iter().any(|run| samples.contains_key(&(fingerprint(run), run.seed)))
}

/// Finds a sample for each run.
pub(crate) fn merge(runs: &[Run<'_>], samples: &StoredRuns) -> Result<Vec<Sample>, FileError> {
    let found: Vec<Sample> =
        runs.iter().filter_map(|run| samples.get(&(fingerprint(run), run.seed)).cloned()).collect();
    if found.len() < runs.len() {
        let cause = format!(
            "{} of {} runs are missing; give every slice, and the scenario and options that the slices were run with",
            runs.len() - found.len(),
            runs.len()
        );
        return Err(FileError::new("--merge", cause));
    }
    Ok(found)
}
