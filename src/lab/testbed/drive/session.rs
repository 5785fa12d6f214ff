//! One run's loop: starts each request in its turn, and hands Data and time-outs to the consumers.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use super::control::{ControlTask, ControlTasks};
use super::sockets::{ClientEvent, Sockets};
use super::summary::Summary;
use super::{Drive, Measured, Pace};
use crate::lab::change::EventTime;
use crate::lab::network::Network;
use crate::lab::sim::{Clients, DownloadSpec, Meter, PathInfo};
use crate::lab::testbed::{Error, Event, Result};
use crate::lab::workload::Request;
use crate::pipeline::Time;

/// How soon a signal or a timed event is noticed.
const MAX_WAIT: Duration = Duration::from_millis(20);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Session<'a> {
    drive: &'a Drive<'a>,
    network: Network,
    inbox: Receiver<ClientEvent>,
    control: ControlTasks,
    sockets: Sockets,
    clients: Clients,
    meter: Meter,
    began: Instant,
    counting_since: Option<Instant>,
    /// The events still to come.
    events: Vec<&'a Event>,
    /// Requests that wait until an earlier one for their object has ended.
    held: Vec<DownloadSpec>,
    /// The most that a request was made after its time.
    lag: Duration,
}

impl<'a> Session<'a> {
    pub fn new(drive: &'a Drive<'a>, inbox: Receiver<ClientEvent>, control: ControlTasks) -> Self {
        let (experiment, network) = (drive.run.experiment, drive.run.experiment.network(drive.run.seed));
        let clients =
            Clients::new(experiment.clients, (0..network.clients.len()).collect(), network.repositories.len());
        Self {
            sockets: Sockets::new(network.clients.len()),
            clients: clients
                .with_first_nonce(rand::random())
                .with_must_be_fresh(experiment.workload.freshness_ms.is_some()),
            meter: Meter::new(experiment.workload.requests, experiment.slices),
            began: Instant::now(),
            counting_since: None,
            events: drive.events.iter().collect(),
            held: Vec::new(),
            lag: Duration::ZERO,
            drive,
            network,
            inbox,
            control,
        }
    }

    pub fn finish(mut self) -> Result<Measured> {
        while self.sockets.connections.iter().any(Option::is_none) {
            self.step(Time::MAX)?;
            if self.began.elapsed() > CONNECT_TIMEOUT {
                return Err(Error::Failed(
                    "not every consumer could connect to its router; is `ulimit -n` too low?".into(),
                ));
            }
        }
        self.began = Instant::now();
        let (experiment, prices) = (self.drive.run.experiment, self.network.prices());
        for request in experiment.requests(&self.network, self.drive.run.seed) {
            let number = request.number.checked_sub(experiment.workload.warmup);
            self.wait_for_turn(&request)?;
            if let Some(number) = number {
                self.before_counted_request(number)?;
            }
            self.held.push(DownloadSpec::new(&request, &self.network, &prices, self.now(), number));
            self.start_held();
            (self.drive.progress)(1);
        }
        self.drain()?;
        let seconds = self.began.elapsed().as_secs_f64();
        self.control.submit(ControlTask::Read(self.meter.chunks()));
        self.control.collect(true)?;

        let summary = Summary { plan: &self.drive.routers.plan, experiment, readings: &self.control.readings };
        let mut notes = summary.notes(self.drive.events);
        notes.extend(self.events.iter().map(|event| format!("the run ended before the event {:?}", event.text)));
        if self.lag > Duration::from_secs(1) {
            notes.push("this host could not keep the scenario's pace, and made requests over a second late".into());
        }
        Ok(Measured { sample: summary.sample(self.meter, &prices, seconds), notes })
    }

    fn now(&self) -> Time {
        Time::ZERO + self.began.elapsed()
    }

    fn wait_for_turn(&mut self, request: &Request) -> Result {
        let due = Time::ZERO + request.time;
        match self.drive.pace {
            Pace::Fast => {
                while self.clients.in_progress() + self.held.len() >= self.drive.concurrency {
                    self.step(Time::MAX)?;
                }
            }
            Pace::Real => {
                self.step(due)?;
                while self.now() < due {
                    self.step(due)?;
                }
                self.lag = self.lag.max(self.now() - due);
            }
        }
        Ok(())
    }

    /// Does what is due before the counted request of this number.
    fn before_counted_request(&mut self, number: u64) -> Result {
        let experiment = self.drive.run.experiment;
        let (requests, slices) = (experiment.workload.requests, experiment.slices);
        if number == 0 {
            self.start_counting(Meter::new(requests, slices))?;
        } else if number * slices / requests > (number - 1) * slices / requests {
            self.submit(ControlTask::Read(self.meter.chunks()))?;
        }
        self.submit_due_events(
            |at| matches!(at, EventTime::Share(share) if number as f64 >= (share * requests as f64).floor()),
        )
    }

    fn start_counting(&mut self, meter: Meter) -> Result {
        if self.drive.pace == Pace::Fast {
            self.drain()?;
        }
        // A request that ended before the first reading would be missing from the counters. So an idle network
        // waits for that reading, and the wait is taken off the run's clock.
        let paused = Instant::now();
        self.control.submit(ControlTask::Read(0));
        self.control.collect(self.clients.are_idle())?;
        self.began += paused.elapsed();
        self.meter = meter;
        self.counting_since = Some(Instant::now());
        Ok(())
    }

    fn submit_due_events(&mut self, is_due: impl Fn(EventTime) -> bool) -> Result {
        while let Some(index) = self.events.iter().position(|event| is_due(event.at)) {
            let event = self.events.remove(index);
            self.submit(ControlTask::Change(event.change))?;
        }
        Ok(())
    }

    /// At the fast pace the requests wait for the task, or they might all be over before it is done.
    fn submit(&mut self, task: ControlTask) -> Result {
        self.control.submit(task);
        self.control.collect(self.drive.pace == Pace::Fast)
    }

    fn drain(&mut self) -> Result {
        while !self.clients.are_idle() {
            self.step(Time::MAX)?;
        }
        Ok(())
    }

    fn start_held(&mut self) {
        let mut held = std::mem::take(&mut self.held);
        held.retain_mut(|order| {
            let must_wait = self.drive.pace == Pace::Fast && self.clients.are_fetching(order.object);
            if !must_wait {
                order.info.started = self.now();
                self.clients.start(order.info.started, *order, &mut self.sockets, &mut self.meter);
            }
            must_wait
        });
        self.held = held;
    }

    /// Waits for something to happen, at most `until` then, and handles it.
    fn step(&mut self, until: Time) -> Result {
        self.drive.interrupt.check()?;
        self.sockets.flush();
        let now = self.now();
        let wait = until.min(self.clients.next_time()).clamp(now, now + MAX_WAIT) - now;
        let mut next_event = self.inbox.recv_timeout(wait).ok();
        while let Some(event) = next_event {
            match event {
                ClientEvent::Connected(client, connection) => self.sockets.connections[client] = Some(*connection),
                ClientEvent::Data(client, data) => {
                    let (now, unknown) = (self.now(), PathInfo::default());
                    self.clients.receive(now, client as u32, &data, unknown, &mut self.sockets, &mut self.meter);
                }
            }
            next_event = self.inbox.try_recv().ok();
        }
        let now = self.now();
        while self.clients.next_time() <= now {
            self.clients.handle_timer(now, &mut self.sockets, &mut self.meter);
        }
        self.start_held();
        let counted = self.counting_since.map(|since| since.elapsed());
        self.submit_due_events(|at| matches!(at, EventTime::After(time) if counted >= Some(time)))?;
        self.control.collect(false)
    }
}
