//! The requests of one run, in order of time.

use std::time::Duration;

use rand::RngExt;
use rand_distr::Exp1;

use super::groups::Audience;
use super::shot_noise::Shots;
use super::trace::{Replay, Row};
use super::{Catalog, Change, Period, Trace, Workload};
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
    /// How often popularity has been shuffled so far, or how many objects churn has replaced.
    pub epoch: u64,
}

/// Yields the warm-up requests, then the counted ones.
pub(crate) struct Requests {
    workload: Workload,
    catalog: Catalog,
    audience: Audience,
    replay: Option<Replay>,
    shots: Option<Shots>,
    random: Random,
    number: u64,
    nanos: u64,
    epoch: u64,
}

impl Requests {
    /// `groups` has each client's.
    pub fn new(workload: &Workload, catalog: &Catalog, groups: Vec<Option<usize>>, seed: u64) -> Self {
        Self {
            workload: workload.clone(),
            catalog: catalog.clone(),
            audience: Audience::new(workload, groups, seed),
            replay: workload.trace.as_ref().map(Trace::replay),
            shots: match workload.change {
                Some(Change::ShotNoise(model)) => Some(Shots::new(model)),
                _ => None,
            },
            random: random::stream(seed, "requests"),
            number: 0,
            nanos: 0,
            epoch: 0,
        }
    }

    #[inline]
    fn follow_changes(&mut self) {
        let (period, epochs_per_period) = match self.workload.change {
            Some(Change::Shuffle(period)) => (period, 1),
            Some(Change::Churn(period)) => (period, self.workload.objects),
            Some(Change::ShotNoise(_)) | None => return,
        };
        let (passed, length) = match period {
            Period::Requests(requests) => (self.number, requests.into()),
            Period::Time(time) => (self.nanos, time.as_nanos()),
        };
        let epoch = (u128::from(passed) * u128::from(epochs_per_period) / length) as u64;
        if epoch != self.epoch {
            self.epoch = epoch;
            self.catalog.set_epoch(epoch);
        }
    }

    /// The next request as far as a trace or shot noise decides it.
    #[inline]
    fn next_given(&mut self) -> Option<Row> {
        if let Some(replay) = &mut self.replay {
            return replay.next();
        }
        let (gaps, object) = self.shots.as_mut()?.next(&mut self.random);
        // With a huge volume, requests may come far later than their mean rate suggests, and time must not overflow.
        let nanos = ((gaps / self.workload.rate * 1e9) as u64).min(u64::MAX / 4 * 3);
        Some(Row { object, nanos: Some(nanos), client: None, size: 0 })
    }

    #[inline]
    fn draw_object(&mut self, client: usize) -> u64 {
        let Self { audience, catalog, random, .. } = self;
        let place = audience.draw_place(client, random).unwrap_or_else(|| catalog.draw_place(random));
        catalog.draw_object_at(place, random)
    }
}

impl Iterator for Requests {
    type Item = Request;

    #[inline]
    fn next(&mut self) -> Option<Request> {
        let number = self.number;
        if number == self.workload.warmup + self.workload.requests {
            return None;
        }
        let given = self.next_given();
        self.nanos = given.and_then(|row| row.nanos).unwrap_or_else(|| {
            let seconds = self.random.sample::<f64, _>(Exp1) / self.workload.rate;
            self.nanos + (seconds * 1e9) as u64
        });
        self.follow_changes();
        let client = match given.and_then(|row| row.client) {
            Some(client) => client % self.audience.clients(),
            None => self.audience.draw_client(&mut self.random),
        };
        let object = given.map_or_else(|| self.draw_object(client), |row| row.object);
        let traced_size = given.map_or(0, |row| row.size);
        self.number += 1;
        Some(Request { number, time: Duration::from_nanos(self.nanos), client, object, traced_size, epoch: self.epoch })
    }
}
