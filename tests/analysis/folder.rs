//! Runs `namefwd` in a folder that holds a scenario as `s.toml`.

use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{self, Finished};

pub struct Folder(TempDir);

impl Folder {
    pub fn new(scenario: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("s.toml", scenario);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` are separated by spaces.
    pub fn run(&self, arguments: &str) -> Finished {
        support::run(support::namefwd(&arguments.split(' ').collect::<Vec<_>>()).current_dir(&self.0))
    }

    pub fn rows(&self, arguments: &str) -> Vec<Value> {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).success()).unwrap()
    }
}
