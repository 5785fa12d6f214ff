//! The event loop. At one instant frames come first, then routers' timers, then clients'.

use std::sync::Arc;

use super::agenda::Agenda;
use super::clients::{Clients, Order};
use super::fabric::{End, Fabric, Journey, Kind, Traffic};
use super::meter::Meter;
use super::oracles::World;
use super::repository::Repository;
use super::router::Router;
use super::summary::Summary;
use super::wiring::{Wiring, wire};
use crate::lab::network::Network;
use crate::lab::random;
use crate::lab::results::Sample;
use crate::lab::scenario::Experiment;
use crate::lab::workload::Request;
use crate::pipeline::{Outbox, Time};

pub(super) struct Engine<'a> {
    experiment: &'a Experiment,
    world: Arc<World>,
    routers: Vec<Router>,
    repositories: Vec<Repository>,
    clients: Clients,
    fabric: Fabric,
    meter: Meter,
    /// Routers whose timers may be due.
    alarms: Agenda<u32>,
    outbox: Outbox,
    now: Time,
    counting_since: Time,
    epoch: u64,
}

impl<'a> Engine<'a> {
    pub fn new(experiment: &'a Experiment, network: Network, seed: u64) -> Self {
        let world = World::new(network);
        let mut fabric = Fabric::new(experiment.workload.chunk_size, random::stream(seed, "loss"));
        let Wiring { routers, repositories, client_channels } =
            wire(&world, experiment.clients.link, seed, &mut fabric);
        Self {
            experiment,
            clients: Clients::new(experiment.clients, client_channels, repositories.len()),
            meter: Meter::new(experiment.workload.requests, experiment.slices),
            world,
            routers,
            repositories,
            fabric,
            alarms: Agenda::default(),
            outbox: Outbox::default(),
            now: Time::ZERO,
            counting_since: Time::ZERO,
            epoch: 0,
        }
    }

    /// Runs until the request's time, and starts it.
    pub fn request(&mut self, request: &Request) {
        let time = Time::ZERO + request.time;
        while self.step(time) {}
        self.now = time;
        let number = request.number.checked_sub(self.experiment.workload.warmup);
        if number == Some(0) {
            self.start_counting();
        }
        if request.epoch != self.epoch {
            self.epoch = request.epoch;
            self.world.set_epoch(request.epoch);
        }
        let order = Order::new(request, &self.world.network, &self.world.prices, time, number);
        self.clients.start(time, order, &mut self.fabric, &mut self.meter);
    }

    /// Runs until every request has ended and the links are empty.
    pub fn finish(mut self) -> Sample {
        while !(self.clients.are_idle() && self.fabric.next_time() == Time::MAX) && self.step(Time::MAX) {}
        let summary = Summary {
            graph: &self.world.network.graph,
            routers: &self.routers,
            channels: &self.fabric.channels,
            meter: &self.meter,
            requests: self.experiment.workload.requests as f64,
            seconds: (self.now - self.counting_since).as_secs_f64(),
        };
        summary.sample()
    }

    fn start_counting(&mut self) {
        self.counting_since = self.now;
        self.meter = Meter::new(self.experiment.workload.requests, self.experiment.slices);
        self.routers.iter_mut().for_each(Router::start_counting);
        self.fabric.channels.iter_mut().for_each(|channel| channel.traffic = Traffic::default());
    }

    /// Handles the next event, if there is one by `limit`.
    #[inline]
    fn step(&mut self, limit: Time) -> bool {
        let (frame, alarm) = (self.fabric.next_time(), self.alarms.next_time());
        let next = frame.min(alarm).min(self.clients.next_time());
        if next > limit || next == Time::MAX {
            return false;
        }
        // A time-out that has become shorter may already lie in the past.
        self.now = self.now.max(next);
        if next == frame {
            self.deliver();
        } else if next == alarm {
            self.ring_alarm(next);
        } else {
            self.clients.handle_timer(self.now, &mut self.fabric, &mut self.meter);
        }
        true
    }

    #[inline]
    fn deliver(&mut self) {
        let Some(delivery) = self.fabric.pop() else { return };
        let Self { now, fabric, meter, outbox, .. } = self;
        match (delivery.to, delivery.kind) {
            (End::Router(number, face), kind) => {
                let router = &mut self.routers[number as usize];
                router.work.interests += u64::from(kind == Kind::Interest);
                router.forwarder.handle_packet(*now, face, &delivery.frame, outbox);
                self.drain_outbox(number, (kind == Kind::Data).then_some(delivery.journey));
            }
            (End::Client(client), Kind::Data) => {
                self.clients.receive(*now, client, &delivery.frame, delivery.journey, fabric, meter);
            }
            (End::Repository(index), Kind::Interest) => {
                self.repositories[index as usize].answer_interest(*now, &delivery.frame, fabric, meter);
            }
            (End::Repository(index), Kind::Probe) => {
                self.repositories[index as usize].answer_probe(*now, &delivery.frame, outbox, fabric);
            }
            _ => {}
        }
        self.fabric.recycle(delivery);
    }

    fn ring_alarm(&mut self, set_for: Time) {
        let Some(number) = self.alarms.pop() else { return };
        let router = &mut self.routers[number as usize];
        // An alarm that was brought forward leaves its old entry behind.
        if router.alarm == set_for {
            router.alarm = Time::MAX;
            if router.forwarder.next_deadline().is_some_and(|deadline| deadline <= self.now) {
                router.forwarder.handle_timers(self.now, &mut self.outbox);
            }
            self.drain_outbox(number, None);
        }
    }

    #[inline]
    fn drain_outbox(&mut self, number: u32, arriving: Option<Journey>) {
        let router = &mut self.routers[number as usize];
        router.send(self.now, &self.outbox, arriving, &mut self.fabric);
        for (name, entered) in self.outbox.cache_changes() {
            self.world.note_cache_change(number, name, entered);
        }
        self.outbox.clear();
        if let Some(deadline) = router.forwarder.next_deadline().filter(|&deadline| deadline < router.alarm) {
            router.alarm = deadline;
            self.alarms.add(deadline, number);
        }
    }
}
