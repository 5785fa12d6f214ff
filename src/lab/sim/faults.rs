//! Cut links and stopped routers, and the liveness by which routers notice them.

use hashbrown::HashSet;

use super::event_queue::EventQueue;
use super::links::Links;
use super::oracles::GlobalState;
use super::router::Router;
use super::wiring::face_at;
use crate::lab::change::{Change, Event, EventTime, Inventory};
use crate::lab::network::Network;
use crate::lab::scenario::Experiment;
use crate::pipeline::{Evidence, Monitor, Outbox, Time};
use crate::wire::Name;

/// What faults act on.
pub(super) struct World<'a> {
    pub now: Time,
    pub global: &'a GlobalState,
    pub routers: &'a mut [Router],
    pub links: &'a mut Links,
}

enum Due {
    Change(Change),
    /// A router, and its port.
    Poll(usize, usize),
}

pub(super) struct Faults {
    inventory: Inventory,
    /// Those that are not in the queue yet.
    events: Vec<Event>,
    queue: EventQueue<Due>,
    /// By router, one for each neighbour.
    monitors: Vec<Vec<Monitor>>,
    cut_links: HashSet<usize>,
    stopped_nodes: HashSet<usize>,
    outbox: Outbox,
    /// How many times a running router has taken a face down since the warm-up.
    pub faces_down: u64,
}

impl Faults {
    /// `None` if the experiment has neither events nor liveness. Events that do not fit its network are left out.
    pub fn new(experiment: &Experiment, network: &Network) -> Option<Self> {
        let has_liveness = experiment.liveness.unwrap_or(!experiment.events.is_empty());
        if !has_liveness && experiment.events.is_empty() {
            return None;
        }
        let inventory = Inventory::of(experiment, network);
        let mut queue = EventQueue::default();
        let mut monitors_of = |router: usize| {
            let ports = if has_liveness { network.graph.neighbours(router).len() } else { 0 };
            for port in 0..ports {
                queue.add(Time::ZERO, Due::Poll(router, port));
            }
            (0..ports).map(|_| Monitor::new(Evidence::default())).collect()
        };
        Some(Self {
            monitors: (0..network.graph.len()).map(&mut monitors_of).collect(),
            events: experiment.events.iter().filter_map(|text| Event::parse(text, &inventory).ok()).collect(),
            inventory,
            queue,
            cut_links: HashSet::new(),
            stopped_nodes: HashSet::new(),
            outbox: Outbox::default(),
            faces_down: 0,
        })
    }

    pub fn next_time(&self) -> Time {
        self.queue.next_time()
    }

    /// Call it before the counted request of this `number`, out of `requests`, and then [`run`](Self::run).
    pub fn before_request(&mut self, now: Time, number: u64, requests: u64) {
        if number == 0 {
            self.faces_down = 0;
        }
        self.events.retain(|event| {
            match event.at {
                EventTime::After(time) => self.queue.add(now + time, Due::Change(event.change)),
                EventTime::Share(share) if number as f64 >= (share * requests as f64).floor() => {
                    self.queue.add(now, Due::Change(event.change));
                }
                EventTime::Share(_) => return true,
            }
            false
        });
    }

    /// Does all that is due.
    pub fn run(&mut self, world: &mut World<'_>) {
        while self.queue.next_time() <= world.now {
            match self.queue.pop() {
                Some(Due::Change(change)) => self.apply(change, world),
                Some(Due::Poll(router, port)) => self.poll(router, port, world),
                None => return,
            }
        }
    }

    fn poll(&mut self, number: usize, port: usize, world: &mut World<'_>) {
        let (router, face) = (&mut world.routers[number], face_at(port));
        let control = router.forwarder.control();
        let verdict = self.monitors[number][port].poll(world.now, control.evidence(face).unwrap_or_default());
        self.queue.add(verdict.next_poll, Due::Poll(number, port));
        let is_running = !self.stopped_nodes.contains(&number);
        // A router starts with its faces up.
        let up = verdict.down.is_none() || !is_running;
        if let Some(mut info) = control.tables().face(face).filter(|info| info.up != up) {
            info.up = up;
            control.update(|tables| tables.set_face(face, info));
            self.faces_down += u64::from(!up);
        }
        if verdict.allow_trial {
            control.allow_trial(face);
        }
        if verdict.send_check {
            router.forwarder.send_check(world.now, face, &mut self.outbox);
            router.send(world.now, &self.outbox, None, world.links);
            self.outbox.clear();
        }
    }

    fn apply(&mut self, change: Change, world: &mut World<'_>) {
        let has_changed = match change {
            Change::Cut(link) => self.cut_links.insert(link),
            Change::Mend(link) => self.cut_links.remove(&link),
            Change::Stop(node) => self.stopped_nodes.insert(node),
            Change::Start(node) => self.stopped_nodes.remove(&node),
        };
        if has_changed
            && let Change::Stop(node) | Change::Start(node) = change
            && node < world.routers.len()
        {
            self.reset_router(node, world);
        }
        let name = |node: usize| &self.inventory.nodes[node].name;
        for channel in &mut world.links.channels {
            let has_end = |node: &usize| channel.names.contains(name(*node));
            let is_cut = self.cut_links.iter().any(|link| self.inventory.links[*link].iter().all(has_end));
            channel.is_blocked = is_cut || self.stopped_nodes.iter().any(has_end);
        }
    }

    /// Empties its cache, and has it forget what it knew of its neighbours.
    fn reset_router(&mut self, number: usize, world: &World<'_>) {
        let control = world.routers[number].forwarder.control();
        if control.tables().rules.log_cache_changes {
            control.each_cached(|name| world.global.note_cache_change(number as u32, name, false));
        }
        control.erase_cached(Name::ROOT, usize::MAX);
        for (port, monitor) in self.monitors[number].iter_mut().enumerate() {
            *monitor = Monitor::new(control.evidence(face_at(port)).unwrap_or_default());
        }
    }
}
