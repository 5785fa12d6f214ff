//! The requests of one run, in order of time.

use std::time::Duration;

use rand::RngExt;
use rand_distr::Exp1;

use super::trace::Replay;
use super::{Catalog, Period, Trace, Workload};
use crate::lab::random::{self, Random};

/// One client's request for a whole object.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Request {
    /// Counted from 0, warm-up included.
    pub number: u64,
    /// Since the start of the run.
    pub time: Duration,
    /// An index into the network's clients.
    pub client: usize,
    pub object: u64,
    /// The object's size in a trace's own unit, or 0.
    pub traced_size: u64,
    /// How often popularity has been shuffled so far.
    pub epoch: u64,
}

/// Yields the warm-up requests, then the counted ones.
pub(crate) struct Requests {
    workload: Workload,
    catalog: Catalog,
    clients: usize,
    replay: Option<Replay>,
    random: Random,
    number: u64,
    nanos: u64,
    epoch: u64,
}

impl Requests {
    pub fn new(workload: &Workload, catalog: &Catalog, clients: usize, seed: u64) -> Self {
        let random = random::stream(seed, "requests");
        let replay = workload.trace.as_ref().map(Trace::replay);
        Self {
            workload: workload.clone(),
            catalog: catalog.clone(),
            clients,
            replay,
            random,
            number: 0,
            nanos: 0,
            epoch: 0,
        }
    }

    fn follow_shuffles(&mut self) {
        let epoch = match self.workload.shuffle_every {
            None => return,
            Some(Period::Requests(requests)) => self.number / requests,
            Some(Period::Time(period)) => self.nanos / period.as_nanos() as u64,
        };
        if epoch != self.epoch {
            self.epoch = epoch;
            self.catalog.set_epoch(epoch);
        }
    }
}

impl Iterator for Requests {
    type Item = Request;

    fn next(&mut self) -> Option<Request> {
        let number = self.number;
        if number == self.workload.warmup + self.workload.requests {
            return None;
        }
        let traced = self.replay.as_mut().and_then(Replay::next);
        self.nanos = traced.and_then(|row| row.nanos).unwrap_or_else(|| {
            let seconds = self.random.sample::<f64, _>(Exp1) / self.workload.rate;
            self.nanos + (seconds * 1e9) as u64
        });
        self.follow_shuffles();
        let client = match traced.and_then(|row| row.client) {
            Some(client) => client % self.clients,
            None => self.random.random_range(0..self.clients),
        };
        let object = traced.map_or_else(|| self.catalog.sample(&mut self.random), |row| row.object);
        let traced_size = traced.map_or(0, |row| row.size);
        self.number += 1;
        Some(Request { number, time: Duration::from_nanos(self.nanos), client, object, traced_size, epoch: self.epoch })
    }
}
