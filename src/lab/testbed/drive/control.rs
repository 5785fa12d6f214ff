//! Reading counters and making changes, on a thread of their own so that the consumers keep their pace.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::Scope;
use std::time::Instant;

use crate::lab::testbed::routers::Counters;
use crate::lab::testbed::{Change, Error, Interrupt, Result, Routers, Testbed};

pub(super) enum ControlTask {
    /// Reads every router's counters. The number is that of the chunks delivered so far.
    Read(u64),
    Change(Change),
}

/// The counters of all routers at one time.
pub(super) struct Reading {
    pub taken: Instant,
    pub chunks: u64,
    /// By node.
    pub counts: Vec<Counters>,
}

/// The handle of the thread, which does its tasks in order.
pub(super) struct ControlTasks {
    tasks: Sender<ControlTask>,
    outcomes: Receiver<Result<Option<Reading>>>,
    pending: usize,
    pub readings: Vec<Reading>,
}

impl ControlTasks {
    pub fn start<'a>(
        scope: &'a Scope<'a, '_>,
        routers: &'a Routers,
        testbed: Option<&'a Testbed>,
        interrupt: &'a Interrupt,
    ) -> Self {
        let (tasks, task_receiver) = channel();
        let (outcome_sender, outcomes) = channel();
        let perform = move |task| match task {
            ControlTask::Read(chunks) => Ok(Some(Reading { taken: Instant::now(), chunks, counts: routers.read() })),
            ControlTask::Change(change) => {
                if let Change::Stop(node) = change {
                    // A router's counters are lost when it stops, so they are read one last time.
                    routers.read_one(node);
                }
                if let Some(testbed) = testbed {
                    testbed.change(change, interrupt)?;
                }
                Ok(None)
            }
        };
        scope.spawn(move || {
            for task in task_receiver {
                if outcome_sender.send(perform(task)).is_err() {
                    break;
                }
            }
        });
        Self { tasks, outcomes, pending: 0, readings: Vec::new() }
    }

    pub fn submit(&mut self, task: ControlTask) {
        if self.tasks.send(task).is_ok() {
            self.pending += 1;
        }
    }

    /// Takes the outcomes of the tasks that are done or, with `wait`, of all of them.
    pub fn collect(&mut self, wait: bool) -> Result {
        while self.pending > 0 {
            let outcome = match self.outcomes.try_recv() {
                Ok(outcome) => outcome,
                Err(_) if wait => self.outcomes.recv().map_err(|_| Error::Failed("a thread has died".into()))?,
                Err(_) => break,
            };
            self.pending -= 1;
            if let Some(reading) = outcome? {
                self.readings.push(reading);
            }
        }
        Ok(())
    }
}
