//! The processes under test, and their processor time.

use std::fs;
use std::io::{self, Read, Seek};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use super::BenchError;

const START_TIMEOUT: Duration = Duration::from_secs(60);

/// A process that ends with this value.
pub struct Process {
    child: Child,
    log: fs::File,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Result<Self, BenchError> {
        let log = tempfile::tempfile()?;
        let child = command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?).spawn();
        let program = command.get_program().display();
        Ok(Self { child: child.map_err(|error| BenchError::Failed(format!("cannot start {program}: {error}")))?, log })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    fn output(&mut self) -> io::Result<String> {
        let mut output = Vec::new();
        self.log.rewind()?;
        self.log.read_to_end(&mut output)?;
        Ok(String::from_utf8_lossy(&output).into_owned())
    }

    /// Waits until `attempt`, which is given the process's output so far, succeeds.
    pub fn wait_until<T>(&mut self, mut attempt: impl FnMut(&str) -> Option<T>) -> Result<T, BenchError> {
        let start = Instant::now();
        loop {
            let has_ended = self.child.try_wait()?.is_some();
            let output = self.output()?;
            if has_ended || start.elapsed() > START_TIMEOUT {
                let last_line = output.lines().last().unwrap_or("it gave no reason").escape_debug();
                return Err(BenchError::Failed(format!("the forwarder did not start: {last_line}")));
            }
            if let Some(result) = attempt(&output) {
                return Ok(result);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            self.child.wait().ok();
        }
    }
}

/// The time that all of a process's threads have run, in the kernel and outside it.
pub fn cpu_time(pid: u32) -> Result<Duration, BenchError> {
    let of_thread = |task: fs::DirEntry| {
        fs::read_to_string(task.path().join("schedstat")).ok()?.split(' ').next()?.parse::<u64>().ok()
    };
    let tasks = fs::read_dir(format!("/proc/{pid}/task"));
    let tasks = tasks.map_err(|error| BenchError::Failed(format!("cannot read the time of process {pid}: {error}")))?;
    Ok(Duration::from_nanos(tasks.flatten().filter_map(of_thread).sum()))
}
