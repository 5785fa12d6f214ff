//! Makes a run's requests on real routers, with the simulator's own consumers on the wall clock.

mod control;
mod session;
mod sockets;
mod summary;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::channel;

use self::control::ControlTasks;
use self::session::Session;
use super::{Event, Interrupt, Result, Routers, Testbed, cannot};
use crate::lab::results::Sample;
use crate::lab::sweep::Run;

/// When requests are made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Pace {
    /// In the scenario's order, as fast as the routers answer, and never two for one object at once
    Fast,
    /// At the scenario's times
    Real,
}

pub(crate) struct Drive<'a> {
    pub run: Run<'a>,
    pub routers: &'a Routers,
    pub pace: Pace,
    /// The most requests in progress at the fast pace.
    pub concurrency: usize,
    /// What to change during the run, and on which testbed.
    pub events: &'a [Event],
    pub testbed: Option<&'a Testbed>,
    pub interrupt: &'a Interrupt,
    /// Is called with the number of requests made since the last call.
    pub progress: &'a dyn Fn(u64),
}

pub(crate) struct Measured {
    pub sample: Sample,
    /// Tells the user what may have distorted the sample.
    pub notes: Vec<String>,
}

impl Drive<'_> {
    pub fn perform(&self) -> Result<Measured> {
        if self.routers.plan.freshness_ms != self.run.experiment.workload.freshness_ms {
            return Err(super::Error::Usage(
                "the testbed's producers were started with another workload.freshness".into(),
            ));
        }
        // If the limit stays low, connecting says so.
        let _ = crate::sys::socket::raise_descriptor_limit();
        let is_over = &AtomicBool::new(false);
        let (sender, inbox) = channel();
        let sender = &sender;
        let routers = self.routers;
        std::thread::scope(|scope| {
            let _stops_readers = SetOnDrop(is_over);
            for (client, &node) in routers.plan.clients.iter().enumerate() {
                let read = move || sockets::read(client, &routers.transports[node], sender, is_over);
                std::thread::Builder::new().spawn_scoped(scope, read).map_err(cannot("start a consumer"))?;
            }
            Session::new(self, inbox, ControlTasks::start(scope, routers, self.testbed, self.interrupt)).finish()
        })
    }
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
