//! Writes a testbed as files for Docker Compose and for Kubernetes.
//!
//! Both have a service for each router, a producer for each repository, and a service `workload`
//! that runs `namefwd testbed drive` on a copy of the scenario and serves the live view.

mod compose;
mod kubernetes;

use std::fs;
use std::path::Path;

use super::addressing::{self, Framing, Subnet};
use super::config::quoted;
use super::state_dir::write_readable;
use super::{Error, Plan, Result, cannot};
use crate::lab::Scenario;
use crate::lab::scenario::Experiment;

const SCENARIO_FOLDER: &str = "/scenario";
const VIEW_PORT: u16 = 9363;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Compose,
    Kubernetes,
}

pub(crate) struct Export<'a> {
    pub name: &'a str,
    pub scenario: &'a Scenario,
    /// The combination whose network it is.
    pub experiment: &'a Experiment,
    pub plan: &'a Plan,
    pub framing: Framing,
    pub image: &'a str,
    pub subnet: Option<Subnet>,
    /// More arguments for `testbed drive`.
    pub driving: Vec<String>,
}

/// Paths within the export, with their content.
type Files = Vec<(String, Vec<u8>)>;

impl Export<'_> {
    /// Writes nothing unless all can be made. Returns notes for the user.
    pub fn write(&self, folder: &Path, formats: &[Format]) -> Result<Vec<String>> {
        if fs::read_dir(folder).map_or(folder.exists(), |mut entries| entries.next().is_some()) {
            return Err(Error::Usage(format!("{} is not an empty folder; give another --output", folder.display())));
        }
        let (inputs, mut files) = (self.inputs()?, Files::new());
        let mut notes =
            vec!["exported links have no rate, delay or loss; `testbed up` and `testbed run` apply those".into()];
        if formats.contains(&Format::Compose) {
            addressing::check_fits_one_host(self.plan)?;
            files.extend(compose::files(self, &inputs));
        }
        if formats.contains(&Format::Kubernetes) {
            files.push(("kubernetes.yaml".into(), kubernetes::manifests(self, &inputs)?.into()));
            notes
                .push("on Kubernetes, any pod can manage the routers unless the cluster enforces NetworkPolicy".into());
            if self.framing == Framing::Ethernet {
                notes.push("pods share no Ethernet, so they use UDP".into());
            }
        }
        for (name, content) in files {
            let path = folder.join(name);
            fs::create_dir_all(path.parent().unwrap_or(folder))
                .map_err(cannot(format!("make {}", folder.display())))?;
            write_readable(&path, content)?;
        }
        Ok(notes)
    }

    /// The scenario and the files that it names.
    fn inputs(&self) -> Result<Files> {
        let mut inputs = vec![(format!("{}.toml", self.name), self.scenario.text.clone().into_bytes())];
        for (key, path) in &self.experiment.files {
            inputs.push((input_name(key, path), fs::read(path).map_err(cannot(format!("read {}", path.display())))?));
        }
        Ok(inputs)
    }

    /// The workload's arguments. It goes through every combination that fits the exported network.
    fn workload_command(&self, routers: &str) -> Vec<String> {
        let (options, label) = (&self.scenario.options, &self.experiment.label);
        let mut command = vec!["testbed".into(), "drive".into(), format!("{SCENARIO_FOLDER}/{}.toml", self.name)];
        command.extend([format!("--routers={routers}"), format!("--http=0.0.0.0:{VIEW_PORT}"), "--repeat".into()]);
        if options.quick {
            command.push("--quick".into());
        }
        if let Some(case) = &label.case {
            command.push(format!("--case={case}"));
        }
        let is_structural = |key: &str| {
            !key.starts_with("cache.") && !key.starts_with("workload.")
                || ["workload.chunk_size", "workload.freshness"].contains(&key)
        };
        let fixed =
            label.parameters.iter().filter(|(key, _)| is_structural(key)).map(|(key, value)| format!("{key}={value}"));
        let copies = self
            .experiment
            .files
            .iter()
            .map(|(key, path)| format!("{key}={SCENARIO_FOLDER}/{}", input_name(key, path)));
        // Another seed could draw another network.
        let one_seed = (self.experiment.seeds.clone().count() > 1).then(|| "run.seeds=1".into());
        let settings = options.set.iter().cloned().chain(fixed).chain(copies).chain(one_seed);
        command.extend(settings.map(|setting| format!("--set={setting}")));
        command.extend(self.driving.iter().cloned());
        command
    }
}

/// Such as `topology-path.graphml`.
fn input_name(key: &str, path: &Path) -> String {
    let extension = super::slug(&path.extension().unwrap_or_default().to_string_lossy(), "txt");
    format!("{}.{extension}", key.replace('.', "-"))
}

/// A string that stays as it is where Compose or Kubernetes would put in variables.
fn literal(text: &str) -> String {
    quoted(&text.replace('$', "$$"))
}

fn list(words: &[String]) -> String {
    format!("[{}]", words.iter().map(|word| literal(word)).collect::<Vec<_>>().join(", "))
}
