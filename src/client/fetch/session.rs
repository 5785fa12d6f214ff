//! Several discoveries and transfers that share one window, as a state machine without I/O or a clock of its own.
//!
//! A driver gives it the router's frames with `handle`, and calls `poll` after them and at `next_tick`. It then takes
//! the actions and the events until there are none.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::detour::Detours;
use super::discovery::Discovery;
use super::segment::{self, Fault};
use super::transfer::Transfer;
use super::verifier::{Step, Verifier};
use super::window::Window;
use super::{Discovered, Options, Progress};
use crate::client::ClientError;
use crate::security::Certificate;
use crate::wire::control::signature_type::{ECDSA, ED25519, RSA};
use crate::wire::{Component, Data, Frame, Headers, InterestBuilder, MAX_FRAME, Name, NameBuf, Packet};

/// How often overdue Interests are looked for.
const TICK: Duration = Duration::from_millis(10);
/// A tick that is this late means that the driver was held up, as by a slow reader of its output.
const STALL: Duration = Duration::from_millis(500);

/// Names one discovery or transfer of a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TaskId(u64);

/// What a task has to tell. Each but `Content` is its last event.
#[derive(Debug)]
pub enum Event {
    Discovered(Discovered),
    /// The next bytes of a transfer.
    Content(Vec<u8>),
    Finished(Progress),
    Failed(ClientError),
}

/// What the driver must do.
#[derive(Debug)]
pub enum Action {
    Send(Vec<u8>),
    /// The packet of this name came damaged. Have the router erase its copy, if it takes commands.
    Erase(NameBuf),
    /// Have the router let this face choose the next hop of an Interest.
    AllowNextHops,
}

/// What the tasks of a session share.
pub(super) struct Context {
    pub options: Options,
    pub window: Window,
    /// At least half of the window was in flight. One that is not used must not grow.
    pub is_window_in_use: bool,
    pub detours: Detours,
    verifier: Option<Verifier>,
    has_skipped_signature: bool,
    random: SmallRng,
    actions: VecDeque<Action>,
}

impl Context {
    pub fn nonce(&mut self) -> u32 {
        self.random.random()
    }

    /// Sends an Interest for `name`. `retry` counts the earlier ones that brought a bad copy or nothing since.
    pub fn send(&mut self, interest: InterestBuilder<'_>, name: Name<'_>, retry: u32) {
        let mut wire = interest.to_vec();
        if let Some(face) = self.detours.choose(name, retry) {
            let interest = std::mem::take(&mut wire);
            Headers { next_hop_face: Some(face), ..Headers::NONE }.encode(&interest, &mut wire);
        }
        self.actions.push_back(Action::Send(wire));
    }

    /// Whether Data may be used, with the certificate that vouches for it. With `None` it comes again once that is known.
    pub fn judge(&mut self, data: &Data<'_>) -> Option<Result<Option<Certificate>, Fault>> {
        if let Some(verifier) = &mut self.verifier {
            return Some(verifier.judge(data)?.map_err(Fault::Untrusted));
        }
        self.has_skipped_signature |= matches!(segment::signature_type(data), Some(ECDSA | ED25519 | RSA));
        Some(if segment::is_damaged(data) { Err(Fault::Damaged) } else { Ok(None) })
    }

    pub fn report_damaged(&mut self, name: Name<'_>) {
        self.actions.push_back(Action::Erase(name.to_buf()));
        if self.verifier.is_some()
            && let Some(interest) = self.detours.start()
        {
            let interest = interest.nonce(self.nonce()).to_vec();
            self.actions.extend([Action::AllowNextHops, Action::Send(interest)]);
        }
    }
}

enum Task {
    Discovery(Box<Discovery>),
    Transfer(Box<Transfer>),
}

pub struct Session {
    cx: Context,
    tasks: BTreeMap<TaskId, Task>,
    next_id: u64,
    events: VecDeque<(TaskId, Event)>,
    next_tick: Instant,
}

impl Session {
    /// `seed` is for the nonces.
    pub fn new(options: &Options, seed: u64, now: Instant) -> Self {
        let cx = Context {
            options: options.clone(),
            window: Window::new(options.max_window),
            is_window_in_use: false,
            detours: Detours::default(),
            verifier: options.trust.as_ref().and_then(Verifier::new),
            has_skipped_signature: false,
            random: SmallRng::seed_from_u64(seed),
            actions: VecDeque::new(),
        };
        Self { cx, tasks: BTreeMap::new(), next_id: 0, events: VecDeque::new(), next_tick: now }
    }

    fn new_id(&mut self) -> TaskId {
        self.next_id += 1;
        TaskId(self.next_id)
    }

    /// Starts to look for the object called `name`.
    pub fn discover(&mut self, name: Name<'_>, now: Instant) -> TaskId {
        let id = self.new_id();
        self.tasks.insert(id, Task::Discovery(Box::new(Discovery::new(name, &self.cx.options, now))));
        id
    }

    /// Starts to look for the metadata of one version of the object called `name`.
    pub fn discover_metadata(&mut self, name: Name<'_>, version: Component<'_>, now: Instant) -> TaskId {
        let id = self.new_id();
        self.tasks.insert(id, Task::Discovery(Box::new(Discovery::of_metadata(name, version, &self.cx.options, now))));
        id
    }

    /// Starts to fetch these bytes of an object. The range may reach past its end.
    pub fn transfer(&mut self, found: Discovered, range: Range<u64>) -> TaskId {
        let id = self.new_id();
        match Transfer::new(found, range) {
            Ok(transfer) => drop(self.tasks.insert(id, Task::Transfer(Box::new(transfer)))),
            Err(error) => self.events.push_back((id, Event::Failed(error))),
        }
        id
    }

    /// Ends a task. Events that it has already made still come.
    pub fn cancel(&mut self, id: TaskId) {
        self.tasks.remove(&id);
    }

    pub fn progress(&self, id: TaskId) -> Option<Progress> {
        match self.tasks.get(&id)? {
            Task::Transfer(transfer) => Some(transfer.progress()),
            Task::Discovery(_) => None,
        }
    }

    pub fn next_tick(&self) -> Instant {
        self.next_tick
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.cx.actions.pop_front()
    }

    pub fn has_event(&self) -> bool {
        !self.events.is_empty()
    }

    pub fn next_event(&mut self) -> Option<(TaskId, Event)> {
        self.events.pop_front()
    }

    /// Whether anything came that was signed with a key, while there is no trust to verify it by.
    pub fn has_skipped_signature(&self) -> bool {
        self.cx.has_skipped_signature
    }

    pub fn handle(&mut self, frame: &Frame<'_>, now: Instant) {
        if let Packet::Data(data) = &frame.packet
            && self.cx.detours.wants(data)
        {
            let nonce = self.cx.nonce();
            self.cx.actions.extend(self.cx.detours.handle(data, nonce).map(Action::Send));
        } else if !self.cx.verifier.as_mut().is_some_and(|verifier| verifier.handle(&frame.packet)) {
            self.deliver(frame, now);
        }
        self.run_verifier(now);
    }

    fn run_verifier(&mut self, now: Instant) {
        while let Some(step) = self.cx.verifier.as_mut().and_then(Verifier::next_step) {
            match step {
                // A KeyLocator can be nearly as long as a packet.
                Step::Fetch(fetch, _) if fetch.name.as_name().as_bytes().len() > MAX_FRAME / 2 => {}
                Step::Fetch(fetch, retry) => {
                    let interest = fetch.interest().must_be_fresh(retry % 2 == 1).nonce(self.cx.nonce());
                    self.cx.send(interest, fetch.name.as_name(), retry);
                }
                Step::Erase(names) => names.iter().for_each(|name| self.cx.report_damaged(name.as_name())),
                Step::Deliver(wire) => self.deliver(&Frame::parse(&wire).unwrap_or(Frame::IDLE), now),
            }
        }
    }

    fn deliver(&mut self, frame: &Frame<'_>, now: Instant) {
        self.run_tasks(|task, cx, _| match task {
            Task::Discovery(discovery) => Ok(discovery.handle(&frame.packet, cx, now)?.map(Event::Discovered)),
            Task::Transfer(transfer) => transfer.handle(frame, cx, now).map(|()| None),
        });
    }

    pub fn poll(&mut self, now: Instant) {
        let is_tick = now >= self.next_tick;
        let was_stalled = now >= self.next_tick + STALL;
        if is_tick {
            self.next_tick = now + TICK;
            self.run_verifier(now);
        }
        self.run_tasks(|task, cx, emit| match task {
            Task::Discovery(discovery) => Ok(discovery.poll(cx, now)?.map(Event::Discovered)),
            Task::Transfer(transfer) => {
                while let Some(content) = transfer.take_content()? {
                    emit(Event::Content(content));
                }
                if transfer.is_finished() {
                    return Ok(Some(Event::Finished(transfer.progress())));
                }
                if was_stalled {
                    transfer.restart_timeout();
                } else if is_tick {
                    transfer.expire(cx, now)?;
                }
                Ok(None)
            }
        });
        self.fill_window(now);
    }

    /// Runs a step of each task. A task ends with the event or the error that its step returns.
    fn run_tasks(
        &mut self,
        mut step: impl FnMut(&mut Task, &mut Context, &mut dyn FnMut(Event)) -> Result<Option<Event>, ClientError>,
    ) {
        self.tasks.retain(|id, task| {
            let mut emit = |event| self.events.push_back((*id, event));
            match step(task, &mut self.cx, &mut emit) {
                Ok(None) => return true,
                Ok(Some(last)) => emit(last),
                Err(error) => emit(Event::Failed(error)),
            }
            false
        });
    }

    /// Older transfers get the room first, so that few are half done at a time.
    fn fill_window(&mut self, now: Instant) {
        let mut in_flight = 0;
        for task in self.tasks.values() {
            if let Task::Transfer(transfer) = task {
                in_flight += transfer.in_flight();
            }
        }
        for task in self.tasks.values_mut() {
            if let Task::Transfer(transfer) = task {
                in_flight += transfer.request(self.cx.window.size().saturating_sub(in_flight), &mut self.cx, now);
            }
        }
        self.cx.is_window_in_use = 2 * in_flight >= self.cx.window.size();
    }
}
