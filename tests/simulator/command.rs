//! Runs `namefwd sim` in a folder of its own.

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

pub struct Lab(TempDir);

impl Lab {
    /// A folder that holds `scenario` as `s.toml`.
    pub fn new(scenario: &str) -> Self {
        Self(TempDir::new().unwrap()).with("s.toml", scenario)
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `arguments` are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_namefwd"));
        command.arg("sim").args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    pub fn output(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    pub fn text(&self, arguments: &str) -> String {
        let output = self.output(arguments);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The message of a command that is refused as bad usage.
    pub fn refusal(&self, arguments: &str) -> String {
        let output = self.output(arguments);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    }

    pub fn rows(&self, arguments: &str) -> Vec<Value> {
        serde_json::from_str(&self.text(&format!("{arguments} --json"))).unwrap()
    }
}

pub fn simulate(scenario: &str) -> Vec<Value> {
    Lab::new(scenario).rows("s.toml")
}

pub fn number(row: &Value, metric: &str) -> f64 {
    row[metric].as_f64().unwrap_or_else(|| panic!("no {metric} in {row}"))
}

pub fn column(rows: &[Value], metric: &str) -> Vec<f64> {
    rows.iter().map(|row| number(row, metric)).collect()
}

/// Within `tolerance` times `expected`.
#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs(), "{found} is not within {tolerance} of {expected}");
}
