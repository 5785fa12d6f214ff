//! The event loop. At one instant frames come first, then routers' timers, then clients'.

use std::sync::Arc;

use super::belady::Future;
use super::clients::{Clients, DownloadSpec};
use super::event_queue::EventQueue;
use super::faults::{Faults, World};
use super::links::{End, Kind, Links, PathInfo, Traffic};
use super::lone_cache::LoneCache;
use super::meter::Meter;
use super::oracles::GlobalState;
use super::ranks::RankClasses;
use super::repository::Repository;
use super::router::Router;
use super::summary::RunSummary;
use super::whole_objects::ObjectSizes;
use super::wiring::{Wiring, wire};
use crate::lab::network::Network;
use crate::lab::policies::mentions;
use crate::lab::random;
use crate::lab::results::{Metric, Sample, metrics};
use crate::lab::scenario::Experiment;
use crate::lab::workload::{Chunk, Request};
use crate::pipeline::{Outbox, Time};

/// Stands for the faults in the queue of routers' alarms, which keeps them off the path of a run that has none.
const FAULTS: u32 = u32::MAX;

pub(super) struct Engine<'a> {
    experiment: &'a Experiment,
    global: Arc<GlobalState>,
    routers: Vec<Router>,
    repositories: Vec<Repository>,
    clients: Clients,
    links: Links,
    meter: Meter,
    /// Only if the experiment measures by rank.
    rank_classes: Option<RankClasses>,
    /// Only for whole objects.
    object_sizes: Option<ObjectSizes>,
    lone_cache: Option<LoneCache>,
    /// Routers whose timers may be due.
    alarms: EventQueue<u32>,
    faults: Option<Faults>,
    /// When their alarm is due.
    faults_alarm: Time,
    outbox: Outbox,
    now: Time,
    counting_since: Time,
    epoch: u64,
}

impl<'a> Engine<'a> {
    pub fn new(experiment: &'a Experiment, network: Network, seed: u64) -> Self {
        let uses_belady = network.policies.iter().any(|policies| mentions(&policies.replacement, "belady"));
        let future = uses_belady.then(|| Future::new(experiment.requests(&network, seed)));
        let faults = Faults::new(experiment, &network);
        let global = GlobalState::new(network, future);
        let workload = &experiment.workload;
        let chunk_size = if workload.whole_objects { None } else { Some(workload.chunk_size) };
        let mut links = Links::new(chunk_size, random::stream(seed, "loss"));
        let Wiring { mut routers, repositories, client_channels } =
            wire(&global, experiment.clients.link, seed, &mut links);
        for router in &mut routers {
            router.has_liveness = faults.is_some();
        }
        let rank_classes = experiment.by_rank.then(|| RankClasses::new(workload, &global.network.catalog));
        Self {
            experiment,
            clients: Clients::new(experiment.clients, client_channels, repositories.len())
                .with_seed(seed)
                .with_must_be_fresh(workload.freshness_ms.is_some()),
            meter: Meter::new(workload.requests, experiment.slices)
                .for_simulation(workload.warmup, rank_classes.as_ref()),
            rank_classes,
            object_sizes: workload.whole_objects.then(ObjectSizes::new),
            lone_cache: LoneCache::new(experiment, &global.network).filter(|_| faults.is_none()),
            global,
            routers,
            repositories,
            links,
            alarms: EventQueue::default(),
            faults,
            faults_alarm: Time::MAX,
            outbox: Outbox::default(),
            now: Time::ZERO,
            counting_since: Time::ZERO,
            epoch: 0,
        }
    }

    /// Starts each request of a batch at its time.
    pub fn requests(&mut self, batch: &[Request]) {
        if let Some(cache) = &mut self.lone_cache {
            cache.prepare(batch, &self.global.network, &mut self.routers[0]);
        }
        for (index, request) in batch.iter().enumerate() {
            let spec = self.advance_to(request);
            match &mut self.lone_cache {
                Some(cache) if spec.chunks == 1 => {
                    let size = || Some(self.object_sizes.as_mut()?.of(spec.object, &self.global.network.catalog));
                    cache.fetch(index, &spec, &mut self.routers[0], &mut self.meter, size);
                }
                _ => self.clients.start(self.now, spec, &mut self.links, &mut self.meter),
            }
        }
    }

    /// Runs until the request's time, tells the oracles and the meter of it, and gives what is to be fetched.
    #[inline]
    fn advance_to(&mut self, request: &Request) -> DownloadSpec {
        let time = Time::ZERO + request.time;
        while self.step(time) {}
        self.now = time;
        let number = request.number.checked_sub(self.experiment.workload.warmup);
        if number == Some(0) {
            self.start_counting();
        }
        if let Some(faults) = &mut self.faults {
            if let Some(number) = number {
                faults.before_request(time, number, self.experiment.workload.requests);
            }
            self.run_faults();
        }
        if request.epoch != self.epoch {
            self.epoch = request.epoch;
            self.global.set_epoch(request.epoch);
        }
        if let Some(future) = &self.global.future {
            future.start(request);
        }
        if let Some(sizes) = &mut self.object_sizes {
            sizes.note(request, &self.global.network.catalog);
        }
        let mut spec = DownloadSpec::new(request, &self.global.network, &self.global.prices, time, number);
        spec.info.rank_class =
            self.rank_classes.as_ref().map(|classes| self.global.rank_class(classes, request.object));
        self.meter.start(request.number, &spec.info);
        spec
    }

    /// Runs until every request has ended and the links are empty.
    pub fn finish(mut self) -> Sample {
        let mut faces_down = None;
        loop {
            // Checks would keep the links busy for ever.
            if self.clients.are_idle() {
                faces_down = faces_down.or(self.faults.take().map(|faults| faults.faces_down));
                if self.links.next_time() == Time::MAX {
                    break;
                }
            }
            if !self.step(Time::MAX) {
                break;
            }
        }
        let summary = RunSummary {
            graph: &self.global.network.graph,
            policies: &self.global.network.policies,
            routers: &self.routers,
            channels: &self.links.channels,
            meter: &self.meter,
            requests: self.experiment.workload.requests as f64,
            seconds: (self.now - self.counting_since).as_secs_f64(),
        };
        let mut sample = summary.sample();
        sample.overall.extend(metrics(faces_down.map(|count| (Metric::FacesDown, count as f64))));
        sample
    }

    fn start_counting(&mut self) {
        self.counting_since = self.now;
        self.meter.end_warm_up();
        for router in &mut self.routers {
            router.start_counting();
        }
        for channel in &mut self.links.channels {
            channel.traffic = Traffic::default();
        }
    }

    /// Handles the next event, if there is one by `limit`.
    #[inline]
    fn step(&mut self, limit: Time) -> bool {
        let (frame, alarm) = (self.links.next_time(), self.alarms.next_time());
        let next = frame.min(alarm).min(self.clients.next_time());
        if next > limit || next == Time::MAX {
            return false;
        }
        // A time-out that has become shorter may already lie in the past.
        self.now = self.now.max(next);
        if next == frame {
            self.deliver();
        } else if next == alarm {
            self.run_router_timers(next);
        } else {
            self.clients.handle_timer(self.now, &mut self.links, &mut self.meter);
        }
        true
    }

    #[inline]
    fn deliver(&mut self) {
        let Some(delivery) = self.links.pop() else { return };
        let Self { now, links, meter, outbox, .. } = self;
        match (delivery.to, delivery.kind) {
            (End::Router(number, face), kind) => {
                let router = &mut self.routers[number as usize];
                router.counters.interests += u64::from(kind == Kind::Interest);
                router.forwarder.handle_packet(*now, face, &delivery.frame, outbox);
                self.drain_outbox(number, (kind == Kind::Data).then_some(delivery.path));
            }
            (End::Client(client), Kind::Data) => {
                self.clients.receive(*now, client, &delivery.frame, delivery.path, links, meter);
            }
            (End::Repository(index), Kind::Interest) => {
                let freshness_ms = self.experiment.workload.freshness_ms;
                self.repositories[index as usize].answer_interest(
                    *now,
                    &delivery.frame,
                    freshness_ms,
                    links,
                    |name, price| {
                        let class_in = |classes| Some(self.global.rank_class(classes, Chunk::from_name(name)?.object));
                        meter.serve(price, self.rank_classes.as_ref().and_then(class_in));
                        let sizes = self.object_sizes.as_mut()?;
                        Some(sizes.of(Chunk::from_name(name)?.object, &self.global.network.catalog))
                    },
                );
            }
            (End::Repository(index), Kind::Probe) => {
                self.repositories[index as usize].answer_probe(*now, &delivery.frame, outbox, links);
            }
            _ => {}
        }
        self.links.recycle(delivery);
    }

    #[cold]
    fn run_faults(&mut self) {
        let Some(faults) = &mut self.faults else { return };
        faults.run(&mut World {
            now: self.now,
            global: &self.global,
            routers: &mut self.routers,
            links: &mut self.links,
        });
        if faults.next_time() < self.faults_alarm {
            self.faults_alarm = faults.next_time();
            self.alarms.add(self.faults_alarm, FAULTS);
        }
    }

    fn run_router_timers(&mut self, set_for: Time) {
        let Some(number) = self.alarms.pop() else { return };
        if number == FAULTS {
            if self.faults_alarm == set_for {
                self.faults_alarm = Time::MAX;
            }
            return self.run_faults();
        }
        let router = &mut self.routers[number as usize];
        // An alarm that was moved to an earlier time leaves a stale event in the queue, which is ignored.
        if router.alarm == set_for {
            router.alarm = Time::MAX;
            if router.forwarder.next_deadline().is_some_and(|deadline| deadline <= self.now) {
                router.forwarder.handle_timers(self.now, &mut self.outbox);
            }
            self.drain_outbox(number, None);
        }
    }

    #[inline]
    fn drain_outbox(&mut self, number: u32, arriving: Option<PathInfo>) {
        let router = &mut self.routers[number as usize];
        router.send(self.now, &self.outbox, arriving, &mut self.links);
        for (name, entered) in self.outbox.cache_changes() {
            self.global.note_cache_change(number, name, entered);
        }
        self.outbox.clear();
        if let Some(deadline) = router.forwarder.next_deadline().filter(|&deadline| deadline < router.alarm) {
            router.alarm = deadline;
            self.alarms.add(deadline, number);
        }
    }
}
