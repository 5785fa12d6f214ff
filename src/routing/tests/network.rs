//! Routers on virtual time. Each is the real forwarder with the real protocol on a local face; only links are simulated.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::pipeline::{Capacity, FaceId, FaceInfo, Forwarder, NextHop, Outbox, Settings, Time};
use crate::routing::fuzz::name;
use crate::routing::{Credentials, Event, FaceRole, Names, Now, Router};
use crate::table::Random;
use crate::wire::NameBuf;

pub const START_UNIX_MS: u64 = 1_800_000_000_000;
const APP: FaceId = FaceId(256);
/// Both ends of link N have this face plus N.
const FIRST_LINK_FACE: u32 = 300;
const DELAY: Duration = Duration::from_millis(10);
/// How long the face layer takes to notice that a link has gone silent.
const DETECTION: Duration = Duration::from_secs(1);
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

pub struct Node {
    forwarder: Forwarder,
    pub router: Router,
    /// The faces that it takes to be up, and whether each is configured.
    faces: BTreeMap<FaceId, bool>,
    pub events: Vec<Event>,
    /// What its wall clock lacks.
    lag_ms: u64,
    wake_at: Time,
}

pub struct Link {
    pub ends: [usize; 2],
    pub is_up: bool,
}

enum Happening {
    Frame(FaceId, Vec<u8>),
    Wake,
    Notice(usize),
}

pub struct Network {
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    pub loss: f64,
    pub random: Random,
    pub frames_sent: usize,
    time: Time,
    queue: BTreeMap<(Time, u64), (usize, Happening)>,
    scheduled: u64,
}

pub fn router_name(index: usize) -> NameBuf {
    name(&format!("/net/r{index}"))
}

pub fn prefix(index: usize) -> NameBuf {
    name(&format!("/site/{index}"))
}

fn face_of(link: usize) -> FaceId {
    FaceId(FIRST_LINK_FACE + link as u32)
}

impl Network {
    pub fn new(routers: usize, links: &[[usize; 2]], seed: u64) -> Self {
        Self::signed(vec![None; routers], links, seed)
    }

    pub fn signed(credentials: Vec<Option<Credentials>>, links: &[[usize; 2]], seed: u64) -> Self {
        let mut network = Self {
            nodes: Vec::new(),
            links: links.iter().map(|&ends| Link { ends, is_up: true }).collect(),
            loss: 0.0,
            random: Random::new(seed, "links", 0),
            frames_sent: 0,
            time: Time::ZERO,
            queue: BTreeMap::new(),
            scheduled: 0,
        };
        for (index, credentials) in credentials.into_iter().enumerate() {
            network.start(index, credentials, 0);
        }
        network
    }

    /// Starts a router, or starts it again with nothing remembered. It announces its own [`prefix`].
    pub fn start(&mut self, index: usize, credentials: Option<Credentials>, lag_ms: u64) {
        let seed = self.random.nonce().into();
        let forwarder = Forwarder::new(Settings { capacity: Capacity::Packets(2000), seed, ..Settings::default() });
        let names = Names::new(name("/net").as_name(), router_name(index).as_name()).unwrap();
        let own_links = || (0..self.links.len()).filter(|link| self.links[*link].ends.contains(&index));
        forwarder.control().update(|tables| {
            tables.set_face(APP, FaceInfo { local_fields: true, ..FaceInfo::application() });
            own_links().for_each(|link| tables.set_face(face_of(link), FaceInfo::default()));
            for prefix in names.served() {
                tables.set_route(prefix.as_name(), &[NextHop { face: APP, cost: 0 }]);
            }
        });
        let faces = own_links().filter(|link| self.links[*link].is_up).map(|link| (face_of(link), true)).collect();
        let now = self.now(lag_ms);
        let mut router = Router::new(names, credentials, now.unix_ms / 1000, now, seed, Default::default());
        router.set_prefixes(now, [(prefix(index), 0)].into());
        let node = Node { forwarder, router, faces, events: Vec::new(), lag_ms, wake_at: Time::MAX };
        if index == self.nodes.len() {
            self.nodes.push(node);
        } else {
            self.nodes[index] = node;
        }
        self.follow_faces(index);
    }

    fn now(&self, lag_ms: u64) -> Now {
        Now { time: self.time, unix_ms: START_UNIX_MS + self.time.as_nanos() / 1_000_000 - lag_ms }
    }

    fn follow_faces(&mut self, index: usize) {
        let configured: Vec<_> = self.nodes[index].faces.iter().filter(|it| *it.1).map(|it| *it.0).collect();
        self.act(index, |router, now| router.set_faces(now, &configured, |_| false));
    }

    /// Takes a link out of the config of one end.
    pub fn unconfigure(&mut self, index: usize, link: usize) {
        self.nodes[index].faces.insert(face_of(link), false);
        self.follow_faces(index);
    }

    pub fn act(&mut self, index: usize, action: impl FnOnce(&mut Router, Now)) {
        let now = self.now(self.nodes[index].lag_ms);
        action(&mut self.nodes[index].router, now);
        self.settle(index, Outbox::default());
    }

    pub fn set_link(&mut self, link: usize, is_up: bool) {
        self.links[link].is_up = is_up;
        for end in self.links[link].ends {
            self.schedule(self.time + DETECTION, end, Happening::Notice(link));
        }
    }

    pub fn isolate(&mut self, index: usize) {
        for link in 0..self.links.len() {
            if self.links[link].ends.contains(&index) {
                self.set_link(link, false);
            }
        }
    }

    fn schedule(&mut self, time: Time, node: usize, happening: Happening) {
        self.scheduled += 1;
        self.queue.insert((time, self.scheduled), (node, happening));
    }

    pub fn run(&mut self, span: Duration) {
        let end = self.time + span;
        while let Some(next) = self.queue.first_entry().filter(|next| next.key().0 <= end) {
            let ((time, _), (index, happening)) = next.remove_entry();
            self.time = time;
            let now = self.now(self.nodes[index].lag_ms);
            let (node, mut outbox) = (&mut self.nodes[index], Outbox::default());
            node.forwarder.handle_timers(time, &mut outbox);
            match happening {
                Happening::Frame(face, frame) => node.forwarder.handle_packet(time, face, &frame, &mut outbox),
                Happening::Wake if node.wake_at == time => {
                    node.wake_at = Time::MAX;
                    node.router.handle_timers(now);
                }
                Happening::Wake => {}
                Happening::Notice(link) => {
                    node.faces.remove(&face_of(link));
                    node.faces.extend(self.links[link].is_up.then_some((face_of(link), true)));
                    self.follow_faces(index);
                }
            }
            self.settle(index, outbox);
        }
        self.time = end;
    }

    /// Passes frames between a node's forwarder and its router until neither has more.
    fn settle(&mut self, index: usize, mut outbox: Outbox) {
        let now = self.now(self.nodes[index].lag_ms);
        let mut leaving = Vec::new();
        let Node { forwarder, router, faces, events, .. } = &mut self.nodes[index];
        let role_of = |face| match faces.get(&face) {
            Some(true) => FaceRole::Configured,
            Some(false) => FaceRole::Stranger,
            None => FaceRole::Excluded,
        };
        loop {
            for (face, frame) in outbox.iter() {
                match face {
                    APP => router.handle_frame(now, frame, &role_of),
                    _ => leaving.push((face, frame.to_vec())),
                }
            }
            outbox.clear();
            for event in router.take_events() {
                if let Event::BadData(name) = &event {
                    forwarder.control().erase_cached(name.as_name(), 16);
                }
                events.push(event);
            }
            if let changes @ [_, ..] = &router.take_route_changes()[..] {
                forwarder.control().update(|tables| {
                    for change in changes {
                        tables.set_route(change.prefix.as_name(), &change.new);
                    }
                });
            }
            for frame in router.take_frames() {
                forwarder.handle_packet(now.time, APP, &frame, &mut outbox);
            }
            if outbox.is_empty() {
                break;
            }
        }
        let due = router.due().max(now.time);
        if due < self.nodes[index].wake_at {
            self.nodes[index].wake_at = due;
            self.schedule(due, index, Happening::Wake);
        }
        for (face, frame) in leaving {
            self.frames_sent += 1;
            if self.links[(face.0 - FIRST_LINK_FACE) as usize].is_up && !self.random.chance(self.loss) {
                self.schedule(self.time + DELAY, self.far_end(index, face), Happening::Frame(face, frame));
            }
        }
    }

    fn far_end(&self, index: usize, face: FaceId) -> usize {
        let [one, other] = self.links[(face.0 - FIRST_LINK_FACE) as usize].ends;
        if one == index { other } else { one }
    }

    /// The Interests that one end of a link counts as unanswered.
    pub fn timeouts(&self, index: usize, link: usize) -> u64 {
        self.nodes[index].forwarder.control().rtt_and_timeouts(face_of(link)).1
    }

    /// The router and the cost of each next hop in a FIB.
    pub fn next_hops(&self, index: usize, prefix: &NameBuf) -> Vec<(usize, u64)> {
        let tables = self.nodes[index].forwarder.control().tables();
        tables.next_hops(prefix.as_name()).iter().map(|hop| (self.far_end(index, hop.face), hop.cost)).collect()
    }

    /// Whether every first next hop leads one step nearer, at the true distance, and no route leads where no path does.
    /// So there is no loop.
    pub fn has_converged(&self) -> bool {
        let mut adjacent = vec![Vec::new(); self.nodes.len()];
        for Link { ends: [one, other], .. } in self.links.iter().filter(|link| link.is_up) {
            adjacent[*one].push(*other);
            adjacent[*other].push(*one);
        }
        (0..self.nodes.len()).all(|target| {
            let (distances, prefix) = (distances_from(target, &adjacent), prefix(target));
            (0..self.nodes.len()).filter(|index| *index != target).all(|index| {
                let hops = self.next_hops(index, &prefix);
                match (distances[index].filter(|distance| *distance < 16), hops.first()) {
                    (Some(distance), Some(&(next, cost))) => {
                        let are_up = hops.iter().all(|(next, _)| adjacent[index].contains(next));
                        are_up && cost == distance && distances[next] == Some(distance - 1)
                    }
                    (distance, hop) => distance.is_none() && hop.is_none(),
                }
            })
        })
    }

    /// Runs until the routes are right, and says how long that took.
    #[track_caller]
    pub fn converge(&mut self, limit_seconds: u64) -> Duration {
        let start = self.time;
        while !self.has_converged() {
            assert!(self.time - start < Duration::from_secs(limit_seconds), "not converged in {limit_seconds} s");
            self.run(CHECK_INTERVAL);
        }
        self.time - start
    }
}

fn distances_from(start: usize, adjacent: &[Vec<usize>]) -> Vec<Option<u64>> {
    let mut distances = vec![None; adjacent.len()];
    let mut frontier = VecDeque::from([(start, 0)]);
    while let Some((node, distance)) = frontier.pop_front() {
        if distances[node].is_none() {
            distances[node] = Some(distance);
            frontier.extend(adjacent[node].iter().map(|next| (*next, distance + 1)));
        }
    }
    distances
}
